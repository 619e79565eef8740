// What the charts show beside their readings: alarms, gaps, operators' actions, limits and retracted readings.

import { duration, number, shorten } from "./format.js";
import { crosses, flags, tints } from "./layers.js";
import { actionName } from "./tables.js";

// The pointer is on an action within this share of the range.
const NEAR = 0.01;

export class Marks {
  #range;
  #alarms;
  #actions;
  #limits;
  #retracted;
  /** Where the readings came again after a silence. */
  resumed;

  /** `axis` is "time" or "evaluation", `range` is on that axis, and `xOf` gives an evaluation's place on it. */
  constructor({ alarms, actions, limits, gaps, retracted }, axis, range, xOf) {
    const [first, last] = range;
    const place = (mark) => (mark ? Math.min(Math.max(mark[axis], first), last) : last);
    this.#range = range;
    this.#alarms = alarms.map(({ from, to, kinds }) => [place(from), place(to), kinds]);
    for (const { to, seconds } of gaps) {
      const from = { evaluation: to.evaluation - 1, time: to.time - seconds };
      this.#alarms.push([place(from), place(to), [`no readings for ${duration(seconds)}`]]);
    }
    this.resumed = gaps.map(({ to }) => to[axis]);
    this.#retracted = retracted.map(({ evaluation, value }) => [xOf(evaluation), value]);
    this.#actions = actions.map((action) => [place(action), actionName(action.name), action.note]);
    this.#limits = limits.map((each, index) => [place(each.from), place(limits[index + 1]?.from), each.limits]);
  }

  /** `layers` between the alarms behind them and the actions in front. */
  around(layers, labelled) {
    const actions = this.#actions.map(([x, name]) => [x, labelled ? name : ""]);
    return [tints(this.#alarms, "alarmed"), ...layers, flags(actions), crosses(labelled ? this.#retracted : [])];
  }

  /** The stretches in which a constraint had one limit. */
  limitsOf(name) {
    return this.#limits.flatMap(([from, to, limits]) =>
      limits.filter((limit) => limit.name === name).map((limit) => ({ ...limit, from, to })),
    );
  }

  /** What happened at `x`, for a readout. */
  remark = (x) => {
    const reach = NEAR * (this.#range[1] - this.#range[0]);
    const alarms = this.#alarms.filter(([from, to]) => from - reach <= x && x <= to + reach);
    const actions = this.#actions.filter(([at]) => Math.abs(at - x) <= reach);
    return [
      ...alarms.map(([, , kinds]) => ` · alarm: ${kinds.join(", ")}`),
      ...actions.map(([, name, note]) => ` · ${name}${note && ` “${shorten(note, 60)}”`}`),
      ...this.#retracted.filter(([at]) => Math.abs(at - x) <= reach).map(([, read]) => ` · retracted: ${number(read)}`),
    ].join("");
  };
}
