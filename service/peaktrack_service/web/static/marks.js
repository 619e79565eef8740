// What a live session's charts show beside their readings: alarms, operators' actions and limits.

import { shorten } from "./format.js";
import { flags, tints } from "./layers.js";
import { actionName } from "./tables.js";

// The pointer is on an action within this share of the range.
const NEAR = 0.01;

export class Marks {
  #range;
  #alarms;
  #actions;
  #limits;

  /** `axis` is "time" or "evaluation", and `range` is on that axis. */
  constructor({ alarms, actions, limits }, axis, range) {
    const [first, last] = range;
    const place = (mark) => (mark ? Math.min(Math.max(mark[axis], first), last) : last);
    this.#range = range;
    this.#alarms = alarms.map(({ from, to, kinds }) => [place(from), place(to), kinds]);
    this.#actions = actions.map((action) => [place(action), actionName(action.name), action.note]);
    this.#limits = limits.map((each, index) => [place(each.from), place(limits[index + 1]?.from), each.limits]);
  }

  /** `layers` between the alarms behind them and the actions in front. */
  around(layers, labelled) {
    const actions = this.#actions.map(([x, name]) => [x, labelled ? name : ""]);
    return [tints(this.#alarms, "alarmed"), ...layers, flags(actions)];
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
    ].join("");
  };
}
