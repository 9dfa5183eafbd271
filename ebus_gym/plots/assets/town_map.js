// Drawing the map: routes, sites with their cards, and buses.
const FONT = "11px system-ui, sans-serif", INK = "#222", NUMBERED_RADIUS = 10;
/** In the order in which they stand on a card. */
const STATES = {
  charging: "charging", plugged: "plugged in, no power", queueing: "queueing",
  other: "driving or standing", relief: "relief bus", stranded: "stranded",
};
/** Each kind's badge stands to its own side of the place, so that it hides neither the bus nor another kind. */
const EVENTS = {
  swap: { name: "swap", sign: "S", colour: "#7f3c8d", side: [1, -1] },
  breakdown: { name: "breakdown", sign: "!", colour: "#d00000", side: [-1, -1] },
  blockage: { name: "blocked link", sign: "–", colour: "#d00000", side: [-1, 1] },
  charger_failure: { name: "failed charger", sign: "C", colour: "#d00000", side: [1, 1] },
};
const BADGE = { radius: 7, away: 13 };

/** By whole per cent. */
const CHARGE_COLOURS = Array.from({ length: 101 }, (_, percent) => {
  const stops = data.soc_colours.map((_, index) => 100 * index / (data.soc_colours.length - 1));
  const [red, green, blue] = [0, 1, 2].map((part) => interpolate(percent, stops, data.soc_colours.map((x) => x[part])));
  return { fill: `rgb(${red} ${green} ${blue})`, text: 0.3 * red + 0.59 * green + 0.11 * blue > 135 ? "black" : "white" };
});

/** More routes than colours go round the colour wheel, in steps that keep neighbours apart. */
const routeColour = (index) => data.routes.length <= data.colours.length ? data.colours[index] : `hsl(${137.5 * index} 70% ${32 + 10 * (index % 2)}%)`;
const linkEnds = (link) => [link.slice(0, 2), link.slice(2)];

function stroke(pen, colour, width) {
  pen.strokeStyle = colour;
  pen.lineWidth = width;
  pen.stroke();
}

function addLine(pen, from, to) {
  pen.moveTo(...from);
  pen.lineTo(...to);
}

/** The colour is the charge, and the shape is the state. */
function drawBus(pen, { state, percent, isRelief }, [x, y], radius) {
  pen.beginPath();
  if (state === "stranded" || state === "broken") {
    const arm = Math.max(0.7 * radius, 6);
    for (const side of [arm, -arm]) addLine(pen, [x - arm, y - side], [x + arm, y + side]);
    stroke(pen, "white", 7);
    return stroke(pen, state === "broken" ? EVENTS.breakdown.colour : "black", 3.5);
  }
  const colour = CHARGE_COLOURS[Math.round(percent)], half = 0.9 * radius, tip = 1.15 * radius;
  if (state === "charging" || state === "plugged") pen.rect(x - half, y - half, 2 * half, 2 * half);
  else if (state === "queueing") for (const [dx, dy] of [[tip, 0], [0, tip], [-tip, 0], [0, -tip]]) pen.lineTo(x + dx, y + dy);
  else pen.arc(x, y, radius, 0, 2 * Math.PI);
  pen.closePath();
  pen.fillStyle = isRelief ? "white" : colour.fill;
  pen.fill();
  if (state === "charging") stroke(pen, "black", Math.min(radius / 2.6, 3)); else stroke(pen, INK, 0.7);
  if (radius < NUMBERED_RADIUS) return;
  pen.fillStyle = isRelief ? INK : colour.text;
  pen.textAlign = "center";
  pen.fillText(isRelief ? "R" : Math.round(percent), x, y + 0.5, 1.5 * radius);
}

function drawBadge(pen, { sign, colour }, [x, y]) {
  pen.beginPath();
  pen.arc(x, y, BADGE.radius, 0, 2 * Math.PI);
  stroke(pen, "white", 3);
  pen.fillStyle = colour;
  pen.fill();
  pen.fillStyle = "white";
  pen.textAlign = "center";
  pen.fillText(sign, x, y + 0.5);
}

/** Sizes and clears a canvas. Its pen draws in CSS pixels. */
function freshPen(canvas, [width, height]) {
  [canvas.width, canvas.height] = [width, height].map((side) => Math.max(Math.round(side * devicePixelRatio), 1));
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  return Object.assign(pen, { font: FONT, textBaseline: "middle", lineCap: "round" });
}

class TownMap {
  constructor(view) {
    this.view = view;
    this.ground = document.createElement("canvas");
    this.lay();
  }

  /** What changes only with the view. Buses are as large as leaves most of the map visible. */
  lay() {
    const { view } = this, room = Math.sqrt(view.size[0] * view.size[1] / fleets[0].length);
    const radius = (zoom) => room * zoom > 95 ? NUMBERED_RADIUS : Math.min(Math.max(room * zoom / 11, 2.5), 7);
    [this.radius, this.cardRadius] = [radius(view.zoom ** 0.5), radius(view.zoom ** 0.2)];
    this.cell = 2.3 * this.cardRadius + 1;
    this.pen = freshPen(view.canvas, view.size);
    this.cards = layCards(this.pen, view, this.cell);
    const pen = freshPen(this.ground, view.size);
    pen.globalAlpha = 0.5;
    data.routes.forEach((route, index) => this.drawRoute(pen, route, routeColour(index), data.routes.length > 30 ? 1.5 : 2.5));
    pen.globalAlpha = 1;
    this.drawRouteNames(pen);
    this.drawRuler(pen);
  }

  drawRoute(pen, route, colour, width) {
    pen.beginPath();
    for (const link of route.links) addLine(pen, ...linkEnds(link).map((point) => this.view.pixel(point)));
    stroke(pen, colour, width);
  }

  /** Each beside the point of its route that is free and furthest from the middle. Zooming in makes room for more. */
  drawRouteNames(pen) {
    const heads = this.cards.map((card) => ({ ...card, height: CARD.head }));
    const { view } = this, taken = [], out = ([x, y]) => Math.hypot(x - view.size[0] / 2, y - view.size[1] / 2);
    data.routes.forEach((route, index) => {
      const name = shortName(route.name), width = pen.measureText(name).width + 8;
      const pixels = route.links.flatMap(linkEnds).map((point) => view.pixel(point)).sort((a, b) => out(b) - out(a));
      const boxes = pixels.map(([x, y]) => ({ x: x + 8, y: y - 20, width, height: 15 }));
      const freeOf = (others) => boxes.find((box) => (
        view.shows([box.x, box.y]) && view.shows([box.x + width, box.y + 15]) && !others.some((other) => overlap(box, other))
      ));
      const box = freeOf([...taken, ...this.cards]) ?? freeOf([...taken, ...heads]);  // a card is seldom full
      if (!box) return;
      taken.push(box);
      pen.fillStyle = routeColour(index);
      pen.fillRect(box.x, box.y, width, box.height);
      pen.fillStyle = "white";
      pen.fillText(name, box.x + 4, box.y + 8);
    });
    pen.fillStyle = INK;
  }

  drawRuler(pen) {
    const { scale, size } = this.view, decade = 10 ** Math.floor(Math.log10(100 / scale)), y = size[1] - 10;
    const metres = decade * [5, 2, 1].find((step) => step === 1 || step * decade * scale <= 100);
    pen.beginPath();
    addLine(pen, [10, y], [10 + metres * scale, y]);
    stroke(pen, INK, 1.5);
    pen.fillText(metres < 1000 ? `${+metres.toPrecision(1)} m` : `${metres / 1000} km`, 10, y - 9);
  }

  /** The site's own mark, and the line from it to its card. */
  drawSite({ site, x, y, width }) {
    const { pen } = this, [siteX, siteY] = this.view.pixel(site.point);
    pen.beginPath();
    addLine(pen, [siteX, siteY], [Math.min(Math.max(siteX, x), x + width), y + CARD.head / 2]);
    stroke(pen, "#555", 1);
    drawSiteMark(pen, [siteX, siteY]);
  }

  /** Returns the card as tall as it now is, and a mark for each of its buses. */
  drawCard(card, buses) {
    const { pen, cell } = this, { site, name, x, y, width, columns } = card, order = Object.keys(STATES);
    const height = CARD.head + Math.ceil(buses.length / columns) * cell + (buses.length && CARD.padding);
    pen.beginPath();
    pen.roundRect(x + 0.5, y + 0.5, width, height, 3);
    pen.fillStyle = "#f6f6f6ee";
    pen.fill();
    stroke(pen, "#777", 1);
    pen.fillStyle = INK;
    pen.textAlign = "left";
    pen.fillText(name, x + CARD.padding, y + CARD.head / 2 + 1);
    pen.textAlign = "right";
    pen.fillText(`${chargersInUse(buses)}/${site.chargers}`, x + width - CARD.padding, y + CARD.head / 2 + 1);
    const marks = [...buses].sort((a, b) => order.indexOf(a.state) - order.indexOf(b.state)).map((bus, slot) => {
      const pixel = [x + CARD.padding + (slot % columns + 0.5) * cell, y + CARD.head + (Math.floor(slot / columns) + 0.5) * cell];
      return { bus, pixel, radius: this.cardRadius };
    });
    return { box: { ...card, height }, marks };
  }

  /** The line from an event's place to its badge, and a blocked link. Returns a mark for that badge. */
  drawEvent(event) {
    const { pen } = this, { colour, side } = EVENTS[event.kind], [from, to] = event.link.map((point) => this.view.pixel(point));
    const pixel = to.map((part, axis) => part + BADGE.away * side[axis]);
    pen.beginPath();
    addLine(pen, pixel, to);
    if (event.kind === "blockage") addLine(pen, from, to);
    stroke(pen, colour, 4);
    return { event, pixel, radius: BADGE.radius };
  }

  /** `chosen` is a bus of this moment, and `picked` an event, a route or a site. Either may be undefined. */
  draw({ buses, standing, events }, chosen, picked) {
    const { pen, view } = this, drawMark = ({ bus, pixel, radius }) => drawBus(pen, bus, pixel, radius);
    pen.clearRect(0, 0, ...view.size);
    pen.drawImage(this.ground, 0, 0, ...view.size);
    const route = picked?.links ? picked : chosen?.route;
    if (route) this.drawRoute(pen, route, INK, 4);
    for (const card of this.cards) this.drawSite(card);
    this.badges = events.map((event) => this.drawEvent(event));
    const onRoad = buses.filter((bus) => !bus.site).map((bus) => ({ bus, pixel: view.pixel(bus.point), radius: this.radius }));
    this.marks = onRoad.filter(({ pixel }) => view.shows(pixel)).sort((a, b) => b.bus.percent - a.bus.percent);
    this.marks.forEach(drawMark);  // the emptiest lie on top
    this.boxes = this.cards.map((card) => {
      const { box, marks } = this.drawCard(card, standing.get(card.site));
      marks.forEach(drawMark);
      this.marks.push(...marks);
      return box;
    });
    this.marks.filter(({ bus }) => count([bus], "stranded", "broken") || bus === chosen).forEach(drawMark);  // no card hides these
    const mark = this.marks.find(({ bus }) => bus === chosen) ?? this.badges.find(({ event }) => event === picked);
    if (mark || picked?.point) this.drawRing(mark ?? { pixel: view.pixel(picked.point), radius: 6 });
    for (const { event, pixel } of this.badges) drawBadge(pen, EVENTS[event.kind], pixel);
  }

  drawRing({ pixel, radius }) {
    this.pen.beginPath();
    this.pen.arc(...pixel, 1.3 * radius + 5, 0, 2 * Math.PI);
    stroke(this.pen, "white", 6);
    stroke(this.pen, "#c000c0", 3);
  }

  /** The events, the routes, the bus and the site that were last drawn at a pixel. The last two may be undefined. */
  find([x, y]) {
    const away = (pixel) => Math.hypot(pixel[0] - x, pixel[1] - y);
    const near = this.marks.filter(({ pixel, radius }) => away(pixel) <= radius + 4);
    const box = this.boxes.findLast((box) => (
      (x >= box.x && x <= box.x + box.width && y >= box.y && y <= box.y + box.height) || away(this.view.pixel(box.site.point)) < 8
    ));
    const events = this.badges.filter(({ pixel, radius }) => away(pixel) <= radius).map(({ event }) => event);
    const isOn = ([a, b]) => Math.sqrt((away(a) + away(b)) ** 2 - Math.hypot(a[0] - b[0], a[1] - b[1]) ** 2 + 1) < 10;  // a thin ellipse
    const routes = data.routes.filter(({ links }) => links.some((link) => isOn(linkEnds(link).map((point) => this.view.pixel(point)))));
    return { events, routes, bus: near.sort((a, b) => away(a.pixel) - away(b.pixel))[0]?.bus, site: box?.site };
  }
}

function drawSiteMark(pen, [x, y]) {
  pen.beginPath();
  for (const [dx, dy] of [[0, -6], [5.5, 4], [-5.5, 4]]) pen.lineTo(x + dx, y + dy);
  pen.fillStyle = INK;
  pen.fill();
}
