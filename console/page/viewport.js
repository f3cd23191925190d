// Which part of the drawing the panel shows: panning and zooming, by pointer, wheel and keys.

import { byId, onDrag } from "./dom.js";

const MARGIN = 46;
const CLOSEST = 3;
const LEGIBLE = 0.8; // below this zoom, numbers and lines stop shrinking
const STEP = 1.4;

export class Viewport extends EventTarget {
  zoom = 0;
  x = 0; // of the middle
  y = 0;

  constructor(railway) {
    super();
    const spots = [...railway.pieces.flatMap((piece) => piece.spots), ...railway.labels.map((label) => label.spot)];
    const edge = (axis, pick) => spots.reduce((found, spot) => pick(found, spot[axis]), spots[0]?.[axis] ?? 0);
    this.left = edge(0, Math.min) - 2 * MARGIN;
    this.right = edge(0, Math.max) + 2 * MARGIN;
    this.top = edge(1, Math.min) - MARGIN / 2;
    this.bottom = edge(1, Math.max) + MARGIN;
    this.spots = spots;
    this.panel = byId("panel");
    this.#listen();
  }

  get width() {
    return this.panel.clientWidth / this.zoom;
  }

  get height() {
    return this.panel.clientHeight / this.zoom;
  }

  get boost() {
    return Math.max(1, LEGIBLE / this.zoom);
  }

  get #whole() {
    const { clientWidth, clientHeight } = this.panel;
    return Math.min(clientWidth / (this.right - this.left), clientHeight / (this.bottom - this.top), 1.3);
  }

  // Gives the panel the height that the drawing needs, within reason, and starts at its left, where the track is.
  arrange() {
    const height = this.bottom - this.top;
    byId("upper").style.height = `${Math.min(Math.max(height, 240), innerHeight * 0.56)}px`;
    const zoom = this.#whole > 0.7 ? this.#whole : Math.min(Math.max(this.panel.clientHeight / height, 0.45), 1);
    const first = this.spots.filter(([x]) => x < this.left + this.panel.clientWidth / zoom);
    const heights = first.map(([, y]) => y).sort((one, other) => one - other);
    this.show(-Infinity, heights[heights.length >> 1] ?? -Infinity, zoom);
  }

  show(x, y, zoom = this.zoom) {
    const within = (middle, low, high, size) =>
      size >= high - low ? (low + high) / 2 : Math.min(Math.max(middle, low + size / 2), high - size / 2);
    const before = this.zoom;
    this.zoom = Math.min(Math.max(zoom, Math.min(this.#whole, 0.5)), CLOSEST);
    this.x = within(x, this.left, this.right, this.width);
    this.y = within(y, this.top, this.bottom, this.height);
    const shift = [this.width / 2 - this.x, this.height / 2 - this.y].map((offset) => Math.round(offset * this.zoom));
    byId("world").setAttribute("transform", `translate(${shift}) scale(${this.zoom})`);
    this.panel.style.setProperty("--k", this.boost);
    this.panel.classList.toggle("far", this.zoom < LEGIBLE);
    this.panel.classList.toggle("farthest", this.zoom < 0.3);
    if (before !== this.zoom) this.dispatchEvent(new Event("scaled"));
    this.dispatchEvent(new Event("moved"));
  }

  goTo([x, y]) {
    this.show(x, y, Math.max(this.zoom, 0.45));
  }

  // The point that is `dx` and `dy` pixels from the middle stays where it is.
  #zoomBy(factor, dx = 0, dy = 0) {
    const before = this.zoom;
    this.show(this.x, this.y, before * factor);
    const pull = 1 / before - 1 / this.zoom;
    this.show(this.x + dx * pull, this.y + dy * pull);
  }

  #pan(dx, dy) {
    this.show(this.x + dx / this.zoom, this.y + dy / this.zoom);
  }

  #listen() {
    const { panel } = this;
    onDrag(panel, (now, last) => this.#pan(last.clientX - now.clientX, last.clientY - now.clientY), 5);
    panel.addEventListener(
      "wheel",
      (event) => {
        event.preventDefault();
        const box = panel.getBoundingClientRect();
        const [dx, dy] = [event.deltaX, event.deltaY].map((delta) => (event.deltaMode ? delta * 30 : delta));
        if (event.shiftKey || Math.abs(dx) > Math.abs(dy)) this.#pan(dx || dy, 0);
        else this.#zoomBy(1.002 ** -dy, event.clientX - box.x - box.width / 2, event.clientY - box.y - box.height / 2);
      },
      { passive: false },
    );
    panel.addEventListener("keydown", ({ key }) => {
      const way = { ArrowLeft: [-200, 0], ArrowRight: [200, 0], ArrowUp: [0, -80], ArrowDown: [0, 80] }[key];
      if (way) this.#pan(...way);
      else if (key === "+" || key === "-") this.#zoomBy(key === "+" ? STEP : 1 / STEP);
    });
    byId("zoom-in").onclick = () => this.#zoomBy(STEP);
    byId("zoom-out").onclick = () => this.#zoomBy(1 / STEP);
    byId("zoom-all").onclick = () => this.show(this.x, this.y, this.#whole);
    onDrag(byId("divider"), (event) => {
      byId("upper").style.height = `${event.clientY - byId("upper").getBoundingClientRect().y - 3}px`;
    });
    new ResizeObserver(() => this.show(this.x, this.y)).observe(byId("upper"));
  }
}
