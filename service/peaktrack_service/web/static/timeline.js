// The charts of a session: value and best, the parameters, other sensors, diversity and failures, all on one range.

import { Chart } from "./chart.js";
import { count, digitsFor, number, setting } from "./format.js";
import { bars, dots, limits, line, spikes, steps } from "./layers.js";
import { Marks } from "./marks.js";
import { extent, linear, scaleOf } from "./scale.js";

const OPTIONAL_PARTS = ["constraints", "context", "extras", "diversity", "failed"];
const COMPANION_COLOURS = { baseline: "muted", advice: "best" };

/** The number in `to` that goes with `value` in the rising `from`. */
function convert(value, from, to) {
  const after = from.findIndex((each) => each >= value);
  if (after <= 0) return to.at(after) ?? value;
  const share = (value - from[after - 1]) / (from[after] - from[after - 1]);
  return to[after - 1] + share * (to[after] - to[after - 1]);
}

// The dots show a reading that has no neighbour.
const trend = ({ low, high }) => [line(low, high, "reading"), dots(high, "reading", 0.7)];

const between = (low, high, text) => (low === high ? text(low) : `${text(low)} to ${text(high)}`);

/** A sensor comes as "constraints.co". */
export const splitSensor = (sensor) => [sensor.slice(0, sensor.indexOf(".")), sensor.slice(sensor.indexOf(".") + 1)];

export class Timeline {
  #parts;
  #parameters;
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
      zoom: (from, to) => actions.zoom(this.#evaluationAt(from), this.#evaluationAt(to)),
      unzoom: actions.unzoom,
    };
  }

  show(history = this.#history) {
    if (!history) return;
    this.#history = history;
    const axis = this.#byTime ? "time" : "evaluation";
    const range = this.#range(history);
    const marks = history.marks && new Marks(history.marks, axis, range);
    const wanted = this.#wanted(history, marks);
    this.#arrange(wanted);
    const { companions } = this.#parts;
    if (companions) companions.hidden = !Object.values(history.companions).some((each) => Object.keys(each).length);
    const shared = { range, changes: history.changes.map(([at]) => this.#x(at)), remark: marks?.remark };
    for (const { key, part, content } of wanted) {
      const layers = marks && content.layers ? marks.around(content.layers, part === "value") : content.layers;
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
    const times = [readings.time, marks?.actions.map(({ time }) => time) ?? []];
    const [from, to] = this.#byTime ? (extent(...times) ?? [session.created]) : [first, last];
    return [from, to > from ? to : from + 1];
  }

  #wanted(history, marks) {
    const { readings, points, diversity, measurements } = history;
    const chart = (part, height, content, name = "") => ({ key: `${part}.${name}`, part, height, name, content });
    const failures = this.#failures(readings);
    return [
      chart("value", marks ? 170 : 210, this.#value(readings)),
      ...this.#parameters.map(([index, parameter]) =>
        chart("parameters", 120, this.#parameter(points, index, parameter), parameter.name),
      ),
      ...Object.entries(measurements).map(([sensor, rows]) => {
        const [kind, name] = splitSensor(sensor);
        const limited = kind === "constraints";
        return chart(kind, limited ? 140 : 100, this.#sensor(rows, limited ? marks.limitsOf(name) : []), name);
      }),
      history.has_swarms && chart("diversity", 100, this.#diversity(diversity, history)),
      !(marks && failures.empty) && chart("failed", 100, failures),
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

  #value(rows) {
    const { value, best } = rows.series;
    const range =
      (this.#parts.fit.checked && extent(best.low, best.high)) || extent(value.low, value.high, best.low, best.high);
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
      layers: this.#history.marks ? [believed, ...trend(value)] : [...scattered, believed],
      describe: (row) => {
        const noted = best.low.findLastIndex((it, index) => index <= row && it != null);
        return `read ${between(value.low[row], value.high[row], text)} · best ${between(best.low[noted], best.high[noted], text)}`;
      },
    };
  }

  /** The baseline and the advice for one parameter, row by row of `rows`. */
  #companions(rows, index) {
    return Object.entries(COMPANION_COLOURS).flatMap(([kind, colour]) => {
      const own = this.#history.companions[kind][index];
      if (!own) return [];
      // Both tables are merged over the same steps, so a row of one lies within a row of the other.
      const places = own.evaluation.map((evaluation) => rows.evaluation.findIndex((each) => each >= evaluation));
      const aligned = (numbers) => rows.evaluation.map((_, row) => numbers[places.indexOf(row)] ?? null);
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
      layers: this.#history.marks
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
      layers: [...trend({ low, high }), limits(stretches)],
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
