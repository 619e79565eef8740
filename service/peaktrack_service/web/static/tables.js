// The counters and tables of a session.

import { html, patch, table } from "./dom.js";
import { NONE, count, digitsFor, measurement, moment, number, plural, setting, shorten } from "./format.js";
import { extent } from "./scale.js";
import { alarmBadges, breach, limitText, readingText, stateBadge } from "./states.js";

const RESULTS_SHOWN = 8;
const TESTS = {
  exact: "The same point read differently, and there is no noise",
  step: "A step too large for the noise",
  drift: "A drift that has added up to more than the noise",
  feasibility: "The point has become infeasible",
  forecast: "The readings left the tracker's forecast",
};
const ACTIONS = { notify: "change notified", setpoint: "set by hand", off: "reported off", on: "reported on" };

export const actionName = (action) => ACTIONS[action] ?? action;

export const stands = (result) => !result.marks.includes("retracted");

const pointColumns = (parameters, shown, pointOf = (row) => row.point) =>
  shown.map((index) => [parameters[index].name, "number", (row) => setting(parameters[index], pointOf(row)?.[index])]);

const timeColumn = ["Time", "optional", (row) => moment(row.time)];

const evaluationLink = (go) => [
  "Evaluation",
  "number",
  ({ evaluation }) =>
    html("button", { class: "link", title: "Go there", click: () => go(evaluation) }, count(evaluation)),
];

/** With more digits where the latest values differ by little beside their size. */
function valueText(frame, value) {
  const [low, high] = extent(frame.results.filter(stands).map((result) => result.value)) ?? [0, 0];
  return number(value, Math.min(digitsFor(value, high - low, 6), 12));
}

export function showCounters(parent, frame) {
  const ofSearchAlone = frame.standing ? ["Peaks", "Noise", "Pending"] : [];
  const counters = [
    ["Best value", valueText(frame, frame.best?.value)],
    ["Evaluations", count(frame.evaluations)],
    ["Changes", count(frame.changes)],
    ["Peaks", count(frame.peak_count)],
    ["Noise", number(frame.noise, 3)],
    ["Pending", count(frame.pending)],
    ["Failed", count(frame.failures)],
    ["Infeasible", count(frame.violations)],
    ["Expired", count(frame.expired)],
  ].filter(([name]) => !ofSearchAlone.includes(name));
  patch(
    parent,
    counters.map(([name, text]) => html("div", { class: "card" }, html("dt", {}, name), html("dd", {}, text))),
  );
}

export function showPeaks(parent, frame, parameters, shown) {
  const rows = frame.peaks.map((peak, index) => ({ ...peak, rank: String(index + 1) }));
  // The point to use now need not be one of the peaks.
  if (frame.best && JSON.stringify(frame.best) !== JSON.stringify(frame.peaks[0]))
    rows.unshift({ ...frame.best, rank: "best" });
  const columns = [
    ["#", "", (row) => row.rank],
    ["Value", "number", (row) => valueText(frame, row.value)],
  ];
  table(parent, [...columns, ...pointColumns(parameters, shown)], rows, "No feasible result yet");
}

export function showResults(parent, frame, parameters, shown) {
  const rows = frame.results.slice(-RESULTS_SHOWN).reverse();
  const remark = ({ failure, marks, broken }) => [
    ...broken.map(({ limit, reading }) =>
      html(
        "div",
        { class: "bad" },
        `violation: ${limit.name} is ${readingText(limit, reading)}, ${breach(limit, reading)}`,
      ),
    ),
    failure != null && html("span", { class: "bad" }, `failed: ${failure} `),
    marks.join(", "),
  ];
  const columns = [
    ["Evaluation", "number", (row) => (row.failure == null ? count(row.evaluation) : NONE)],
    timeColumn,
    ["Candidate", "number optional", (row) => String(row.id)],
    ["Purpose", "optional", (row) => row.purpose],
    ["Value", "number", (row) => valueText(frame, row.value)],
    ...pointColumns(parameters, shown).map(([name, kind, cell]) => [name, `${kind} optional`, cell]),
    ...measuredColumns(rows),
    ["Remarks", "text long", remark],
  ];
  const classOf = (row) =>
    stands(row) ? row.broken.length > 0 && !row.marks.includes("imported") && "alarmed" : "retracted";
  table(parent, columns, rows, "No results yet", classOf);
}

/** A column for each condition and extra that one of the results has. */
const measuredColumns = (results) =>
  ["context", "extras"].flatMap((kind) =>
    [...new Set(results.flatMap(({ measured }) => Object.keys(measured[kind])))].map((name) => [
      name,
      "number optional",
      ({ measured }) => (Object.hasOwn(measured[kind], name) ? shorten(measurement(measured[kind][name]), 40) : NONE),
    ]),
  );

export function showEvents(parent, events, go) {
  const what = ({ kind, name }) => {
    if (kind === "state") return stateBadge({ state: name });
    if (kind === "alarm") return alarmBadges({ alarms: [{ kind: name }] });
    return kind === "cleared" ? `${name} cleared` : html("b", {}, `▸ ${actionName(name)}`);
  };
  const details = ({ kind, message, values, note, by }) => {
    const point = values?.map(([name, value]) => `${name} ${typeof value === "number" ? number(value) : value}`);
    const said = [by && `by ${by}`, note && `“${note}”`, kind !== "cleared" && message, point?.join(", ")];
    return said.filter(Boolean).join(" · ");
  };
  const [heading, , link] = evaluationLink(go);
  const columns = [
    ["Time", "", (row) => moment(row.time)],
    [heading, "number optional", link],
    ["Event", "wrap", what],
    ["Details", "text wide", details],
  ];
  parent.closest(".card").hidden = !events.length;
  table(parent, columns, events, "");
}

export function showChanges(parent, changes, current, parameters, shown, go) {
  const reading =
    (side) =>
    ({ evidence }) => {
      if (!evidence) return NONE;
      const value = evidence[side];
      return value == null ? "infeasible" : number(value, digitsFor(value, evidence.after - evidence.before, 6));
    };
  const why = ({ evidence, note }) => {
    if (!evidence) return note ? `Notified: ${note}` : "Notified";
    return `${TESTS[evidence.test] ?? evidence.test} (${plural(evidence.rechecks, "recheck")})`;
  };
  const columns = [
    ["#", "", (row) => count(row.number)],
    evaluationLink(go),
    timeColumn,
    ["Before", "number", reading("before")],
    ["After", "number", reading("after")],
    ["Noise", "number", (row) => number(row.evidence?.noise, 3)],
    ["Why", "text long", why],
    ...pointColumns(parameters, shown, (row) => row.evidence?.point),
  ];
  table(parent, columns, changes, "No change so far", (row) => row.number === current && "current");
}

export function showFailures(parent, failures, go) {
  const columns = [evaluationLink(go), timeColumn, ["Reason", "text", (row) => row.reason]];
  table(parent, columns, [...failures].reverse(), "None");
}

export function showSettings(parent, spec, seed, shown) {
  const domain = ({ name, type, choices, low, high, ...rest }) => {
    const said = (value) => (Array.isArray(value) ? value.map((ends) => ends.join(" to ")).join(" and ") : value);
    const extras = Object.entries(rest).map(([key, value]) => (value === true ? key : `${key} ${said(value)}`));
    const some = choices?.slice(0, 20).map((_, index) => setting({ type, choices }, index));
    return choices
      ? `${plural(choices.length, "choice")}: ${some.join(", ")}`
      : [`${type} from ${low} to ${high}`, ...extras].join(", ");
  };
  const names = shown.map((index) => spec.parameters[index].name);
  const point = (named) => names.filter((name) => Object.hasOwn(named, name)).map((name) => `${name} ${named[name]}`);
  const sum = ({ weights }) => Object.entries(weights).map(([name, weight]) => `${weight} × ${name}`);
  const rows = [
    ...shown.map((index) => [spec.parameters[index].name, domain(spec.parameters[index])]),
    ...spec.constraints.map((constraint) => [constraint.name, `constraint: ${limitText(constraint)}`]),
    ...spec.context.map((name) => [name, `condition: ${spec.text_context.includes(name) ? "text" : "a number"}`]),
    ...spec.valid.map((range) => [range.name, `valid: ${limitText(range)}`]),
    ...spec.rules.map((rule) => ["rule", `${sum(rule).join(" + ")}: ${limitText(rule)}`]),
    ...["start", "safe"].filter((name) => spec[name]).map((name) => [name, point(spec[name]).join(", ")]),
    ["seed", seed],
    ["noise", spec.noise == null ? "learned" : number(spec.noise)],
    ["expire_after", `${spec.expire_after} s`],
    ...Object.entries(spec.resolved_options).map(([name, value]) => [name, String(value ?? NONE)]),
  ];
  table(
    parent,
    [
      ["Name", "text", (row) => row[0]],
      ["Setting", "text", (row) => row[1]],
    ],
    rows,
    "",
  );
}
