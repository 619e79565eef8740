// Asks the server, less often the longer it takes, and pales the page while an urgent answer is overdue.

import { ExactInteger } from "./format.js";

const POLL_MS = 700;
const RETRY_MS = 2000;
const TIMEOUT_MS = 60_000;
// What is urgent must not be waited for in silence.
const URGENT_TIMEOUT_MS = 10_000;
// An urgent question is asked again after this long, answered or not.
const LONGEST_URGENT_GAP_MS = 2000;
// A browser has six connections to a server.
const MOST_URGENT_REQUESTS = 3;
// What was asked for longer ago than this is old.
const OLD_MS = 3500;
const REST_TO_WORK = 4;
const LONGEST_REST_MS = 10_000;
const problems = new Map();

function report(source, message) {
  if (message) problems.set(source, message);
  else problems.delete(source);
  const banner = document.getElementById("problem");
  // An urgent feed's problem says most about what is shown.
  const [, first] = [...problems].find(([feed]) => feed.urgent) ?? [...problems][0] ?? [];
  banner.hidden = !problems.size;
  if (banner.textContent !== (first ?? "")) banner.textContent = first ?? "";
}

// Built from the origin, because fetch refuses the credentials that the page's own address may hold.
export const address = (path) => new URL(`api/${path}`, location.origin + location.pathname);

const LONG_NUMBER = /[:,[]-?\d{16,}[,\]}]/;
const exactly = (_key, value, { source = "" } = {}) =>
  /^-?\d+$/.test(source) && !Number.isSafeInteger(value) ? new ExactInteger(source) : value;

async function request(path, options, timeout, ifUnanswered) {
  let response, text;
  try {
    response = await fetch(address(path), { ...options, signal: AbortSignal.timeout(timeout) });
    text = await response.text();
  } catch {
    throw new Error(`The server does not answer. ${ifUnanswered}`);
  }
  if (!response.ok) throw Object.assign(new Error(text), { status: response.status });
  return JSON.parse(text, LONG_NUMBER.test(text) ? exactly : undefined);
}

/** A `token` stands in for the one that the browser has. */
export function post(path, body, token) {
  const headers = { "Content-Type": "application/json", ...(token && { Authorization: `Bearer ${token}` }) };
  const options = { method: "POST", headers, body: JSON.stringify(body) };
  return request(path, options, URGENT_TIMEOUT_MS, "The order may not have been carried out: try again.");
}

/**
 * Keeps one query's answer current. `want` sets its arguments; those that are null are left out.
 * If `onAnswer` returns true, the answer was partial and is asked for again at once.
 * An `urgent` feed goes on while its tab is hidden, and does not wait for a slow answer. `ifMissing` is what it says
 * when the server no longer has its subject.
 */
export class Feed {
  urgent;
  #query;
  #onAnswer;
  #ifMissing;
  #search = null;
  #polls = false;
  #requests = 0;
  #timer;
  #ageing;
  // When the latest answer or error was asked for. An earlier one that comes after it is dropped.
  #heardAsOf = -Infinity;
  /** When it is fair to ask again, on the clock of `performance`. */
  restsUntil = 0;

  constructor(query, onAnswer, { urgent = false, ifMissing = null } = {}) {
    [this.#query, this.#onAnswer, this.urgent, this.#ifMissing] = [query, onAnswer, urgent, ifMissing];
  }

  /** With `polls`, the same is asked again and again. */
  want(values, polls = false) {
    const search = new URLSearchParams(Object.entries(values).filter(([, value]) => value != null)).toString();
    const changed = search !== this.#search || polls !== this.#polls;
    [this.#search, this.#polls] = [search, polls];
    if (changed) this.#ask();
  }

  refresh() {
    this.#ask();
  }

  stop() {
    this.#search = null;
    clearTimeout(this.#timer);
    if (this.urgent) this.#setAge(null);
    report(this, null);
  }

  async #ask() {
    if (this.#requests >= (this.urgent ? MOST_URGENT_REQUESTS : 1) || this.#search === null) return;
    clearTimeout(this.#timer);
    if (document.hidden && !this.urgent) return this.#askAfter(POLL_MS);
    if (this.urgent) this.#askAfter(LONGEST_URGENT_GAP_MS);
    const [search, started] = [this.#search, performance.now()];
    const timeout = this.urgent ? URGENT_TIMEOUT_MS : TIMEOUT_MS;
    const isNews = () => this.#search !== null && started >= this.#heardAsOf;
    let delay = this.urgent ? POLL_MS : null;
    this.#requests += 1;
    try {
      const answer = await request(`${this.#query}?${search}`, {}, timeout, "Trying again.");
      if (isNews()) delay = this.#take(answer, started, search === this.#search);
    } catch (error) {
      if (isNews()) report(this, (error.status === 404 && this.#ifMissing) || error.message);
      delay = RETRY_MS;
    } finally {
      this.#requests -= 1;
      this.#heardAsOf = Math.max(this.#heardAsOf, started);
    }
    if (search !== this.#search) this.#ask();
    else if (delay !== null) this.#askAfter(delay);
  }

  /** Returns how long to wait before asking again, or null. */
  #take(answer, started, isCurrent) {
    const age = performance.now() - started;
    const rest = Math.min(REST_TO_WORK * age, this.urgent ? LONGEST_URGENT_GAP_MS - age : LONGEST_REST_MS);
    this.restsUntil = performance.now() + rest;
    report(this, null);
    if (this.urgent) this.#setAge(age);
    if (this.#onAnswer(answer, isCurrent) === true) return 0;
    return this.#polls ? Math.max(POLL_MS, rest) : null;
  }

  #setAge(age) {
    clearTimeout(this.#ageing);
    document.body.classList.toggle("old", age >= OLD_MS);
    if (age !== null) this.#ageing = setTimeout(() => document.body.classList.add("old"), OLD_MS - age);
  }

  #askAfter(delay) {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.#ask(), delay);
  }
}
