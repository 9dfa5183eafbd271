// Which part of the town a canvas shows, and the gestures that change it. Points are metres, and pixels are CSS pixels.

class View {
  static MARGIN = 36;
  static MOST_ZOOM = 200;

  /** At a zoom of 1 it shows all of `points`. */
  constructor(canvas, points) {
    this.canvas = canvas;
    const bounds = (pick) => [0, 1].map((axis) => points.reduce((far, point) => pick(far, point[axis]), points[0][axis]));
    [this.low, this.high] = [bounds(Math.min), bounds(Math.max)];
    this.showAll();
    this.measure();
  }

  showAll() {
    this.zoom = 1;
    this.centre = this.low.map((low, axis) => (low + this.high[axis]) / 2);
  }

  measure() {
    this.size = [this.canvas.clientWidth, this.canvas.clientHeight];
    const fit = (axis) => Math.max(this.size[axis] - 2 * View.MARGIN, 1) / Math.max(this.high[axis] - this.low[axis], 100);
    this.wholeScale = Math.min(fit(0), fit(1));
  }

  /** Pixels a metre. */
  get scale() { return this.wholeScale * this.zoom; }

  pixel([east, north]) {
    const { size, centre, scale } = this;
    return [size[0] / 2 + (east - centre[0]) * scale, size[1] / 2 - (north - centre[1]) * scale];
  }

  shows([x, y]) { return x >= 0 && y >= 0 && x <= this.size[0] && y <= this.size[1]; }

  /** The centre stays within the town. */
  pan(right, down) {
    const moved = [this.centre[0] - right / this.scale, this.centre[1] + down / this.scale];
    this.centre = moved.map((metres, axis) => Math.min(Math.max(metres, this.low[axis]), this.high[axis]));
  }

  /** What is at the pixel stays there. */
  zoomBy(factor, [x, y] = this.size.map((side) => side / 2)) {
    const before = this.zoom;
    this.zoom = Math.min(before * factor, View.MOST_ZOOM);
    if (this.zoom <= 1) return this.showAll();
    const growth = this.zoom / before - 1;
    this.pan((this.size[0] / 2 - x) * growth, (this.size[1] / 2 - y) * growth);
  }
}

/** Calls `changed` after a pan or zoom, and `hovered` and `clicked` with a pixel. Off the map, `hovered` gets null. */
function watchGestures(view, { changed, hovered, clicked }) {
  const { canvas } = view, pressed = new Map(), pixelOf = (event) => [event.offsetX, event.offsetY];
  const distance = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);
  let dragged = 0;

  function change(action) {
    action();
    canvas.style.touchAction = view.zoom > 1 ? "none" : "pan-y";  // over the whole town, a swipe scrolls the page
    changed();
  }

  canvas.style.touchAction = "pan-y";
  canvas.addEventListener("pointerdown", (event) => {
    if (!pressed.size) dragged = 0;
    pressed.set(event.pointerId, pixelOf(event));
    canvas.setPointerCapture(event.pointerId);
  });
  canvas.addEventListener("pointermove", (event) => {
    const from = pressed.get(event.pointerId), to = pixelOf(event);
    if (!from) return hovered(to);
    const other = [...pressed.values()].find((pixel) => pixel !== from);
    pressed.set(event.pointerId, to);
    dragged += distance(from, to);
    if (other) change(() => view.zoomBy((distance(to, other) + 1) / (distance(from, other) + 1), other));
    else change(() => view.pan(to[0] - from[0], to[1] - from[1]));
  });
  canvas.addEventListener("lostpointercapture", (event) => pressed.delete(event.pointerId));
  canvas.addEventListener("pointerleave", () => hovered(null));
  canvas.addEventListener("click", (event) => dragged < 6 && clicked(pixelOf(event)));
  canvas.addEventListener("dblclick", (event) => change(() => view.zoomBy(2, pixelOf(event))));
  canvas.addEventListener("wheel", (event) => {
    if (!event.ctrlKey && document.activeElement !== canvas) return;  // a reader who scrolls past is not caught
    event.preventDefault();
    change(() => view.zoomBy(2 ** (-event.deltaY / 240), pixelOf(event)));
  }, { passive: false });
  element("zoom-in").addEventListener("click", () => change(() => view.zoomBy(2)));
  element("zoom-out").addEventListener("click", () => change(() => view.zoomBy(0.5)));
  element("zoom-all").addEventListener("click", () => change(() => view.showAll()));
  new ResizeObserver(() => change(() => view.measure())).observe(canvas);
}
