// What every report has: unpacking, charts, sortable tables, and the choice of whose day is shown.
const element = (id) => document.getElementById(id);

function unpack(text) {
  const letters = atob(text), bytes = new Uint8Array(letters.length).map((_, index) => letters.charCodeAt(index));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"))).text();
}

/** For seconds after midnight. Hours run on past 24, as in the logs. */
function timeText(time) {
  const seconds = Math.floor(time < 0 ? time + 86400 : time), parts = [seconds / 3600, seconds / 60 % 60, seconds % 60];
  return parts.map((part) => String(Math.floor(part)).padStart(2, "0")).join(":");
}

// Charts. plots/chart.py says what a panel, an axis and a series have.

const SHAPES = ["circle", "square", "diamond", "triangle-up", "triangle-down"];
/** Plotly reads tags and templates in any text. */
const plain = (text) => text.replace(/[&<>%$]/g, (sign) => `&#${sign.charCodeAt(0)};`).replaceAll("\n", "<br>");

/** For one value, or for the two ends of a step or bar. */
function valueText(axis, value) {
  const number = (own) => own.toLocaleString("en", { maximumFractionDigits: axis.digits });
  const text = [value].flat().map((own) => axis.is_clock ? timeText(own).replace(/:00$/, "") : number(own)).join(" to ");
  return axis.ticks ? "" : axis.is_clock ? text : `${axis.title}: ${text}`;
}

const isStepped = (mark) => mark === "steps" || mark === "area";

function hoverTexts({ mark, x, y, tips }, panel) {
  return y.map((value, index) => {
    if (value === null || x[index] === null) return "";
    const along = mark === "bars" && !panel.x.is_clock ? "" : valueText(panel.x, isStepped(mark) ? x.slice(index, index + 2) : x[index]);
    return plain([Array.isArray(tips) ? tips[index] : tips, along, valueText(panel.y, value)].filter(Boolean).join("\n"));
  });
}

function traceOf(series, panel) {
  const { mark, x, y, colour: color, tips, size, shape, on_right } = series;
  const line = { color, width: mark === "area" ? 0 : 1.8 * size, dash: mark === "dotted" ? "dot" : "solid", simplify: false };
  const trace = { x, y, line, mode: "lines", hoverinfo: "skip", yaxis: on_right ? "y2" : "y" };
  if (mark === "words" || mark === "centred") {
    const textposition = mark === "words" ? "middle right" : "middle center";
    return { ...trace, mode: "text", text: tips.map((words) => ` ${plain(words)} `), textposition, textfont: { color } };
  }
  if (tips !== null) Object.assign(trace, { hoverinfo: "text", hovertext: hoverTexts(series, panel) });
  if (isStepped(mark)) {  // each step gets a point just inside either end, so the nearest point is on the pointer's step
    const twice = (values) => values?.flatMap((value) => [value, value]);
    const ends = y.flatMap((_, index) => [1e-3, 1 - 1e-3].map((share) => x[index] + share * (x[index + 1] - x[index])));
    return { ...trace, x: ends, y: twice(y), hovertext: twice(trace.hovertext), fill: mark === "area" ? "tozeroy" : "none", fillcolor: color };
  }
  if (mark === "bars") {
    const [base, lengths] = [x.map(([start]) => start), x.map(([start, end]) => end - start)];
    return { ...trace, type: "bar", orientation: "h", base, x: lengths, width: size, marker: { color, line: { width: 0 } } };
  }
  if (mark === "crosses") return { ...trace, mode: "markers", marker: { symbol: "x-thin", size: 11, line } };
  return mark === "dots" ? { ...trace, mode: "markers", marker: { symbol: SHAPES[shape % SHAPES.length], size: 8 * size, color } } : trace;
}

function clockTicks([from, until], width) {
  const step = [60, 300, 900, 1800, 3600, 7200, 14400, 21600].find((step) => (until - from) / step <= width / 75) ?? 43200;
  const tickvals = Array.from({ length: Math.min((until - from) / step + 1, 50) }, (_, index) => step * (Math.ceil(from / step) + index));
  return { tickvals, ticktext: tickvals.map((time) => timeText(time).slice(0, -3)) };
}

function axisOf({ title, span, ticks, digits, is_clock }, width) {
  const axis = { title: { text: plain(title), standoff: 6 }, type: "linear", range: span, automargin: true, zeroline: false, gridcolor: "#eee" };
  if (ticks) return { ...axis, tickvals: ticks.map(([value]) => value), ticktext: ticks.map(([, name]) => plain(name)) };
  if (is_clock) return { ...axis, ...clockTicks(span, width) };
  return { ...axis, tickformat: ",~r", dtick: !digits && span && span[1] - span[0] < 6 ? 1 : undefined };
}

async function drawPanel(plot) {
  const panel = JSON.parse(await unpack(plot.dataset.panel)), width = plot.clientWidth;
  const hasSteps = panel.series.some(({ mark, tips }) => tips !== null && isStepped(mark));
  const layout = {
    xaxis: { ...axisOf(panel.x, width), side: plot.clientHeight > 600 ? "top" : "bottom", unifiedhovertitle: { text: " " } },
    yaxis: { ...axisOf(panel.y), fixedrange: panel.x.is_clock, ticklabelstandoff: 4 },
    ...panel.right && { yaxis2: { ...axisOf(panel.right), overlaying: "y", side: "right", showgrid: false, fixedrange: true, tickmode: "auto" } },
    margin: { l: 50, r: 20, t: 8, b: 24 }, font: { family: "system-ui, sans-serif", size: 11, color: "#222" },
    hovermode: hasSteps ? "x unified" : "closest", hoverdistance: hasSteps ? -1 : 20, hoverlabel: { bgcolor: "white", align: "left" },
    showlegend: false, barmode: "overlay",
  };
  const config = { responsive: true, showTips: false, displaylogo: false, modeBarButtons: [["zoom2d", "pan2d", "resetScale2d"]] };
  await Plotly.newPlot(plot, panel.series.map((series) => traceOf(series, panel)), layout, config);
  plot.on("plotly_relayout", (change) => {
    if (!panel.x.is_clock || "xaxis.tickvals" in change) return;
    const { tickvals, ticktext } = clockTicks(plot.layout.xaxis.range, plot.clientWidth);
    Plotly.relayout(plot, { "xaxis.tickvals": tickvals, "xaxis.ticktext": ticktext });
  });
}

/** One at a time, so that the page answers meanwhile. */
async function drawShownPanels() {
  document.body.ariaBusy = true;
  const next = () => [...document.querySelectorAll(".plot:empty")].find((plot) => plot.offsetParent);
  while (next()) await drawPanel(next());
  document.body.ariaBusy = false;
}

// Tables

/** A cell's leading number or time. Words have none. */
function numberIn(text) {
  const [, hours, minutes] = text.match(/^(\d+):(\d\d)/) ?? [];
  return hours ? 60 * hours + +minutes : parseFloat(text.replaceAll(",", ""));
}

/** Numbers come before words, and empty cells last, whichever way it goes. */
function sortBy(heading) {
  const table = heading.closest("table"), sign = heading.ariaSort === "ascending" ? -1 : 1;
  for (const other of table.tHead.rows[0].cells) other.ariaSort = null;
  heading.ariaSort = sign > 0 ? "ascending" : "descending";
  const rows = [...table.tBodies[0].rows].map((row) => {
    const text = row.cells[heading.cellIndex].textContent, number = numberIn(text);
    return { row, text, number, kind: text === "–" ? 2 : +isNaN(number) };
  });
  rows.sort((a, b) => a.kind - b.kind || sign * (a.number - b.number || a.text.localeCompare(b.text, "en", { numeric: true })));
  table.tBodies[0].append(...rows.map(({ row }) => row));
}

addEventListener("DOMContentLoaded", () => {
  for (const heading of document.querySelectorAll("th")) {
    heading.tabIndex = 0;
    heading.addEventListener("click", () => sortBy(heading));
    heading.addEventListener("keydown", ({ key }) => key === "Enter" && sortBy(heading));
  }
  let drawn = unpack(element("library").textContent).then((textContent) => {
    document.head.append(Object.assign(document.createElement("script"), { textContent }));
    return drawShownPanels();
  });
  element("agent")?.addEventListener("change", ({ target }) => {
    for (const part of document.querySelectorAll("[data-agent]")) part.hidden = +part.dataset.agent !== target.selectedIndex;
    document.body.ariaBusy = true;
    drawn = drawn.then(drawShownPanels);
  });
});
