// Where each site's card goes. A card has room for the most buses that ever stand there, so it stays put all day.
const CARD = { head: 16, padding: 3, longestName: 20, namedShare: 0.09, rings: 8, ringStep: 14 };
const mostAtSites = mostStanding();

const overlap = (a, b) => (
  Math.max(Math.min(a.x + a.width, b.x + b.width) - Math.max(a.x, b.x) + 2, 0)
  * Math.max(Math.min(a.y + a.height, b.y + b.height) - Math.max(a.y, b.y) + 2, 0)
);

function shortName(name) {
  const letters = [...name];
  return letters.length > CARD.longestName ? `${letters.slice(0, 12).join("")}…${letters.slice(-7).join("")}` : name;
}

/** `cell` is the room that a bus takes. */
function sizedCard(pen, site, most, cell, name) {
  const headWidth = pen.measureText(`${name}${name && "  "}${site.chargers}/${site.chargers}`).width;
  const columns = Math.max(Math.ceil(Math.sqrt(1.5 * most)), Math.floor(headWidth / cell), 1);
  const width = Math.max(headWidth, Math.min(columns, most) * cell) + 2 * CARD.padding;
  return { site, name, columns, width, height: CARD.head + Math.ceil(most / columns) * cell + CARD.padding };
}

/** The nearest free spot around the site, or the least covered. Spots away from the town's middle come first. */
function placedCard(card, [siteX, siteY], view, taken) {
  const [middleX, middleY] = view.pixel(view.low.map((low, axis) => (low + view.high[axis]) / 2));
  const outwards = Math.atan2(siteY - middleY, siteX - middleX);
  const inside = (start, length, side) => Math.max(Math.min(start, side - length - 2), 2);
  let best = { covered: Infinity };
  for (let ring = 1; ring <= CARD.rings; ring++) {
    for (const eighths of [0, 1, -1, 2, -2, 3, -3, 4]) {
      const angle = (Math.round(outwards / Math.PI * 4) + eighths) * Math.PI / 4, gap = ring * CARD.ringStep;
      const [right, down] = [Math.round(Math.cos(angle)), Math.round(Math.sin(angle))];
      const x = inside(Math.round(siteX + right * gap + (right - 1) * card.width / 2), card.width, view.size[0]);
      const y = inside(Math.round(siteY + down * gap + (down - 1) * card.height / 2), card.height, view.size[1]);
      const spot = { ...card, x, y };
      spot.covered = taken.reduce((sum, other) => sum + overlap(spot, other), 0);
      if (spot.covered === 0) return spot;
      if (spot.covered < best.covered) best = spot;
    }
  }
  return best;
}

/** For the sites in view. The busiest are named, as far as that leaves the map visible: zooming in names more. */
function layCards(pen, view, cell) {
  const shown = data.sites
    .map((site, index) => ({ site, most: mostAtSites[index], pixel: view.pixel(site.point) }))
    .filter(({ pixel }) => view.shows(pixel))
    .sort((a, b) => b.most - a.most);
  const buttons = element("zoom"), cards = [];
  const taken = shown.map(({ pixel: [x, y] }) => ({ x: x - 5, y: y - 5, width: 10, height: 10 }));
  taken.push({ x: buttons.offsetLeft, y: buttons.offsetTop, width: buttons.offsetWidth, height: buttons.offsetHeight });
  let roomForNames = CARD.namedShare * view.size[0] * view.size[1];
  for (const { site, most, pixel } of shown) {
    const [named, bare] = [shortName(site.name), ""].map((name) => sizedCard(pen, site, most, cell, name));
    roomForNames -= CARD.head * named.width;
    const card = placedCard(roomForNames > 0 ? named : bare, pixel, view, taken);
    cards.push(card);
    taken.push(card);
  }
  return cards;
}
