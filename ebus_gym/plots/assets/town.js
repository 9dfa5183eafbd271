// The town's replay: it joins the day, the map and the page's controls.
const agent = element("agent"), finder = element("find"), tip = element("tip"), list = element("events");
const view = new View(element("map"), [
  ...data.sites.map((site) => site.point),
  ...data.routes.flatMap((route) => route.links.flatMap(linkEnds)),
]);
const map = new TownMap(view);
/** `chosen` is the index of the bus that is followed, and `picked` an event, a route or a site. */
let chosen = -1, pointer = null, picked, moment;

function addKey(text, draw) {
  const key = element("legend").appendChild(document.createElement("span")), icon = document.createElement("canvas");
  icon.style.cssText = "width: 18px; height: 18px; flex: none";
  draw(freshPen(icon, [18, 18]));
  key.append(icon, text);
}

function fillLegend() {
  const gradient = CHARGE_COLOURS.map(({ fill }) => fill).join();
  document.querySelector("#scale i").style.background = `linear-gradient(to right, ${gradient})`;
  for (const [state, text] of Object.entries({ ...STATES, ...data.dispatches && { broken: "broken down" } })) {
    addKey(text, (pen) => drawBus(pen, { state, percent: 60, isRelief: state === "relief" }, [9, 9], 7));
  }
  if (data.dispatches) for (const kind of Object.values(EVENTS)) addKey(kind.name, (pen) => drawBadge(pen, kind, [9, 9]));
  addKey("site", (pen) => drawSiteMark(pen, [9, 10]));
  data.routes.forEach((route, index) => {
    const button = element("routes").appendChild(document.createElement("button"));
    [button.textContent, button.title, button.style.borderLeftColor] = [shortName(route.name), route.name, routeColour(index)];
    button.addEventListener("click", () => choose(-1, picked === route ? undefined : route));
  });
}

/** Lists the agent's incidents, and then its swaps. */
function fillList() {
  const [incidents, swaps] = [0, 1].map(() => document.createElement("optgroup"));
  data.agents[agent.selectedIndex].events.forEach((event, index) => {
    (event.kind === "swap" ? swaps : incidents).append(new Option(eventText(event), index));
  });
  [incidents.label, swaps.label] = [`Incidents: ${incidents.children.length}`, `Swaps: ${swaps.children.length}`];
  list.replaceChildren(incidents, swaps);
}

/** Goes to the time and place of the event that is chosen in the list, and follows its bus if it has one. */
function jump() {
  const event = data.agents[agent.selectedIndex].events[list.value];
  if (!event) return;
  choose(event.bus, event);
  bringIntoView(event.link[1]);
  element("scrub").value = event.span[0];
  element("scrub").dispatchEvent(new Event("input"));
}

function showTip() {
  const { events = [], routes = [], bus, site } = pointer ? map.find(pointer) : {};
  const thing = bus ? busText(bus) : site ? siteText(site, moment.standing.get(site)) : "";
  tip.textContent = events.map(eventText).join("\n") || thing || routes.map((route) => routeText(route, moment)).join("\n");
  tip.hidden = !tip.textContent;
  if (tip.hidden) return;
  const [x, y] = pointer, above = y - tip.offsetHeight - 12;
  tip.style.left = `${Math.max(Math.min(x + 12, view.size[0] - tip.offsetWidth), 0)}px`;
  tip.style.top = `${above < 0 ? y + 20 : above}px`;
}

/** Brings a point to the middle when it is out of view. */
function bringIntoView(point) {
  if (view.shows(view.pixel(point))) return;
  view.centre = point;
  map.lay();
}

/** A reader who pans away from the chosen bus is not pulled back until it moves on. */
let followed = "";

function draw(now) {
  moment = momentAt(agent.selectedIndex, now);
  const bus = moment.buses[chosen], whereabouts = `${chosen} ${bus?.point}`;
  if (bus && whereabouts !== followed) bringIntoView(bus.site?.point ?? bus.point);
  followed = whereabouts;
  map.draw(moment, bus, picked);
  element("status").textContent = fleetText(moment);
  const about = picked?.links ? routeText(picked, moment) : picked?.point ? siteText(picked, moment.standing.get(picked)) : "";
  element("chosen").textContent = bus ? busText(bus) : about || (finder.value.trim() ? "Nothing has that name." : "");
  element("routes").querySelectorAll("button").forEach((button, index) => button.ariaPressed = data.routes[index] === picked);
  showTip();
}

function choose(index, thing) {
  [chosen, picked, finder.value] = [index, thing, ""];
  redraw();
}

/** What the search finds. A duty leads to the bus that now works it. Only with dispatch do buses go by their numbers. */
function findable() {
  const buses = moment.buses.slice(0, data.duties.length);
  return [
    ...buses.map(({ index, duty }) => ({ kind: "Duty", name: duty, index })),
    ...data.dispatches ? buses.map(({ index }) => ({ kind: "Bus", name: `${index}`, index })) : [],
    ...data.routes.map((thing) => ({ kind: "Route", name: thing.name, thing })),
    ...data.sites.map((thing) => ({ kind: "Site", name: thing.name, thing })),
  ];
}

/** The thing with that whole name, with its kind or without. Else the first with the text in its name. */
function search(text) {
  const folded = (words) => words.normalize().toLowerCase().replace(/\s+/g, ""), part = folded(text), all = findable();
  const whole = ({ kind, name }) => folded(kind + name);
  if (!part) return {};
  return all.find((own) => whole(own) === part) ?? all.find(({ name }) => folded(name) === part) ?? all.find((own) => whole(own).includes(part)) ?? {};
}

element("log").hidden = !data.dispatches;
fillLegend();
fillList();
const redraw = startPlayer(draw);
for (const { kind, name } of findable()) element("names").append(new Option(`${kind} ${name}`));
const zoom = (id) => () => element(id).click();
watchKeys({ "+": zoom("zoom-in"), "=": zoom("zoom-in"), "-": zoom("zoom-out"), "/": () => finder.select() });
finder.addEventListener("keydown", ({ key }) => key === "Enter" && view.canvas.focus());
agent.addEventListener("change", () => {
  fillList();
  redraw();
});
for (const type of ["change", "click"]) list.addEventListener(type, jump);
finder.addEventListener("input", () => {
  ({ index: chosen = -1, thing: picked } = search(finder.value));
  if (picked?.point) bringIntoView(picked.point);
  redraw();
});
watchGestures(view, {
  changed() {
    map.lay();
    redraw();
  },
  hovered(pixel) {
    pointer = pixel;
    showTip();
  },
  clicked(pixel) {
    const { bus, site, routes } = map.find(pointer = pixel);
    choose(bus?.index ?? -1, bus ? undefined : site ?? routes[0]);
  },
});
