// Fields whose values are in the URL, so that they outlast a reload, Back and a change of zone.
import { parseTime, typed, zone } from "../format.js";
import { html } from "../html.js";
import { change } from "../route.js";
import { state } from "../store.js";
import { useState } from "../vendor/hooks.js";

const HOW_TO_TYPE = "Type a time like 2026-03-01 08:00, 08:00, yesterday, -3h, +2d or now.";

/** @typedef {{label: string, name: string, value?: string, onSet?: (query: Query) => void}} FieldProps */
/** @typedef {{currentTarget: HTMLInputElement}} Typing */

/** @param {string} label @param {Content} control */
export const labelled = (label, control) =>
  html`<label class="field"><small>${label}</small>${control}</label>`;

/** @param {FieldProps & {choices: [string, string][], required?: boolean}} props */
export function Choice({
  label,
  name,
  choices,
  value = state.route.query[name] ?? "",
  onSet = change,
  required,
}) {
  const all = choices.some(([each]) => each === value) ? choices : [...choices, [value, value]];
  /** @param {Typing} event */
  const set = (event) => onSet({ [name]: event.currentTarget.value });
  return labelled(
    label,
    html`
    <select aria-label=${label} value=${value} required=${required} onChange=${set}>
      ${all.map(([each, text]) => html`<option value=${each}>${text}</option>`)}
    </select>`,
  );
}

/** @param {FieldProps & Record<string, unknown>} props the others are the input's own */
export function TextField({
  label,
  name,
  value = state.route.query[name] ?? "",
  onSet = change,
  ...others
}) {
  /** @param {Typing} event */
  const set = (event) => onSet({ [name]: event.currentTarget.value });
  return labelled(label, html`<input value=${value} onInput=${set} ...${others} />`);
}

/** @param {FieldProps & {required?: boolean}} props */
export function TimeField({
  label,
  name,
  value = state.route.query[name] ?? "",
  onSet = change,
  required,
}) {
  const [draft, setDraft] = useState(/** @type {string | undefined} */ (undefined));
  /** @param {Typing} event */
  function type({ currentTarget: input }) {
    setDraft(input.value);
    input.setCustomValidity(!input.value.trim() || parseTime(input.value) ? "" : HOW_TO_TYPE);
  }
  /** @param {Typing} event */
  function set({ currentTarget: input }) {
    if (input.validity.customError) return input.reportValidity();
    setDraft(undefined);
    return onSet({ [name]: parseTime(input.value) });
  }
  return labelled(
    label,
    html`
    <input class="time" value=${draft ?? typed(value)} placeholder="yyyy-mm-dd hh:mm, or -3h" required=${required}
      title="${HOW_TO_TYPE} It is read in ${zone()}." onInput=${type} onChange=${set} />`,
  );
}
