// The top of a live session's page: state, alarms and latest readings. It shows the present, also during a replay.

import { html, patch, setUrgency, svg } from "./dom.js";
import { NONE, ago, count, duration, measurement, moment, number, plural, settingText } from "./format.js";
import { breach, isOperators, limitText, meaningOf, nearestEnd, readingText, silence, stateOf } from "./states.js";

const MOST_GAUGES = 100;
// The share of a gauge that lies beyond a limit, while the reading is inside.
const BEYOND = 0.15;
const INVALID = "not a valid reading: check the sensor";

const put = (node, text) => node.textContent === text || node.replaceChildren(text);

/** A track from `from` to `to` with a needle at `at`. The stretches in `forbidden` are red. */
function track([from, to], at, forbidden = []) {
  const place = (value) => 100 * Math.min(Math.max((value / 2 - from / 2) / (to / 2 - from / 2) || 0, 0), 1);
  const stretch = (kind, start, end) =>
    svg("rect", { class: kind, x: `${start}%`, width: `${end - start}%`, y: 4, height: 6 });
  return svg(
    "svg",
    { class: "track", "aria-hidden": "true" },
    stretch("allowed", 0, 100),
    forbidden.map(([start, end]) => stretch("forbidden", place(start), place(end))),
    at != null && svg("circle", { cx: `${place(at).toFixed(1)}%`, cy: 7, r: 6 }),
  );
}

const gauge = (name, text, { kind = "", drawn = null, left = "", right = "" } = {}) =>
  html(
    "div",
    { class: `gauge ${kind}` },
    html("div", { class: "line" }, html("span", { class: "name", title: name }, name), html("b", {}, text)),
    drawn,
    (left || right) && html("div", { class: "line remarks" }, html("span", {}, left), html("span", {}, right)),
  );

/** `others` has the `applied` value, the `baseline` and the `advice`, where there are any. */
function setpointGauge(parameter, value, { applied, baseline, advice }) {
  const text = settingText(parameter, value);
  const differs = applied !== undefined && String(applied) !== String(value);
  const remark = Object.entries({ "last applied": differs ? applied : undefined, advice, baseline })
    .filter(([, other]) => other !== undefined)
    .map(([label, other]) => `${label}: ${settingText(parameter, other)}`)
    .join(" · ");
  if (parameter.type === "choice") return gauge(parameter.name, text, { left: remark });
  const scaled = parameter.log ? Math.log : Number;
  const drawn = track([parameter.low, parameter.high].map(scaled), value == null ? null : scaled(value));
  const range = `${number(parameter.low)} to ${number(parameter.high)}`;
  return gauge(parameter.name, text, { drawn, left: remark, right: range });
}

/** Why a reading may not be the truth of this moment. */
function caveat(plant, measured, now) {
  if (!measured.is_valid) return INVALID;
  if (measured.ignored) return `not believed: ${measured.ignored}`;
  if (measured.is_amendment) return `added ${ago(Math.max(now - measured.time, 0))}, for an earlier reading`;
  return measured.result_id === plant.result_id ? "" : `read ${ago(Math.max(now - measured.time, 0))}`;
}

function limitGauge(limit, plant, now) {
  const measured = own(plant.constraints, limit.name);
  if (!measured) return gauge(limit.name, NONE, { kind: "unknown", left: "not measured", right: limitText(limit) });
  const { reading } = measured;
  if (!measured.is_valid) {
    return gauge(limit.name, number(reading), { kind: "unknown", left: INVALID, right: limitText(limit) });
  }
  const { end, margin } = nearestEnd(limit, reading);
  // An open side reaches as far as zero is from the limit.
  const size = Math.abs(end) || 2 * Math.abs(reading) || 1;
  const [low, high] = [limit.low ?? end - size, limit.high ?? end + size];
  const beyond = BEYOND * (high - low || size);
  const from = Math.min(limit.low == null ? low : low - beyond, reading);
  const to = Math.max(limit.high == null ? high : high + beyond, reading);
  const forbidden = [limit.low != null && [from, low], limit.high != null && [high, to]].filter(Boolean);
  const verdict = margin < 0 ? breach(limit, reading) : `${number(margin, 3)} to spare`;
  const isExcused = limit.share && plant.standing.state !== "retreating" && !plant.standing.alarms.length;
  const allowance = limit.share && `${number(100 * limit.share)}% of readings may break it`;
  const doubt = caveat(plant, measured, now);
  return gauge(limit.name, readingText(limit, reading), {
    kind: margin < 0 && !isExcused ? "broken" : margin < 0 || doubt ? "unknown" : "met",
    drawn: track([from, to], reading, forbidden),
    left: [verdict, allowance, doubt].filter(Boolean).join(" · "),
    right: margin < 0 ? "" : limitText(limit),
  });
}

/** Less for a limit that needs more attention: the margin as a share of the limit's own size, or of its range. */
function slack(limit, plant) {
  const measured = own(plant.constraints, limit.name);
  if (!measured?.is_valid) return measured ? 0 : Number.MAX_VALUE;
  const { end, margin } = nearestEnd(limit, measured.reading);
  const size = limit.low == null || limit.high == null ? Math.abs(end) : limit.high / 2 - limit.low / 2;
  return margin / (size || Math.abs(margin) || 1);
}

// A user may call a sensor "constructor".
const own = (named, name) => (Object.hasOwn(named, name) ? named[name] : undefined);

function readingGauge(name, measured, plant, now, kind = "minor") {
  if (!measured) return gauge(name, NONE, { kind });
  return gauge(name, measurement(measured.reading), { kind, left: caveat(plant, measured, now) });
}

function showAlarms(parts, plant, now) {
  const message = "nothing below is current, and nothing is being optimized: check the program that drives the session";
  const stopped = silence(plant, now) ? [{ kind: "Readings have stopped", message, since: plant.due_since }] : [];
  const alarms = [...plant.standing.alarms, ...stopped];
  const notices = alarms.map(({ kind, message, since }) =>
    html(
      "div",
      { class: "notice alarm" },
      html("b", {}, `⚠ ${kind}`),
      html("span", {}, message),
      html("time", {}, `since ${moment(since)}`),
    ),
  );
  patch(parts.alarms, notices);
  parts.alarms.hidden = !notices.length;
  parts.ribbon.hidden = !alarms.length;
  put(parts.ribbon, `⚠ ${plural(alarms.length, "alarm")}: ${alarms.map(({ kind }) => kind).join(", ")}`);
  setUrgency(alarms.length > 0);
}

function showState(parts, plant, now) {
  const { standing, read_at, trouble } = plant;
  const silent = silence(plant, now) !== null;
  // An operator must still see who has the plant.
  const isIdle = silent && !isOperators(standing);
  const [state, since] = isIdle ? ["no readings", plant.due_since] : [stateOf(standing), standing.since];
  parts.standing.dataset.state = state;
  put(parts.state, state);
  put(parts.since, since ? `for ${duration(Math.max(now - since, 0))}` : "");
  put(parts.meaning, isIdle ? `It was ${stateOf(standing)} when they stopped.` : meaningOf(standing));
  put(parts.reason, plant.reason && `Last candidate: ${plant.reason}`);
  put(parts.remark, standing.note && `Note: ${standing.note}`);
  const last = read_at == null ? "No reading yet" : `Last reading ${ago(Math.max(now - read_at, 0))}`;
  put(parts.pulse, `${standing.alarms.length || silent ? "" : "No alarms · "}${last}${trouble && ` (${trouble})`}`);
}

export function showPlant(parts, spec, { plant, now }) {
  showAlarms(parts, plant, now);
  showState(parts, plant, now);
  const setpoints = spec.parameters
    .slice(0, MOST_GAUGES)
    .map((parameter, index) =>
      setpointGauge(parameter, plant.setpoint?.[index], {
        applied: own(plant.applied, parameter.name),
        baseline: plant.baseline?.[index],
        advice: plant.standing.state === "manual" ? plant.advice?.[index] : undefined,
      }),
    );
  const more = spec.parameters.length - setpoints.length;
  patch(parts.setpoints, more ? [...setpoints, html("p", { class: "empty" }, `and ${count(more)} more`)] : setpoints);
  const tightestFirst = [...plant.standing.limits].sort((one, other) => slack(one, plant) - slack(other, plant));
  const limits = tightestFirst.map((limit) => limitGauge(limit, plant, now));
  patch(parts.limits, limits);
  parts.limits.closest(".card").hidden = !limits.length;
  patch(parts.readings, [
    readingGauge(`value, to ${spec.goal}`, plant.value, plant, now, ""),
    ...spec.context.map((name) => readingGauge(name, own(plant.context, name), plant, now)),
    ...Object.entries(plant.extras).map(([name, measured]) => readingGauge(name, measured, plant, now)),
  ]);
}
