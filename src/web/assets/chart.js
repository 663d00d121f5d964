// Reads a chart by hover, touch or arrow keys, and zooms it by dragging or with plus and minus.
// The server draws it; positions here are percentages of its width.

import { visit } from "./live.js";

const MIN_DRAG_PERCENT = 1.5;
const MIN_VIEW_SECONDS = 600;

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

class Chart {
  static #known = new WeakMap();

  /** The chart that holds `element`, as it is now drawn. */
  static containing(element) {
    const root = element.closest?.(".chart");
    if (!root) return undefined;
    if (!Chart.#known.has(root)) Chart.#known.set(root, new Chart(root));
    return Chart.#known.get(root).#load();
  }

  constructor(root) {
    this.root = root;
    for (const part of ["canvas", "brush", "cursor", "tip"]) this[part] = root.querySelector(`.${part}`);
  }

  #load() {
    const { from, to, readings } = this.root.dataset;
    this.from = Number(from);
    this.to = Number(to);
    if (readings !== this.source) Object.assign(this, JSON.parse(readings), { source: readings });
    return this;
  }

  timeAt(x) {
    return Math.round(this.from + ((this.to - this.from) * x) / 100);
  }

  xOfTime(time) {
    return ((time - this.from) / (this.to - this.from || 1)) * 100;
  }

  pointerX(pointer) {
    const { left, width } = this.canvas.getBoundingClientRect();
    return clamp(((pointer.clientX - left) / width) * 100, 0, 100);
  }

  /** Says what is at `x`: the gap there, or else the nearest reading. */
  showReading(x) {
    const gap = this.gaps.find(({ from, to }) => from < this.timeAt(x) && this.timeAt(x) < to);
    const nearer = (a, b) => (a && Math.abs(a.x - x) <= Math.abs(b.x - x) ? a : b);
    const nearest = this.buckets.reduce(nearer, undefined);
    const reading = gap && nearest?.x !== x ? { x, ...gap } : nearest;
    if (!reading) return;
    this.x = reading.x;
    const dot = this.cursor.firstElementChild;
    dot.hidden = reading.y === undefined;
    dot.style.top = `${reading.y}px`;
    this.cursor.style.left = this.tip.style.left = `${reading.x}%`;
    this.tip.style.translate = `${-reading.x}% 0`;
    const line = (textContent) => Object.assign(document.createElement("div"), { textContent });
    this.tip.replaceChildren(...reading.lines.map(line));
    this.cursor.hidden = this.tip.hidden = false;
  }

  /** Moves the cursor by `steps` readings and gaps. */
  step(steps) {
    const middles = this.gaps.map(({ from, to }) => this.xOfTime((from + to) / 2));
    const stops = [...this.buckets.map(({ x }) => x), ...middles].sort((a, b) => a - b);
    const here = stops.findLastIndex((x) => x <= (this.x ?? 100));
    this.showReading(stops[clamp(here + steps, 0, stops.length - 1)]);
  }

  hideOverlay() {
    this.cursor.hidden = this.tip.hidden = this.brush.hidden = true;
    this.dragStart = undefined;
  }

  drag(x) {
    this.brush.style.left = `${Math.min(this.dragStart, x)}%`;
    this.brush.style.width = `${Math.abs(this.dragStart - x)}%`;
    this.brush.hidden = false;
  }

  /** Scales the period shown, around the last place that was read. */
  zoom(factor) {
    const half = Math.max((this.to - this.from) * factor, MIN_VIEW_SECONDS) / 2;
    const middle = this.timeAt(this.x ?? 50);
    this.select(middle - half, middle + half);
  }

  /** Zooms to a period. A page can use the period for something else by cancelling `periodchosen`. */
  select(start, end) {
    const [from, to] = [start, Math.max(end, start + 1)].map((time) =>
      new Date(Math.max(0, Math.round(time)) * 1000).toISOString(),
    );
    this.hideOverlay();
    this.x = undefined;
    const chosen = new CustomEvent("periodchosen", { detail: { from, to }, bubbles: true, cancelable: true });
    if (this.root.dispatchEvent(chosen)) visit({ from, to });
  }
}

function onCanvas(type, handle) {
  const listener = (event) => event.target.closest?.(".canvas") && handle(Chart.containing(event.target), event);
  document.addEventListener(type, listener, { capture: true });
}

onCanvas("pointerdown", (chart, event) => {
  chart.showReading(chart.pointerX(event));
  if (event.pointerType === "touch" || event.button !== 0) return;
  chart.dragStart = chart.pointerX(event);
  chart.canvas.setPointerCapture(event.pointerId);
});

onCanvas("pointermove", (chart, event) => {
  chart.showReading(chart.pointerX(event));
  if (chart.dragStart !== undefined) chart.drag(chart.pointerX(event));
});

onCanvas("pointerup", (chart, event) => {
  const ends = [chart.dragStart, chart.pointerX(event)];
  chart.dragStart = undefined;
  chart.brush.hidden = true;
  if (Math.abs(ends[0] - ends[1]) >= MIN_DRAG_PERCENT) {
    chart.select(chart.timeAt(Math.min(...ends)), chart.timeAt(Math.max(...ends)));
  }
});

// A touch fires `pointerleave` as soon as the finger is lifted, so the reading stays shown for
// touch.
onCanvas("pointerleave", (chart, event) => {
  if (event.target === chart.canvas && event.pointerType !== "touch") chart.hideOverlay();
});
onCanvas("focusout", (chart) => chart.hideOverlay());

onCanvas("keydown", (chart, event) => {
  const stride = event.shiftKey ? 20 : 1;
  const action = {
    ArrowLeft: () => chart.step(-stride),
    ArrowRight: () => chart.step(stride),
    Home: () => chart.step(-Infinity),
    End: () => chart.step(Infinity),
    "+": () => chart.zoom(1 / 3),
    "-": () => chart.zoom(3),
    Escape: () => chart.hideOverlay(),
  }[event.key];
  if (!action || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  action();
});

document.addEventListener("click", ({ target }) => {
  if (target.dataset.zoom) Chart.containing(target).zoom(Number(target.dataset.zoom));
});
