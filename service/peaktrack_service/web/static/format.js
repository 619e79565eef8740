// Numbers, times and parameter values as text.

export const NONE = "–";

export const count = (whole) => whole.toLocaleString("en-US");

export const plural = (whole, noun) => `${count(whole)} ${noun}${whole === 1 ? "" : "s"}`;

export const shorten = (text, most) => (text.length > most ? `${text.slice(0, most - 1)}…` : text);

/** A whole number that a double cannot hold. It computes as the nearest double, and prints as itself. */
export class ExactInteger extends Number {
  #digits;

  constructor(digits) {
    super(digits);
    this.#digits = digits;
  }

  toString() {
    return this.#digits;
  }
}

export function number(value, digits = 6) {
  if (value == null) return NONE;
  if (value instanceof ExactInteger) return String(value);
  const size = Math.abs(value);
  if (size && (size < 1e-4 || size >= 1e12)) return value.toExponential(digits - 1).replace(/\.?0*e\+?/, "e");
  return String(Number(value.toPrecision(Math.max(digits, Math.floor(Math.log10(size || 1)) + 1))));
}

/** Enough digits to tell apart numbers of this `size` that differ by `difference`. */
export function digitsFor(size, difference, least) {
  const needed = Math.ceil(Math.log10(Math.abs(size) / Math.abs(difference))) + 2;
  return Number.isFinite(needed) ? Math.min(Math.max(needed, least), 16) : least;
}

/** A parameter's value. That of a choice comes as its index. */
export function setting(parameter, value) {
  if (value == null) return NONE;
  if (parameter.type === "choice") return shorten(String(parameter.choices[value]), 60);
  // A chart has only doubles.
  const isRounded = typeof value === "number" && !Number.isSafeInteger(value);
  if (parameter.type === "int") return `${isRounded ? "≈" : ""}${value}`;
  return number(value, digitsFor(value, (parameter.high - parameter.low) / 1000, 5));
}

/** The same, for a choice that comes as itself. */
export function settingText(parameter, value) {
  if (parameter.type !== "choice") return setting(parameter, value);
  return value === undefined ? NONE : shorten(String(value), 60);
}

/** What was measured beside a value: a number, or anything else as text. */
export const measurement = (value) => (typeof value === "number" ? number(value, 5) : String(value ?? NONE));

/** Local time as `2031-04-05 03:00:00`. */
export function moment(seconds) {
  const offset = new Date(seconds * 1000).getTimezoneOffset() * 60;
  const local = new Date((seconds - offset) * 1000);
  return seconds && !Number.isNaN(local.getTime()) ? local.toISOString().slice(0, 19).replace("T", " ") : NONE;
}

export function duration(seconds) {
  const [size, unit] = [
    [86_400, "day"],
    [3600, "hour"],
    [60, "minute"],
  ].find(([size]) => seconds >= size) ?? [1, "second"];
  return plural(Math.floor(seconds / size), unit);
}

export const ago = (seconds) => `${duration(seconds)} ago`;
