// What a town's buses and sites were doing at one moment, and that in words. plots/city.py writes the data.

function summed(steps) {
  let sum = 0;
  return Int32Array.from(steps, (step) => sum += step);
}

/** For each agent its buses, each with its series. */
const fleets = data.agents.map((agent) => agent.buses.map(({ is_flat, series }) => (
  { is_flat, ...Object.fromEntries(Object.entries(series).map(([name, steps]) => [name, summed(steps)])) }
)));

/** `edges` are starts and ends in turn. */
const within = (time, edges) => passed(time, edges) % 2 === 1;
const pointAt = (bus, time) => [interpolate(time, bus.time, bus.east), interpolate(time, bus.time, bus.north)];

function stateAt(bus, time) {
  const stage = passed(time, bus.stranding);  // its three times: it stops, its relief comes, it is back at its depot
  if (within(time, bus.broken)) return "broken";
  if (stage === 1) return "stranded";
  if (within(time, bus.blocked)) return "blocked";
  if (stage === 2) return "relief";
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
    duty: data.duties[bus.duties[passed(time, bus.duty_time)]],
    point: pointAt(bus, time),
    percent: interpolate(time, bus.soc_time, bus.soc) / 10,
    site: edges % 2 ? data.sites[bus.stand_sites[edges >> 1]] : undefined,
    route: data.routes[bus.leg_routes[passed(time, bus.leg_time) - 1]],
    lost: bus.is_flat ? "stranded" : "broken",
    lostTime: bus.stranding[0],
    isRelief: passed(time, bus.stranding) === 2,
  };
}

/** An agent's buses, those at each site, and the events that go on. A lost bus stays behind while its relief drives on. */
function momentAt(agent, time) {
  const fleet = fleets[agent], buses = fleet.map((bus, index) => busAt(bus, index, time));
  const leftBehind = buses.filter((bus) => bus.isRelief).map(({ index, lost, lostTime }) => (
    { ...busAt(fleet[index], index, lostTime), state: lost, isRelief: false, site: undefined, route: undefined }
  ));
  buses.push(...leftBehind);
  const standing = new Map(data.sites.map((site) => [site, []]));
  for (const bus of buses) standing.get(bus.site)?.push(bus);
  return { buses, standing, events: data.agents[agent].events.filter(({ span }) => within(time, span)) };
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

const minuteText = (time) => clockText(time).slice(0, -3);
const eventText = ({ span, text }) => `${minuteText(span[0])} ${text}`;

function busText({ index, duty, state, site, route, percent, lost, lostTime, isRelief }) {
  const name = data.dispatches ? `Bus ${index}, duty ${duty}` : `Duty ${duty}`;
  const stopped = () => `${lost === "stranded" ? "stranded" : "broke down"} at ${minuteText(lostTime)}`;
  if (state === "stranded") return `${name}: ${stopped()}${route ? ` on route ${route.name}` : ""}, charge 0%`;
  const doing = { charging: "charging", plugged: "plugged in", queueing: "queueing" }[state] ?? "standing";
  const held = { broken: "broken down, ", blocked: "held up by a blocked link, " }[state] ?? "";
  const where = held + (site ? `${doing} at ${site.name}` : route ? `on route ${route.name}` : "out of service");
  if (isRelief) return `${name}: ${stopped()}, and its relief is ${where}`;
  return `${name}: ${where}, charge ${Math.round(percent)}%`;
}

function siteText(site, buses) {
  const chargers = `${chargersInUse(buses)} of ${site.chargers} chargers in use`;
  return `${site.name}: ${chargers}, ${count(buses, "queueing")} queueing, ${buses.length} here in all`;
}

function routeText(route, { buses }) {
  return `Route ${route.name}: ${buses.filter((bus) => bus.route === route && !bus.site).length} on the road`;
}

function fleetText({ buses }) {
  const own = buses.filter((bus) => !bus.isRelief), out = count(own.filter((bus) => !bus.site), "other", "blocked");
  const [charging, queueing, broken, stranded] = ["charging", "queueing", "broken", "stranded"].map((state) => count(own, state));
  const standing = own.length - out - charging - queueing - broken - stranded;
  const lost = `${data.dispatches ? `${broken} broken down, ` : ""}${stranded} stranded`;
  return `${out} on the road, ${charging} charging, ${queueing} queueing, ${standing} more at sites, ${lost}`;
}
