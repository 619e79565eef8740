// The gain, in words that can be quoted.

import { html, patch } from "./dom.js";
import { ago, digitsFor, number, plural } from "./format.js";

const METHODS = { model: "Estimated from", trial: "Measured by an on/off trial over" };

/** `gain` is null while it is being worked out, and has a `reason` if it cannot be told. */
export function showGain(parent, { gain, session, now }) {
  const remark = (text) => html("p", { class: "remarks" }, text);
  if (!gain) return patch(parent, [remark("Working it out…")]);
  if (gain.reason) return patch(parent, [html("p", {}, "Cannot be told"), remark(`Why: ${gain.reason}.`)]);
  const { mean, low, high, method, readings, baseline, measured, total, total_low, total_high, as_of } = gain;
  // No more digits than the interval supports.
  const text = (value) => number(value, digitsFor(value, high - low, 2));
  const signed = (value) => (value > 0 ? "+" : "") + text(value);
  const summed = (value) => (value > 0 ? "+" : "") + number(value, digitsFor(value, total_high - total_low, 2));
  const [kind, verdict] =
    low > 0 ? ["gained", "better than"] : high < 0 ? ["broken", "worse than"] : ["unknown", "no clear difference from"];
  const age = as_of === session.updated ? "" : `, as of ${ago(Math.max(now - as_of, 0))}`;
  patch(parent, [
    html(
      "div",
      { class: `gauge ${kind}` },
      html("div", { class: "line" }, html("span", {}, "per reading"), html("b", {}, signed(mean))),
      html(
        "div",
        { class: "line" },
        html("span", {}, "90% interval"),
        html("span", {}, `${signed(low)} to ${signed(high)}`),
      ),
    ),
    remark(
      `That is ${verdict} the baseline, which would have averaged ${text(baseline)}. ` +
        `${METHODS[method]} ${plural(readings, "reading")}${age}.`,
    ),
    remark(
      `Randomized readings measured ${signed(measured)} of it, and ${signed(mean - measured)} is inferred. ` +
        `The total is ${summed(total)}, from ${summed(total_low)} to ${summed(total_high)}.`,
    ),
  ]);
}
