// Pause, Manual and Resume. Each first says what it will do, and takes a note.

import { partsOf } from "./dom.js";
import { post } from "./feed.js";

const ORDERS = {
  pause: ["Pause", "The plant goes to the best known setpoint and stays there. It still retreats from a broken limit."],
  manual: ["Manual", "Nothing will move the plant, not even if a limit is broken. Readings and alarms go on."],
  resume: ["Resume", "The session takes the plant from where it is, and begins to move it again."],
};
const OVERTAKEN = 409;
const dialog = document.querySelector("dialog");
const form = partsOf(dialog);
// What the dialog is about, and the controls of the view that is shown now.
let order = null;
let current = null;

const newRequestId = () => [...crypto.getRandomValues(new Uint32Array(4))].map((part) => part.toString(16)).join("-");

export const closeOrder = () => dialog.close();

async function send() {
  const { confirm, note, token, refusal } = form;
  confirm.disabled = true;
  try {
    await post("control", { ...order, note: note.value }, token.value.trim());
    dialog.close();
  } catch (error) {
    refusal.textContent = error.message;
    // An order that rests on what is no longer so must be decided anew.
    confirm.disabled = error.status === OVERTAKEN;
    // It may have been dismissed while it waited, and a refusal must be seen.
    if (!dialog.open) dialog.showModal();
    (confirm.disabled ? form.cancel : confirm).focus();
  }
  current.onSent();
}

form.cancel.addEventListener("click", closeOrder);
dialog.addEventListener("close", () => (form.token.value = ""));
dialog.addEventListener("submit", (event) => {
  event.preventDefault();
  send();
});

export class Controls {
  onSent;
  #parts;
  #session;
  #seen = null;

  constructor(parts, session, onSent) {
    [this.#parts, this.#session, this.onSent, current] = [parts, session, onSent, this];
    for (const action of Object.keys(ORDERS)) parts[action].addEventListener("click", () => this.#open(action));
  }

  /** Unless the page's own token is a `writer`'s, each order asks for one. */
  show({ state, alarms, ordered_at }, writer) {
    const { pause, manual, resume, readonly } = this.#parts;
    this.#seen = { state, ordered_at };
    // Pausing again accepts the point to which a retreat has moved a paused plant.
    pause.disabled = state === "paused" && !alarms.length;
    manual.disabled = state === "manual";
    resume.disabled = state !== "paused" && state !== "manual";
    form.token.closest("label").hidden = form.token.disabled = readonly.hidden = writer;
  }

  #open(action) {
    const { question, effect, confirm, note, refusal } = form;
    const [{ name, id }, [label, text]] = [this.#session, ORDERS[action]];
    // Pressing again after a lost answer repeats the id, so the order is carried out once.
    order = { session: name, id, action, seen: this.#seen, request_id: newRequestId() };
    question.textContent = action === "manual" ? `Put ${name} in manual?` : `${label} ${name}?`;
    [effect.textContent, confirm.textContent, note.value, refusal.textContent] = [text, label, "", ""];
    confirm.disabled = false;
    dialog.showModal();
  }
}
