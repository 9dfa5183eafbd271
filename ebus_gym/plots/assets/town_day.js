// What a town's buses and sites were doing at one moment, and that in words. plots/city.py writes the data.

function summed(steps) {
  let sum = 0;
  return Int32Array.from(steps, (step) => sum += step);
}

/** For each agent its buses, each with its duty's name and its series. */
const fleets = data.agents.map((agent) => agent.buses.map(({ duty, series }) => (
  { duty, ...Object.fromEntries(Object.entries(series).map(([name, steps]) => [name, summed(steps)])) }
)));

/** `edges` are starts and ends in turn. */
const within = (time, edges) => passed(time, edges) % 2 === 1;
const pointAt = (bus, time) => [interpolate(time, bus.time, bus.east), interpolate(time, bus.time, bus.north)];

function stateAt(bus, time) {
  const sinceFlat = passed(time, bus.flat);  // its three times: it runs flat, its relief comes, it is back at its depot
  if (sinceFlat === 1) return "stranded";
  if (sinceFlat === 2) return "relief";
  if (within(time, bus.charging)) return "charging";
  if (within(time, bus.plugged)) return "plugged";
  return within(time, bus.queueing) ? "queueing" : "other";
}

/** Its site or route is undefined while it has none. */
function busAt(bus, index, time) {
  const edges = passed(time, bus.stands), state = stateAt(bus, time);
  return {
    index,
    state,
    duty: bus.duty,
    point: pointAt(bus, time),
    percent: interpolate(time, bus.soc_time, bus.soc) / 10,
    site: edges % 2 ? data.sites[bus.stand_sites[edges >> 1]] : undefined,
    route: data.routes[bus.leg_routes[passed(time, bus.leg_time) - 1]],
    flatTime: bus.flat[0],
  };
}

/** The buses, and for each site those that stand there. A flat bus stays where it stopped while its relief drives on. */
function momentAt(fleet, time) {
  const buses = fleet.map((bus, index) => busAt(bus, index, time));
  const leftBehind = buses.filter((bus) => bus.state === "relief").map((bus) => (
    { ...bus, state: "stranded", site: undefined, route: undefined, point: pointAt(fleet[bus.index], bus.flatTime) }
  ));
  buses.push(...leftBehind);
  const standing = new Map(data.sites.map((site) => [site, []]));
  for (const bus of buses) standing.get(bus.site)?.push(bus);
  return { buses, standing };
}

/** For each site, the most buses that ever stand there under any agent. */
function mostStanding() {
  const most = data.sites.map(() => 0);
  for (const fleet of fleets) {
    const changes = fleet.flatMap((bus) => (
      Array.from(bus.stands, (time, edge) => ({ time, step: edge % 2 ? -1 : 1, site: bus.stand_sites[edge >> 1] }))
    ));
    const standing = data.sites.map(() => 0);
    for (const { step, site } of changes.sort((a, b) => a.time - b.time || a.step - b.step)) {
      most[site] = Math.max(most[site], standing[site] += step);
    }
  }
  return most;
}

const count = (buses, ...states) => buses.filter((bus) => states.includes(bus.state)).length;
const chargersInUse = (buses) => count(buses, "charging", "plugged");

function busText({ duty, state, site, route, percent, flatTime }) {
  const flat = () => `stranded at ${clockText(flatTime).slice(0, -3)}`;
  if (state === "stranded") return `Duty ${duty}: ${flat()}${route ? ` on route ${route.name}` : ""}, charge 0%`;
  const doing = { charging: "charging", plugged: "plugged in", queueing: "queueing" }[state] ?? "standing";
  const where = site ? `${doing} at ${site.name}` : route ? `on route ${route.name}` : "out of service";
  if (state === "relief") return `Duty ${duty}: ${flat()}, and its relief is ${where}`;
  return `Duty ${duty}: ${where}, charge ${Math.round(percent)}%`;
}

function siteText(site, buses) {
  const chargers = `${chargersInUse(buses)} of ${site.chargers} chargers in use`;
  return `${site.name}: ${chargers}, ${count(buses, "queueing")} queueing, ${buses.length} here in all`;
}

function fleetText({ buses }) {
  const own = buses.filter((bus) => bus.state !== "relief"), out = count(own.filter((bus) => !bus.site), "other");
  const [charging, queueing, stranded] = ["charging", "queueing", "stranded"].map((state) => count(own, state));
  const standing = own.length - out - charging - queueing - stranded;
  return `${out} on the road, ${charging} charging, ${queueing} queueing, ${standing} more at sites, ${stranded} stranded`;
}
