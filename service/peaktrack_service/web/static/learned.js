// What a live session has learned: its delays, the value against each parameter, and the best setpoints as a table.

import { curve } from "./curve.js";
import { html, patch, table } from "./dom.js";
import { Feed, address } from "./feed.js";
import { NONE, count, digitsFor, duration, number, plural, setting, shorten } from "./format.js";
import { extent, linear, scaleOf } from "./scale.js";

// A model changes slowly, and costs more to draw than anything else here.
const REFRESH_MS = 10_000;
// With less, over four fifths of a move shows in its first reading.
const LEAST_LAG = 0.25;
const MOST_CONDITIONS_IN_A_TABLE = 3;
// Far from all readings the doubt may dwarf the curve, so it is drawn to this many times the curve's own height.
const DOUBT_DRAWN = 1;

const conditionText = (condition, digits) =>
  typeof condition === "string" ? shorten(condition, 40) : condition == null ? NONE : number(condition, digits);

function valueRange({ mean, low, high }) {
  const [least, most] = extent(mean);
  const narrowest = Math.min(...high.map((top, index) => top - low[index]));
  const reach = DOUBT_DRAWN * Math.max(most - least, 2 * narrowest);
  const [bottom, top] = extent(low, high);
  return [Math.max(bottom, least - reach), Math.min(top, most + reach)];
}

export class Learned {
  #parts;
  #view;
  #context;
  #feed = new Feed("learned", (answer, current) => current && this.#receive(answer));
  #resizes = new ResizeObserver(() => this.#draw());
  #answer = null;
  #interval = null;
  #asked = { updated: null, at: -Infinity };

  /** `view` has the session's `name`, its `parameters` and those `shown`. `context` names its conditions. */
  constructor(parts, view, context) {
    [this.#parts, this.#view, this.#context] = [parts, view, context];
    const { condition, group, decimal, learned } = parts;
    condition.append(...context.map((name, index) => html("option", { value: index }, shorten(name, 40))));
    condition.hidden = context.length < 2;
    for (const select of [condition, group]) select.addEventListener("change", () => this.#ask());
    decimal.addEventListener("change", () => this.#link());
    this.#resizes.observe(learned);
  }

  /** `updated` is the time of the session's last call, and `interval` the usual seconds between its readings. */
  follow(updated, interval) {
    const now = performance.now();
    this.#interval = interval;
    if (updated === this.#asked.updated || now < Math.max(this.#asked.at + REFRESH_MS, this.#feed.restsUntil)) return;
    this.#asked = { updated, at: now };
    this.#ask();
  }

  stop() {
    this.#feed.stop();
    this.#resizes.disconnect();
  }

  #ask() {
    const [{ name, shown }, { updated }] = [this.#view, this.#asked];
    this.#feed.want({ session: name, columns: shown, condition: this.#parts.condition.value || null, updated });
  }

  #receive(answer) {
    const { learned, response, schedule } = this.#parts;
    this.#answer = answer;
    response.hidden = !Object.keys(answer.curves).length;
    schedule.hidden = !answer.table.length;
    learned.hidden = response.hidden && !answer.delays?.some((delay) => delay.lag != null);
    this.#showDelays(answer.delays ?? []);
    this.#link();
    this.#draw();
  }

  #showDelays(delays) {
    const span = (readings) => {
      const seconds = readings * this.#interval;
      const text = plural(readings < 10 ? Math.round(10 * readings) / 10 : Math.round(readings), "reading");
      return seconds >= 1 ? `${text} (about ${duration(Math.round(seconds))})` : text;
    };
    const sentence = ({ dead_time, lag }) => {
      if (lag == null) return "has shown no clear response to a move yet";
      const begins = dead_time ? `begins to respond after ${span(dead_time)}` : "responds at once";
      return `${begins}, ${lag < LEAST_LAG ? "with hardly any lag" : `and takes ${span(lag)} to go 63% of the way`}`;
    };
    const lines = delays.map((delay) => html("li", {}, html("b", {}, delay.name), ` ${sentence(delay)}.`));
    patch(this.#parts.delays, lines);
  }

  #link() {
    const { save, saveAll, decimal, condition } = this.#parts;
    const link = (conditions) =>
      address(`table.csv?${new URLSearchParams({ session: this.#view.name, conditions, decimal: decimal.value })}`);
    save.href = link(condition.value);
    saveAll.href = link([...this.#context.keys()].join());
    saveAll.hidden = this.#context.length < 2 || this.#context.length > MOST_CONDITIONS_IN_A_TABLE;
  }

  #draw() {
    if (!this.#answer) return;
    const { curves, table: rows } = this.#answer;
    const shown = Object.keys(curves).map((index) => [index, this.#view.parameters[index]]);
    const fill = (parent, draw) => {
      // The grid gives each cell its width, so the cells come first.
      if (parent.children.length !== shown.length) parent.replaceChildren(...shown.map(() => html("div")));
      [...parent.children].forEach(
        (cell, at) => cell.clientWidth && patch(cell, [draw(cell.clientWidth, ...shown[at])]),
      );
    };
    fill(this.#parts.curves, (...each) => this.#valueCurve(...each));
    if (!rows.length) return;
    fill(this.#parts.bests, (...each) => this.#bestCurve(...each));
    this.#showTable(shown);
  }

  #valueCurve(width, index, parameter) {
    const { settings, mean, low, high } = this.#answer.curves[index];
    const points = settings.map((x, at) => {
      const text = (values) => number(values[at], digitsFor(mean[at], high[at] - low[at], 4));
      const title = `${parameter.name} ${setting(parameter, x)}: ${text(mean)} (${text(low)} to ${text(high)})`;
      return { x, y: mean[at], low: low[at], high: high[at], title };
    });
    const best = this.#answer.best[index];
    return curve(
      width,
      { name: parameter.name, scale: scaleOf(parameter) },
      { name: "value", scale: linear(valueRange({ mean, low, high })) },
      points,
      { separate: parameter.type === "choice", marker: [best, `best ${setting(parameter, best)}`] },
    );
  }

  #bestCurve(width, index, parameter) {
    const name = this.#context[this.#answer.condition];
    const conditions = this.#answer.table.map(({ context }) => context[name]);
    // Texts, and a condition that was never measured, have no order.
    const areNumbers = conditions.every((each) => typeof each === "number");
    const points = this.#answer.table.map(({ point }, row) => ({
      x: areNumbers ? conditions[row] : row,
      y: point[index],
      title: `${name} ${conditionText(conditions[row])}: ${setting(parameter, point[index])}`,
    }));
    const now = this.#answer.context?.[name];
    const at = areNumbers ? now : conditions.indexOf(now);
    const choices = { type: "choice", choices: conditions.map((each) => conditionText(each)) };
    return curve(
      width,
      { name, scale: areNumbers ? linear(extent([...conditions, now])) : scaleOf(choices) },
      { name: `best ${parameter.name}`, scale: scaleOf(parameter, this.#bestRange(parameter, points)) },
      points,
      {
        separate: parameter.type === "choice" || !areNumbers,
        dotted: true,
        marker: now == null || (!areNumbers && at < 0) ? null : [at, `now ${conditionText(now, 4)}`],
      },
    );
  }

  /** Wide enough that a setpoint which hardly depends on the condition is seen not to. */
  #bestRange({ low, high, log }, points) {
    const [least, most] = extent(points.map(({ y }) => y));
    const room = log ? 0 : Math.max((high - low) / 10 - (most - least), 0) / 2;
    return [Math.max(least - room, low), Math.min(most + room, high)];
  }

  #showTable(shown) {
    const { table: rows, condition } = this.#answer;
    const name = this.#context[condition];
    const others = this.#context.filter((other) => other !== name);
    const held = others.map((other) => `${other} ${rows[0].context[other] ?? NONE}`);
    this.#parts.against.textContent = others.length ? "" : shorten(name, 40);
    this.#parts.held.textContent = held.length
      ? `with the others at their usual values: ${shorten(held.join(", "), 200)}`
      : "";
    const columns = [
      [name, "number", (row) => conditionText(row.context[name], 12)],
      ...shown.map(([index, parameter]) => [parameter.name, "number", (row) => setting(parameter, row.point[index])]),
      ["Expected value", "number", (row) => number(row.value, 5)],
      ["Readings near", "number", (row) => count(row.readings)],
    ];
    table(this.#parts.lookup, columns, rows, "");
  }
}
