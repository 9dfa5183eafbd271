// The terminal model's replay: two agents side by side, with a row for each line.
const ALONE = data.agents.length === 1, WIDTH = ALONE ? 1100 : 540, RIGHT = WIDTH - 15, SLOTS = 4, SHARPNESS = 2;
/** Many lines get low rows, with the name beside the terminal and not above it. */
const ROW = Math.max(Math.min(430 / data.lines.length, 54), 22), IS_LOW = ROW < 42, TERMINAL = IS_LOW ? 190 : 110;

const rowCentre = (line) => ROW * (line + (IS_LOW ? 0.5 : 0.65));
const lineColour = (line) => data.colours[line % data.colours.length];

function drawTracks(pen) {
  pen.fillStyle = "#eee";
  pen.fillRect(0, 0, TERMINAL, ROW * data.lines.length);
  data.lines.forEach((line, index) => {
    const y = rowCentre(index);
    pen.fillStyle = "#aaa";
    pen.fillRect(TERMINAL, y - 0.5, RIGHT - TERMINAL, 1);
    for (let stop = 1; stop <= line.stops; stop++) {
      pen.fillRect(TERMINAL + stop * (RIGHT - TERMINAL) / line.stops, y - 3, 1, 6);
    }
    pen.fillStyle = lineColour(index);
    pen.textAlign = "left";
    pen.fillText(`Line ${line.name}`, 4, IS_LOW ? y : y - 19, IS_LOW ? 78 : RIGHT);
  });
}

function drawSide({ choice, status, pen }, now) {
  pen.clearRect(0, 0, WIDTH, ROW * data.lines.length);
  drawTracks(pen);
  const parked = data.lines.map(() => 0);
  let charging = 0, waiting = 0;
  for (const bus of data.agents[choice.selectedIndex].buses) {
    const stops = data.lines[bus.line].stops, y = rowCentre(bus.line);
    const position = interpolate(now, bus.time, bus.position) % stops;
    let x = TERMINAL + position * (RIGHT - TERMINAL) / stops;
    pen.fillStyle = lineColour(bus.line);
    if (position === 0) {
      x = TERMINAL - 15 - 26 * (parked[bus.line]++ % SLOTS);
      if (bus.charges.some(([start, end]) => start <= now && now < end)) charging++;
      else { waiting++; pen.fillStyle = "black"; }
    }
    pen.beginPath();
    pen.roundRect(x - 12, y - 9, 24, 18, 4);
    pen.fill();
    pen.stroke();
    pen.fillStyle = "white";
    pen.textAlign = "center";
    pen.fillText(Math.round(interpolate(now, bus.soc_time, bus.soc)), x, y + 1);
  }
  status.textContent = `${charging} of ${data.chargers} chargers in use, ${waiting} more at the terminal`;
}

if (ALONE) document.querySelector(".side:last-child").remove();
const sides = [...document.querySelectorAll(".side")].map((side, index) => {
  const [choice, status, canvas] = side.children;
  for (const agent of data.agents) choice.add(new Option(agent.name));
  choice.selectedIndex = Math.min(index, data.agents.length - 1);
  choice.hidden = ALONE;
  choice.addEventListener("change", () => redraw());
  canvas.width = SHARPNESS * WIDTH;
  canvas.height = SHARPNESS * ROW * data.lines.length;
  const pen = canvas.getContext("2d");
  pen.scale(SHARPNESS, SHARPNESS);
  Object.assign(pen, { font: "11px system-ui, sans-serif", textBaseline: "middle", strokeStyle: "white" });
  return { choice, status, pen };
});

const redraw = startPlayer((now) => sides.forEach((side) => drawSide(side, now)));
element("agent").addEventListener("change", ({ target }) => {
  sides[0].choice.selectedIndex = target.selectedIndex;
  redraw();
});
