// One chart over time. uPlot gives the axes, the shared crosshair and the drag; layers paint the data.

import { html } from "./dom.js";
import { count, moment } from "./format.js";
import { marks } from "./layers.js";
import uPlot from "./uplot/uPlot.esm.js";

const FONT = "11px system-ui, sans-serif";
const DRAG_PIXELS = 5;
// A finger wanders more than a mouse.
const SWIPE_PIXELS = 20;
const MONTH_SECONDS = 28 * 86_400;
const WHOLE_STEPS = Array.from({ length: 13 }, (_, power) => [1, 2, 5].map((factor) => factor * 10 ** power)).flat();

/** As much of each time as a `step` of so many seconds needs. Midnight is labelled with its date. */
function timeLabels(_plot, splits, _axis, _space, step) {
  return splits.map((seconds) => {
    const [date, clock = ""] = moment(seconds).split(" ");
    if (step < 1) return clock.slice(3) + (seconds % 1).toFixed(3).slice(1);
    if (step >= MONTH_SECONDS) return date.slice(0, 7);
    const day = new Date(seconds * 1000).toLocaleDateString("en-GB", { day: "numeric", month: "short" });
    return step >= 86_400 || clock === "00:00:00" ? day : clock.slice(0, step < 60 ? 8 : 5);
  });
}

const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);

export class Chart {
  #plot;
  #resizes;
  #content = null;
  #cursor = null;
  #ticks = [];
  #readout = html("span");
  #empty = html("p", { class: "empty" });
  #future = html("div", { class: "future", hidden: "" });

  /** `actions` has `go(x)`, `zoom(from, to)` and `unzoom()`. */
  constructor(parent, { name = "", height, byTime, actions }) {
    const caption = html("div", { class: "caption" }, html("b", { title: name }, name), this.#readout);
    this.element = html("div", { class: "chart" }, caption, this.#empty);
    parent.append(this.element);
    const size = () => ({ width: this.element.clientWidth, height });
    this.#plot = new uPlot(
      { ...size(), ...this.#options(height, byTime, actions) },
      [
        [0, 1],
        [0, 1],
      ],
      this.element,
    );
    this.#plot.over.append(this.#future);
    this.#listen(actions);
    this.#resizes = new ResizeObserver(() => this.#plot.setSize(size()));
    this.#resizes.observe(this.element);
  }

  /**
   * `content` has `rows` from the server, their `xs`, the `range` of x, a `scale` for y, `layers`, the x of `changes`,
   * those at which readings `resumed` after a gap, `describe(row)` and `remark(x)` for the readout, and the
   * text to show if it is `empty`.
   */
  show(content) {
    this.#content = content;
    this.#ticks = content.empty ? [] : content.scale.ticks(this.#plot.height > 150 ? 5 : 3);
    this.#empty.textContent = content.empty || "";
    this.#plot.setData([content.range, [0, 1]]);
  }

  /** Veils what comes after `x`, or nothing if that is null. */
  setCursor(x) {
    this.#cursor = x;
    const [from, to] = this.#content?.range ?? [0, 1];
    this.#future.hidden = x === null || x > to || Boolean(this.#content?.empty);
    this.#future.style.left = `${Math.max((100 * (x - from)) / (to - from), 0)}%`;
  }

  destroy() {
    this.#resizes.disconnect();
    this.#plot.destroy();
    this.element.remove();
  }

  #options(height, byTime, actions) {
    const axis = { font: FONT, stroke: () => colour("muted"), ticks: { show: false }, gap: 4 };
    const whole = { incrs: WHOLE_STEPS, values: (_, splits) => splits.map(count) };
    const labels = () => this.#ticks.map(([, label]) => label);
    return {
      padding: [4, 30, 0, 0],
      legend: { show: false },
      scales: { x: { time: byTime, range: (_, from, to) => [from, to] }, y: { range: [0, 1] } },
      series: [{}, { paths: () => null, points: { show: false } }],
      axes: [
        { ...axis, grid: { show: false }, size: 20, space: 80, ...(byTime ? { values: timeLabels } : whole) },
        {
          ...axis,
          grid: { stroke: () => colour("grid"), width: 1 },
          splits: () => this.#ticks.map(([share]) => share),
          values: labels,
          size: () => Math.max(44, ...labels().map((label) => 7 * label.length + 8)),
        },
      ],
      cursor: {
        y: false,
        points: { show: false },
        drag: { setScale: false, dist: DRAG_PIXELS },
        sync: { key: "timeline", filters: { pub: (type) => type === "mousemove" || type === "mouseleave" } },
        bind: { dblclick: () => null },
      },
      hooks: {
        draw: [(plot) => this.#draw(plot)],
        setCursor: [(plot) => this.#describe(plot, height > 150)],
        setSelect: [
          (plot) => {
            const { left, width } = plot.select;
            plot.setSelect({ width: 0, height: 0 }, false);
            if (width >= DRAG_PIXELS) actions.zoom(plot.posToVal(left, "x"), plot.posToVal(left + width, "x"));
          },
        ],
      },
    };
  }

  #listen(actions) {
    const { over } = this.#plot;
    let pressedAt = 0;
    let pending;
    over.addEventListener("pointerdown", (event) => (pressedAt = event.clientX));
    // uPlot follows only the mouse. A finger that moves up or down scrolls the page, which cancels this.
    const select = (event, isDone) => {
      if (event.pointerType !== "touch" || !event.isPrimary) return;
      const left = Math.min(pressedAt, event.clientX) - over.getBoundingClientRect().left;
      const moved = Math.abs(event.clientX - pressedAt);
      const width = moved < SWIPE_PIXELS ? 0 : moved;
      this.#plot.setSelect({ left, width, top: 0, height: over.clientHeight }, isDone);
    };
    over.addEventListener("pointermove", (event) => select(event, false));
    over.addEventListener("pointerup", (event) => select(event, true));
    over.addEventListener("pointercancel", () => this.#plot.setSelect({ width: 0, height: 0 }, false));
    over.addEventListener("click", (event) => {
      const x = this.#plot.posToVal(event.clientX - over.getBoundingClientRect().left, "x");
      clearTimeout(pending);
      if (event.detail > 1) actions.unzoom();
      // Waits, as this may be the first half of a double click.
      else if (Math.abs(event.clientX - pressedAt) < DRAG_PIXELS) pending = setTimeout(() => actions.go(x), 220);
    });
  }

  #draw(plot) {
    const content = this.#content;
    this.setCursor(this.#cursor);
    if (!content || content.empty) return;
    const { ctx: context, bbox: box } = plot;
    const ratio = uPlot.pxRatio;
    const x = (value) => plot.valToPos(value, "x", true);
    const y = (value) => box.top + box.height * (1 - Math.min(Math.max(content.scale.share(value), -1), 2));
    context.save();
    context.beginPath();
    context.rect(box.left - 3 * ratio, box.top, box.width + 6 * ratio, box.height);
    context.clip();
    const isAfterGap = (row) => content.resumed.some((at) => content.xs[row - 1] < at && at <= content.xs[row]);
    const surface = { context, xs: content.xs.map(x), x, y, box, ratio, colour, isAfterGap };
    for (const layer of [marks(content.changes.map(x), "change"), ...content.layers]) layer(surface);
    context.restore();
  }

  #describe(plot, withTime) {
    const content = this.#content;
    if (!content || content.empty || !(plot.cursor.left >= 0)) return this.#readout.replaceChildren();
    const x = plot.posToVal(plot.cursor.left, "x");
    const row = content.xs.reduce(
      (best, it, index) => (Math.abs(it - x) < Math.abs(content.xs[best] - x) ? index : best),
      0,
    );
    const where = withTime
      ? `evaluation ${count(content.rows.evaluation[row])} · ${moment(content.rows.time[row])} · `
      : "";
    this.#readout.textContent = where + content.describe(row) + (content.remark?.(x) ?? "");
  }
}
