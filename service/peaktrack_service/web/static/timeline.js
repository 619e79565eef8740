// The charts of a session: value and best, the parameters, other sensors, diversity and failures, all on one range.

import { Chart } from "./chart.js";
import { count, digitsFor, number, setting } from "./format.js";
import { bars, dots, limits, line, spikes, steps } from "./layers.js";
import { Marks } from "./marks.js";
import { extent, linear, scaleOf } from "./scale.js";

const OPTIONAL_PARTS = ["constraints", "context", "extras", "diversity", "failed"];
const COMPANION_COLOURS = { baseline: "muted", advice: "best" };

/** The number in `to` of the row whose number in `from` is nearest to `value`. Times need not rise with evaluations. */
function convert(value, from, to) {
  const distance = (row) => Math.abs(from[row] - value);
  return to[from.reduce((best, _, row) => (distance(row) < distance(best) ? row : best), 0)] ?? value;
}

/** The rows in the order of their times. Imported ones may be older than those before them. */
function inOrderOfTime(rows) {
  const order = [...rows.time.keys()].sort((one, other) => rows.time[one] - rows.time[other]);
  const sorted = (part) =>
    Array.isArray(part)
      ? order.map((row) => part[row])
      : Object.fromEntries(Object.entries(part).map(([name, inner]) => [name, sorted(inner)]));
  return sorted(rows);
}

// The dots show a reading that has no neighbour.
const trend = ({ low, high }) => [line(low, high, "reading"), dots(high, "reading", 0.7)];

const scatter = ({ low, high }) => [bars(low, high, "band"), dots(low, "reading", 0.7), dots(high, "reading", 0.7)];

const between = (low, high, text) => (low === high ? text(low) : `${text(low)} to ${text(high)}`);

/** A sensor comes as "constraints.co". */
export const splitSensor = (sensor) => [sensor.slice(0, sensor.indexOf(".")), sensor.slice(sensor.indexOf(".") + 1)];

export class Timeline {
  #parts;
  #parameters;
  #live;
  #byTime;
  #actions;
  // By what each shows. They are made when there is first something for them.
  #charts = new Map();
  #history = null;
  #at = null;

  /** `shown` holds indexes of `parameters`. `actions` has `go(evaluation)`, `zoom(first, last)` and `unzoom()`. */
  constructor(parts, parameters, shown, actions) {
    this.#parts = parts;
    this.#parameters = shown.map((index) => [index, parameters[index]]);
    this.#byTime = parts.axis.value === "time";
    this.#actions = {
      go: (x) => actions.go(this.#evaluationAt(x)),
      zoom: (from, to) => actions.zoom(...this.#evaluationsBetween(from, to)),
      unzoom: actions.unzoom,
    };
  }

  show(history = this.#history) {
    if (!history) return;
    [this.#history, this.#live] = [history, history.session.mode === "live"];
    const axis = this.#byTime ? "time" : "evaluation";
    const range = this.#range(history);
    const marks = new Marks(history.marks, axis, range, (evaluation) => this.#x(evaluation));
    const wanted = this.#wanted(history, marks);
    this.#arrange(wanted);
    const { companions } = this.#parts;
    if (companions) companions.hidden = !Object.values(history.companions).some((each) => Object.keys(each).length);
    this.#parts.crossed.hidden = !history.marks.retracted.some(({ evaluation }) => evaluation >= history.first);
    const changes = history.changes.map(([at]) => this.#x(at));
    const shared = { range, changes, remark: marks.remark, resumed: marks.resumed };
    for (const { key, part, content } of wanted) {
      const layers = content.layers && marks.around(content.layers, part === "value");
      this.#charts.get(key).show({ ...shared, ...content, xs: content.rows[axis], layers });
    }
    this.setCursor(this.#at);
  }

  setCursor(evaluation) {
    this.#at = evaluation;
    const x = evaluation === null || !this.#history ? null : this.#x(evaluation);
    for (const chart of this.#charts.values()) chart.setCursor(x);
  }

  destroy() {
    for (const chart of this.#charts.values()) chart.destroy();
    this.#charts.clear();
  }

  #range({ readings, marks, first, last, session }) {
    // An operator may act after the last reading.
    const times = [readings.time, marks.actions.map(({ time }) => time)];
    const [from, to] = this.#byTime ? (extent(...times) ?? [session.created]) : [first, last];
    return [from, to > from ? to : from + 1];
  }

  #wanted(history, marks) {
    const ordered = (rows) => (this.#byTime ? inOrderOfTime(rows) : rows);
    const [readings, points, diversity] = [history.readings, history.points, history.diversity].map(ordered);
    const chart = (part, height, content, name = "") => ({ key: `${part}.${name}`, part, height, name, content });
    const failures = this.#failures(readings);
    return [
      chart("value", this.#live ? 170 : 210, this.#value(readings)),
      ...this.#parameters.map(([index, parameter]) =>
        chart("parameters", 120, this.#parameter(points, index, parameter), parameter.name),
      ),
      ...Object.entries(history.measurements).map(([sensor, rows]) => {
        const [kind, name] = splitSensor(sensor);
        const limited = kind === "constraints";
        return chart(kind, limited ? 140 : 100, this.#sensor(ordered(rows), limited ? marks.limitsOf(name) : []), name);
      }),
      history.has_swarms && chart("diversity", 100, this.#diversity(diversity, history)),
      !(this.#live && failures.empty) && chart("failed", 100, failures),
    ].filter(Boolean);
  }

  /** Makes the charts that are `wanted`, and hides each card that has none. */
  #arrange(wanted) {
    if (JSON.stringify(wanted.map(({ key }) => key)) === JSON.stringify([...this.#charts.keys()])) return;
    this.destroy();
    for (const name of OPTIONAL_PARTS) {
      const card = this.#parts[name]?.closest(".card");
      if (card) card.hidden = !wanted.some(({ part }) => part === name);
    }
    for (const { key, part, name, height } of wanted) {
      this.#charts.set(
        key,
        new Chart(this.#parts[part], { name, height, byTime: this.#byTime, actions: this.#actions }),
      );
    }
  }

  #x(evaluation) {
    const { readings } = this.#history;
    return this.#byTime ? convert(evaluation, readings.evaluation, readings.time) : evaluation;
  }

  #evaluationAt(x) {
    const readings = this.#history?.readings;
    return Math.round(this.#byTime && readings ? convert(x, readings.time, readings.evaluation) : x);
  }

  #evaluationsBetween(from, to) {
    const { time = [], evaluation = [] } = this.#byTime ? (this.#history?.readings ?? {}) : {};
    const inside = evaluation.filter((_, row) => from <= time[row] && time[row] <= to);
    return extent(inside) ?? extent([this.#evaluationAt(from), this.#evaluationAt(to)]);
  }

  #value(rows) {
    const { value, best } = rows.series;
    // While a retracted reading was believed it may have been the best. A row can begin up to `step` before its end.
    const { marks, first, last } = this.#history;
    const step = Math.ceil((last - first) / Math.max(rows.evaluation.length - 1, 1));
    const isSound = (at) =>
      !marks.retracted.some(({ evaluation, until }) => evaluation <= at && at <= until + step);
    const sound = [best.low, best.high].map((bests) => bests.filter((_, row) => isSound(rows.evaluation[row])));
    const range = (this.#parts.fit.checked && extent(...sound)) || extent(value.low, value.high, ...sound);
    if (!range) return { rows, empty: "No values yet" };
    const text = (it) => number(it, digitsFor(it, (range[1] - range[0]) / 100, 6));
    const worst = this.#history.session.goal === "maximize" ? value.low : value.high;
    const believed = steps(best.low, best.high, "best");
    const scattered = [
      bars(value.low, value.high, "band"),
      spikes(value.low, value.high, "reading"),
      dots(worst, "reading", 0.7),
      dots(value.lead, "reading"),
    ];
    return {
      rows,
      scale: linear(range),
      layers: this.#live ? [believed, ...trend(value)] : [...scattered, believed],
      describe: (row) => {
        const noted = best.low.findLastIndex((it, index) => index <= row && it != null);
        const read = between(value.low[row], value.high[row], text);
        return `read ${read} · best ${between(best.low[noted], best.high[noted], text)}`;
      },
    };
  }

  /** The baseline and the advice for one parameter, row by row of `rows`. */
  #companions(rows, index) {
    return Object.entries(COMPANION_COLOURS).flatMap(([kind, colour]) => {
      const own = this.#history.companions[kind][index];
      if (!own) return [];
      // Both tables are merged over the same steps, so a row of one lies within a row of the other.
      const ends = own.evaluation.map((at) => this.#history.points.evaluation.find((each) => each >= at));
      const aligned = (numbers) => rows.evaluation.map((end) => numbers[ends.indexOf(end)] ?? null);
      return [{ kind, colour, low: aligned(own.series.reading.low), high: aligned(own.series.reading.high) }];
    });
  }

  #parameter(rows, index, parameter) {
    const series = rows.series[index];
    const others = this.#companions(rows, index);
    const range = series && extent(series.low, series.high, ...others.flatMap(({ low, high }) => [low, high]));
    if (!range) return { rows, empty: series ? "No results yet" : "Loading…" };
    const { low, high, lead } = series;
    const text = (value) => setting(parameter, value);
    // A band across choices would cover some that were never tried.
    const tried = parameter.type === "choice" ? [dots(high, "band", 2)] : [bars(low, high, "band")];
    const scattered = [...tried, dots(low, "band", parameter.type === "choice" ? 2 : 1), dots(lead, "reading")];
    return {
      rows,
      scale: scaleOf(parameter, range),
      layers: this.#live
        ? [...others.map((other) => line(other.low, other.high, other.colour)), ...trend(series)]
        : scattered,
      describe: (row) =>
        [
          low[row] === high[row] ? text(low[row]) : `${text(lead[row])} (${between(low[row], high[row], text)})`,
          ...others
            .filter((other) => other.low[row] != null)
            .map((other) => `${other.kind} ${between(other.low[row], other.high[row], text)}`),
        ].join(" · "),
    };
  }

  #sensor(rows, stretches) {
    const { low, high } = rows.series.reading;
    if (!low.length) return { rows, empty: "Not measured in this range" };
    const range = extent(low, high, ...stretches.map((limit) => [limit.low, limit.high]));
    const text = (it) => number(it, digitsFor(it, (range[1] - range[0]) / 10, 4));
    return {
      rows,
      scale: linear(range),
      layers: [...(this.#live ? trend({ low, high }) : scatter({ low, high })), limits(stretches)],
      describe: (row) => between(low[row], high[row], text),
    };
  }

  #diversity(rows, { complete, last }) {
    const { low, high, lead } = rows.series.diversity;
    if (!low.length)
      return { rows, empty: !complete ? "Replaying…" : last ? "No swarms in this range" : "No results yet" };
    const text = (value) => number(value, 3);
    return {
      rows,
      scale: linear([0, Math.max(...high) || 1]),
      layers: [bars(low, high, "spread-band"), steps(lead, lead, "spread")],
      describe: (row) => `${text(lead[row])} (${between(low[row], high[row], text)})`,
    };
  }

  #failures(rows) {
    const { failed, infeasible } = rows;
    const both = failed.map((each, row) => each + infeasible[row]);
    if (!both.some(Boolean)) return { rows, empty: "None in this range" };
    return {
      rows,
      scale: linear([0, Math.max(...both)], true),
      layers: [
        bars(failed, both, "infeasible", 6),
        bars(
          both.map(() => 0),
          failed,
          "failed",
          6,
        ),
      ],
      describe: (row) => `${count(failed[row])} failed · ${count(infeasible[row])} infeasible`,
    };
  }
}
