// The slider and the play button: which evaluation the page shows.

import { count, moment } from "./format.js";

const SECONDS_TO_PLAY = 30;
const LEAST_EVALUATIONS_A_SECOND = 8;
const TICK_MS = 80;

export class Transport {
  /** The evaluation shown, or null for the present. */
  at = null;
  #parts;
  #onMove;
  #labels;
  #first = 0;
  #last = 0;
  #total = 0;
  #dragging = false;
  #player = null;
  #shown = { evaluations: null, exact: true };

  constructor(parts, live, onMove) {
    // Beside a plant, "Pause" must mean the plant alone.
    this.#labels = live ? ["Replay", "Stop replay"] : ["Play", "Pause"];
    this.#parts = parts;
    this.#onMove = onMove;
    const { slider, play } = parts;
    slider.addEventListener("input", () => this.go(slider.valueAsNumber, true));
    slider.addEventListener("change", () => this.go(slider.valueAsNumber));
    // A drag that ends where it began is no change.
    slider.addEventListener("pointerup", () => this.#dragging && this.go(slider.valueAsNumber));
    play.addEventListener("click", () => (this.#player ? this.go(this.at) : this.#play()));
    this.#render();
  }

  get moving() {
    return this.#dragging || this.#player !== null;
  }

  /** The slider runs from `first` to `last`, of the `total` that the session has. */
  setRange(first, last, total) {
    if (this.#dragging) return;
    [this.#first, this.#last, this.#total] = [first, last, total];
    this.#render();
  }

  go(evaluation, dragging = false) {
    this.stop();
    this.#dragging = dragging;
    this.#move(evaluation);
  }

  stop() {
    clearInterval(this.#player);
    this.#player = null;
  }

  /** Says what the rest of the page shows, which is an earlier frame until the `exact` one is ready. */
  showFrame(frame, exact) {
    const { time } = this.#parts;
    this.#shown = { evaluations: frame?.evaluations ?? this.#shown.evaluations, exact };
    this.showPosition();
    if (frame && document.activeElement !== time) time.value = frame.time ? moment(frame.time).replace(" ", "T") : "";
  }

  showPosition() {
    const { evaluations, exact } = this.#shown;
    const settled = exact || this.moving || this.at === null;
    const rest = settled ? `of ${count(Math.max(this.#total, evaluations))}` : `→ ${count(this.at)}…`;
    this.#parts.position.textContent = `${evaluations === null ? "" : count(evaluations)} ${rest}`;
    this.#parts.position.title = settled ? "Evaluations" : "Showing another moment while this one is loaded";
  }

  #move(evaluation) {
    this.at = evaluation === null || (this.#total && evaluation >= this.#total) ? null : Math.max(evaluation, 0);
    this.#shown.exact = this.at === null || this.at === this.#shown.evaluations;
    this.#render();
    this.showPosition();
    this.#onMove();
  }

  #play() {
    const inside = this.at !== null && this.at >= this.#first && this.at < this.#last;
    let position = inside ? this.at : this.#first;
    this.#player = setInterval(() => {
      const rate = Math.max((this.#last - this.#first) / SECONDS_TO_PLAY, LEAST_EVALUATIONS_A_SECOND);
      position += (rate * Number(this.#parts.speed.value) * TICK_MS) / 1000;
      if (position >= this.#last) this.go(this.#last);
      else this.#move(Math.floor(position));
    }, TICK_MS);
    this.#move(position);
  }

  #render() {
    const { slider, play, live } = this.#parts;
    Object.assign(slider, { min: this.#first, max: this.#last, value: this.at ?? this.#last });
    slider.disabled = play.disabled = this.#last <= this.#first;
    const label = this.#labels[this.#player ? 1 : 0];
    if (play.textContent !== label) play.textContent = label;
    live.setAttribute("aria-pressed", this.at === null);
    this.#parts.transport.classList.toggle("past", this.at !== null);
  }
}
