// How a live session's state, alarms and limits are put into words, for its page and for the list.

import { html } from "./dom.js";
import { digitsFor, duration, number } from "./format.js";

const MEANINGS = {
  waiting: "It has recorded no state yet, and is waiting for its program's next call.",
  learning: "It is trying setpoints to learn how the plant responds.",
  tracking: "It is following the best setpoint.",
  holding: "It is keeping the setpoint where it is.",
  retreating: "A limit was broken, so it is moving the plant back to safe ground.",
  paused: "It holds the setpoint, and moves only to get out of a violation.",
  off: "Nothing is learned or moved until it is reported on.",
  manual: "You have the plant. Nothing moves it, not even a broken limit.",
};

export const isOperators = ({ state }) => state === "paused" || state === "manual";

export const stateOf = (standing) => (standing.off && !isOperators(standing) ? "off" : standing.state || "waiting");

export const meaningOf = (standing) =>
  (standing.off ? "The plant is reported off. " : "") + (MEANINGS[stateOf(standing)] ?? "");

export const stateBadge = (standing) =>
  html(
    "span",
    { class: "state", "data-state": stateOf(standing) },
    stateOf(standing),
    standing.off && isOperators(standing) && ", off",
  );

export const alarmBadges = (standing) =>
  standing.alarms.map(({ kind, message }) => html("span", { class: "badge alarm", title: message }, `⚠ ${kind}`));

/** What to say if the readings have stopped coming, and otherwise null. */
export const silence = ({ due_since, silent_from }, now) =>
  silent_from != null && now >= silent_from ? `No reading for ${duration(now - due_since)}` : null;

/** The end of a limit that `reading` is nearest to or beyond, and its margin to that end, negative when outside. */
export function nearestEnd({ low, high }, reading) {
  const [above, below] = [low == null ? Infinity : reading - low, high == null ? Infinity : high - reading];
  return below <= above ? { end: high, margin: below, side: "over" } : { end: low, margin: above, side: "under" };
}

/** A reading, with enough digits not to pass for its limit. */
export const readingText = (limit, reading) =>
  number(reading, Math.max(digitsFor(reading, nearestEnd(limit, reading).margin, 4) - 1, 4));

export function breach(limit, reading) {
  const { end, margin, side } = nearestEnd(limit, reading);
  return `${number(-margin, 3)} ${side} its limit of ${number(end)}`;
}

export const limitText = ({ low, high }) =>
  [low != null && `at least ${number(low)}`, high != null && `at most ${number(high)}`].filter(Boolean).join(", ");
