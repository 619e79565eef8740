// The page's address holds the whole view, so that it can be shared and survives Back.

export const readAddress = () => new URLSearchParams(location.hash.slice(1));

/** Those of the `values` that are null or empty are left out. */
export function writeAddress(values) {
  const hash = new URLSearchParams(Object.entries(values).filter(([, value]) => value != null && value !== ""));
  if (location.hash.slice(1) !== String(hash)) history.replaceState(null, "", `#${hash}`);
}

export const whole = (text) => (/^\d{1,15}$/.test(text ?? "") ? Number(text) : null);

const valueOf = (control) => (control.type === "checkbox" ? String(control.checked) : control.value);

/** Selects and checkboxes by name, of which the address holds those that are not as they were at first. */
export class Choices {
  #controls;
  #defaults;

  constructor(controls, address) {
    this.#controls = Object.entries(controls).filter(([, control]) => control);
    this.#defaults = new Map(this.#controls.map(([name, control]) => [name, valueOf(control)]));
    for (const [name, control] of this.#controls.filter(([name]) => address.has(name))) {
      const wanted = address.get(name);
      if (control.type === "checkbox") control.checked = wanted === "true";
      else if ([...control.options].some(({ value }) => value === wanted)) control.value = wanted;
    }
  }

  get changed() {
    const values = this.#controls.map(([name, control]) => [name, valueOf(control)]);
    return Object.fromEntries(values.filter(([name, value]) => value !== this.#defaults.get(name)));
  }

  onChange(listener) {
    for (const [, control] of this.#controls) control.addEventListener("change", listener);
  }
}
