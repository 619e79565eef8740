// Pause, Manual and Resume. Each first says what it will do, and takes a note.

import { post } from "./feed.js";
import { stateOf } from "./states.js";

const ORDERS = {
  pause: ["Pause", "The plant goes to the best known setpoint and stays there. It still retreats from a broken limit."],
  manual: ["Manual", "Nothing will move the plant, not even if a limit is broken. Readings and alarms go on."],
  resume: ["Resume", "The session takes the plant from where it is, and begins to move it again."],
};

const newRequestId = () => [...crypto.getRandomValues(new Uint32Array(4))].map((part) => part.toString(16)).join("-");

export class Controls {
  #parts;
  #session;
  #onDone;
  #order = null;

  constructor(parts, session, onDone) {
    [this.#parts, this.#session, this.#onDone] = [parts, session, onDone];
    for (const action of Object.keys(ORDERS)) parts[action].addEventListener("click", () => this.#open(action));
    parts.cancel.addEventListener("click", () => parts.dialog.close());
    parts.dialog.addEventListener("close", () => (parts.token.value = ""));
    parts.dialog.addEventListener("submit", (event) => {
      event.preventDefault();
      this.#send();
    });
  }

  /** Unless the page's own token is a `writer`'s, each order asks for one. */
  show(standing, writer) {
    const { pause, manual, resume, token, readonly } = this.#parts;
    const state = stateOf(standing);
    // Pausing again accepts the point to which a retreat has moved a paused plant.
    pause.disabled = state === "paused" && !standing.alarms.length;
    manual.disabled = state === "manual";
    resume.disabled = state !== "paused" && state !== "manual";
    token.closest("label").hidden = token.disabled = readonly.hidden = writer;
  }

  #open(action) {
    const { dialog, question, effect, confirm, note, refusal } = this.#parts;
    const [label, text] = ORDERS[action];
    // Pressing again after a lost answer repeats the id, so the order is carried out once.
    this.#order = { session: this.#session.name, id: this.#session.id, action, request_id: newRequestId() };
    question.textContent =
      action === "manual" ? `Put ${this.#session.name} in manual?` : `${label} ${this.#session.name}?`;
    [effect.textContent, confirm.textContent, note.value, refusal.textContent] = [text, label, "", ""];
    dialog.showModal();
  }

  async #send() {
    const { dialog, confirm, note, token, refusal } = this.#parts;
    confirm.disabled = true;
    try {
      await post("control", { ...this.#order, note: note.value }, token.value.trim());
      dialog.close();
      this.#onDone();
    } catch (error) {
      refusal.textContent = error.message;
      // It may have been dismissed while it waited, and a refusal must be seen.
      if (!dialog.open) dialog.showModal();
    } finally {
      confirm.disabled = false;
    }
  }
}
