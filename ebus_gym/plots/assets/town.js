// The town's replay: it joins the day, the map and the page's controls.
const agent = element("agent"), finder = element("find"), tip = element("tip");
const view = new View(element("map"), [
  ...data.sites.map((site) => site.point),
  ...data.routes.flatMap((route) => route.links.flatMap((link) => [link.slice(0, 2), link.slice(2)])),
]);
const map = new TownMap(view);
let chosen = -1, pointer = null, moment;

function addKey(text, draw) {
  const key = element("legend").appendChild(document.createElement("span")), icon = document.createElement("canvas");
  icon.style.cssText = "width: 18px; height: 18px; flex: none";
  draw(freshPen(icon, [18, 18]));
  key.append(icon, text);
}

function fillLegend() {
  const gradient = CHARGE_COLOURS.map(({ fill }) => fill).join();
  document.querySelector("#scale i").style.background = `linear-gradient(to right, ${gradient})`;
  for (const [state, text] of Object.entries(STATES)) addKey(text, (pen) => drawBus(pen, { state, percent: 60 }, [9, 9], 7));
  addKey("site", (pen) => drawSiteMark(pen, [9, 10]));
  if (!routesAreColoured) return;
  data.routes.forEach((route, index) => addKey(`route ${shortName(route.name)}`, (pen) => {
    pen.globalAlpha = 0.5;
    addLine(pen, [2, 9], [16, 9]);
    stroke(pen, routeColour(index), 3);
  }));
}

function showTip() {
  const { bus, site } = pointer ? map.find(pointer) : {};
  tip.hidden = !bus && !site;
  if (tip.hidden) return;
  tip.textContent = bus ? busText(bus) : siteText(site, moment.standing.get(site));
  const [x, y] = pointer, above = y - tip.offsetHeight - 12;
  tip.style.left = `${Math.max(Math.min(x + 12, view.size[0] - tip.offsetWidth), 0)}px`;
  tip.style.top = `${above < 0 ? y + 20 : above}px`;
}

/** Brings the chosen bus back to the middle when it is out of view. */
function follow(bus) {
  const point = bus.site?.point ?? bus.point;
  if (view.shows(view.pixel(point))) return;
  view.centre = point;
  map.lay();
}

/** A reader who pans away from the chosen bus is not pulled back until it moves on. */
let followed = "";

function draw(now) {
  moment = momentAt(fleets[agent.selectedIndex], now);
  const bus = moment.buses[chosen], whereabouts = `${chosen} ${bus?.point}`;
  if (bus && whereabouts !== followed) follow(bus);
  followed = whereabouts;
  map.draw(moment, bus);
  element("status").textContent = fleetText(moment);
  element("chosen").textContent = bus ? busText(bus) : finder.value ? "No duty has that name." : "";
  showTip();
}

/** The duty of that name, or else the first that has it in its name. */
function dutyNamed(text) {
  const exact = fleets[0].findIndex(({ duty }) => duty === text), part = text.trim().toLowerCase();
  return exact >= 0 || !part ? exact : fleets[0].findIndex(({ duty }) => duty.toLowerCase().includes(part));
}

for (const { name } of data.agents) agent.add(new Option(name));
for (const { duty } of fleets[0]) element("duties").append(new Option(duty));
fillLegend();
const redraw = startPlayer(draw);
agent.addEventListener("change", redraw);
finder.addEventListener("input", () => {
  chosen = dutyNamed(finder.value);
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
    const { bus } = map.find(pixel);
    [chosen, finder.value, pointer] = [bus?.index ?? -1, bus?.duty ?? "", pixel];
    redraw();
  },
});
