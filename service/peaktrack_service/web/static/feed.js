// Asks the server, one request at a time for each feed, and less often the longer it takes.

const POLL_MS = 700;
const RETRY_MS = 2000;
const TIMEOUT_MS = 60_000;
// What is urgent must not be waited for in silence.
const URGENT_TIMEOUT_MS = 10_000;
const REST_TO_WORK = 4;
const problems = new Map();

function report(source, message) {
  if (message) problems.set(source, message);
  else problems.delete(source);
  const banner = document.getElementById("problem");
  banner.hidden = !problems.size;
  banner.textContent = [...problems.values()][0] ?? "";
}

// Built from the origin, because fetch refuses the credentials that the page's own address may hold.
export const address = (path) => new URL(`api/${path}`, location.origin + location.pathname);

async function request(path, options, timeout, ifUnanswered) {
  const response = await fetch(address(path), { ...options, signal: AbortSignal.timeout(timeout) }).catch(() => {
    throw new Error(`The server does not answer. ${ifUnanswered}`);
  });
  if (!response.ok) throw new Error(await response.text());
  return response.json();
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
 * An `urgent` feed goes on while its tab is hidden.
 */
export class Feed {
  #query;
  #onAnswer;
  #urgent;
  #pollMs;
  #search = null;
  #polls = false;
  #busy = false;
  #timer;
  /** When it is fair to ask again, on the clock of `performance`. */
  restsUntil = 0;

  constructor(query, onAnswer, { urgent = false, pollMs = POLL_MS } = {}) {
    [this.#query, this.#onAnswer, this.#urgent, this.#pollMs] = [query, onAnswer, urgent, pollMs];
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
    report(this, null);
  }

  async #ask() {
    if (this.#busy || this.#search === null) return;
    clearTimeout(this.#timer);
    if (document.hidden && !this.#urgent) return this.#askAfter(POLL_MS);
    const [search, started] = [this.#search, performance.now()];
    const timeout = this.#urgent ? URGENT_TIMEOUT_MS : TIMEOUT_MS;
    let delay = null;
    this.#busy = true;
    try {
      const answer = await request(`${this.#query}?${search}`, {}, timeout, "Trying again.");
      if (this.#search === null) return;
      const rest = REST_TO_WORK * (performance.now() - started);
      this.restsUntil = performance.now() + rest;
      report(this, null);
      if (this.#onAnswer(answer, search === this.#search) === true) delay = 0;
      else if (this.#polls) delay = Math.max(this.#pollMs, rest);
    } catch (error) {
      if (this.#search !== null) report(this, error.message);
      delay = RETRY_MS;
    } finally {
      this.#busy = false;
    }
    if (search !== this.#search) this.#ask();
    else if (delay !== null) this.#askAfter(delay);
  }

  #askAfter(delay) {
    this.#timer = setTimeout(() => this.#ask(), delay);
  }
}
