// What both replays share: the data, the controls, the clock, and looking up a time in a series.
const data = JSON.parse(await unpack(element("replay-data").textContent));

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

/** For seconds after the replay's start. */
const clockText = (time) => timeText(data.start_s + time);

/** The seconds after the replay's start of a time such as 7, 7:30, 0730, 7.30 pm or 25:10. NaN if the day has none. */
function typedTime(text) {
  const [, hours, minutes = 0, seconds = 0, half] = text.trim().match(/^(\d\d?)(?:[:.h]?([0-5]\d))?(?::([0-5]\d))? ?(?:([ap])m?)?$/i) ?? [];
  const hour = half ? hours % 12 + 12 * (half.toLowerCase() === "p") : +hours, time = 3600 * hour + 60 * minutes + +seconds - data.start_s;
  return [time, time + 86400, time - 86400].find((own) => own >= 0 && own <= data.day_s) ?? NaN;
}

/** Calls the action of a key that is pressed while the replay is in view. */
function watchKeys(actions) {
  addEventListener("keydown", (event) => {
    const { top, bottom } = element("replay").getBoundingClientRect(), { key, target } = event;
    const isShown = top < innerHeight && bottom > 0;
    const isTaken = target.matches("input:not(#scrub), select") || key === " " && target.matches("button");
    if (!isShown || isTaken || !actions[key] || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    actions[key](event);
  });
}

/** Has the controls call `draw` with the seconds since the start. Returns a function that draws that moment again. */
function startPlayer(draw) {
  const [play, scrub, clock, typed, speed] = ["play", "scrub", "clock", "time", "speed"].map(element);
  let now = 0, lastFrame = null, request = null;

  function show(time) {
    scrub.value = now = Math.max(Math.min(time, data.day_s), 0);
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
  typed.addEventListener("input", () => typed.setCustomValidity(""));
  typed.addEventListener("change", () => {
    const time = typedTime(typed.value), day = [0, data.day_s].map((end) => clockText(end).slice(0, -3)).join(" to ");
    if (!typed.value) return;
    typed.setCustomValidity(isNaN(time) ? `Type a time from ${day}.` : "");
    if (!typed.reportValidity()) return;
    show(time);
    typed.value = "";
    typed.blur();  // so that the keys work
  });
  const step = (sign) => ({ shiftKey }) => show(now + sign * (shiftKey ? 900 : 60));
  watchKeys({ " ": () => play.click(), ArrowLeft: step(-1), ArrowRight: step(1) });
  show(0);
  return () => draw(now);
}
