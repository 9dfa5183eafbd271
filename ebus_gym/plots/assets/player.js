// What both replays share: the data, the controls, the clock, and looking up a time in a series.
const element = (id) => document.getElementById(id);

async function unpack(text) {
  const letters = atob(text), bytes = new Uint8Array(letters.length).map((_, index) => letters.charCodeAt(index));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"))).json();
}

const data = await unpack(element("replay-data").textContent);

/** How many of the rising `times` have come by `time`. */
function passed(time, times) {
  let low = 0, high = times.length;
  while (low < high) {
    const middle = (low + high) >> 1;
    if (times[middle] <= time) low = middle + 1; else high = middle;
  }
  return low;
}

function interpolate(time, times, values) {
  const next = passed(time, times), last = next - 1;
  if (next === 0 || next === times.length) return values[Math.max(last, 0)];
  return values[last] + (values[next] - values[last]) * (time - times[last]) / (times[next] - times[last]);
}

/** For seconds after the replay's start. Hours run on past 24, as in the figures. */
function clockText(time) {
  let seconds = Math.floor(data.start_s + time);
  if (seconds < 0) seconds += 86400;
  const parts = [seconds / 3600, seconds / 60 % 60, seconds % 60];
  return parts.map((part) => String(Math.floor(part)).padStart(2, "0")).join(":");
}

/** Has the controls call `draw` with the seconds since the start. Returns a function that draws that moment again. */
function startPlayer(draw) {
  const [play, scrub, clock, speed] = ["play", "scrub", "clock", "speed"].map(element);
  let now = 0, lastFrame = null, request = null;

  function show(time) {
    scrub.value = now = Math.min(time, data.day_s);
    clock.textContent = clockText(now);
    draw(now);
  }

  function tick(frame) {
    show(now + speed.value * Math.min(frame - (lastFrame ?? frame), 250) / 1000);
    lastFrame = frame;
    if (now < data.day_s) request = requestAnimationFrame(tick); else pause();
  }

  function pause() {
    cancelAnimationFrame(request);
    request = lastFrame = null;
    play.textContent = "Play";
  }

  play.addEventListener("click", () => {
    if (request !== null) return pause();
    if (now >= data.day_s) now = 0;
    play.textContent = "Pause";
    request = requestAnimationFrame(tick);
  });
  scrub.max = data.day_s;
  scrub.addEventListener("input", () => show(Number(scrub.value)));
  show(0);
  return () => draw(now);
}
