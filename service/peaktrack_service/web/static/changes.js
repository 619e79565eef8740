// The list of changes, which follows the moment shown, and the buttons that step from one change to the next.

import { pager } from "./dom.js";
import { Feed } from "./feed.js";
import { count } from "./format.js";
import { showChanges } from "./tables.js";

export class Changes {
  #parts;
  #view;
  #feed = new Feed("changes", (answer) => this.#receive(answer));
  #stepper = new Feed("changes", (answer, current) => current && this.#arrive(answer.changes));
  #page = [];
  #frame = null;
  #total = 0;
  // The change whose page is listed, if the user has paged away from the moment shown.
  #browsed = null;
  #sought = 0;

  /** `view` has the session's `name`, its `charted` parameters, those `shown`, `isPresent` and `go(evaluation)`. */
  constructor(parts, view) {
    this.#parts = parts;
    this.#view = view;
    parts.previous.addEventListener("click", () => this.#step(-1));
    parts.next.addEventListener("click", () => this.#step(1));
  }

  /** `total` counts the changes up to now, and a frame only those up to its moment. */
  setTotal(total) {
    this.#total = total;
    if (this.#frame) this.follow(this.#frame);
  }

  follow(frame) {
    if (!this.#view.isPresent && frame.changes !== this.#frame?.changes) this.#browsed = null;
    [this.#frame, this.#total] = [frame, Math.max(this.#total, frame.changes)];
    this.#parts.previous.disabled = !frame.changes;
    this.#parts.next.disabled = frame.changes >= this.#total;
    this.#ask();
    this.#render();
  }

  stop() {
    this.#feed.stop();
    this.#stepper.stop();
  }

  #ask() {
    const around = this.#browsed ?? this.#frame.changes;
    this.#feed.want({ session: this.#view.name, columns: this.#view.shown, around, total: this.#total });
  }

  #receive({ changes }) {
    this.#page = changes;
    this.#render();
  }

  #render() {
    const { charted, shown, isPresent, go } = this.#view;
    showChanges(this.#parts.changes, this.#page, isPresent ? null : this.#frame.changes, charted, shown, go);
    const [newest, oldest] = [this.#page[0]?.number ?? 0, this.#page.at(-1)?.number ?? 0];
    const label = `${count(oldest)} to ${count(newest)} of ${count(this.#total)}`;
    pager(this.#parts.pager, label, ["Older", "Newer"], [oldest > 1, newest < this.#total], (by) => this.#turn(by));
  }

  #turn(by) {
    this.#browsed = (by < 0 ? this.#page.at(-1) : this.#page[0]).number + by;
    this.#ask();
  }

  #step(by) {
    if (this.#frame) this.#seek(this.#frame.changes + Math.max(by, 0));
  }

  #seek(number) {
    this.#sought = number;
    this.#stepper.stop();
    if (number > 0) this.#stepper.want({ session: this.#view.name, around: number });
  }

  #arrive(changes) {
    const change = changes.find(({ number }) => number === this.#sought);
    // Going back from a change means the one before it.
    if (change?.evaluation === this.#frame.evaluations) this.#seek(change.number - 1);
    else if (change) this.#view.go(change.evaluation);
  }
}
