// Fields whose values are in the URL, so that they outlast a reload, Back and a change of zone.
import { isClock, parseTime, typed, zone } from "../format.js";
import { html } from "../html.js";
import { leaveField } from "../keys.js";
import { change } from "../route.js";
import { useServer } from "../server.js";
import { state } from "../store.js";
import { useId, useRef, useState } from "../vendor/hooks.js";

const OFFERED = 12;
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
  // Arrow keys go through the choices one by one, and so must keep the focus.
  const isByPointer = useRef(false);
  /** @param {Event} event */
  const note = (event) => Object.assign(isByPointer, { current: event.type === "pointerdown" });
  /** @param {Typing} event */
  function set(event) {
    onSet({ [name]: event.currentTarget.value });
    if (isByPointer.current && !event.currentTarget.form) leaveField();
  }
  return labelled(
    label,
    html`
    <select aria-label=${label} value=${value} required=${required} onChange=${set} onPointerDown=${note} onKeyDown=${note}>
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

/** It offers the sensors that match what is typed. @param {FieldProps & Record<string, unknown>} props */
export function SensorField({ value, ...props }) {
  const id = useId();
  const q = (value ?? state.route.query[props.name] ?? "").trim();
  /** @type {Answer<{sensors: Sensor[]}>} */
  const { data } = useServer(
    q.length > 1 && "sensors",
    { q, limit: OFFERED },
    { every: Infinity, about: id },
  );
  return html`
    <${TextField} value=${value} list=${id} ...${props} />
    <datalist id=${id}>${data?.sensors.map((each) => html`<option value=${each.sensor} label=${each.name} />`)}</datalist>`;
}

/**
 * One that `keepsClock` leaves a bare "01:00" as it is, for its form to put on the right day.
 * @param {FieldProps & {required?: boolean, keepsClock?: boolean}} props
 */
export function TimeField({
  label,
  name,
  value = state.route.query[name] ?? "",
  onSet = change,
  required,
  keepsClock,
}) {
  const [draft, setDraft] = useState(/** @type {string | undefined} */ (undefined));
  /** @param {Typing} event */
  function type({ currentTarget: input }) {
    setDraft(input.value);
    // What was previewed is no longer what the form shows.
    if (input.form && state.route.query.previewed) change({ previewed: "" });
    input.setCustomValidity(!input.value.trim() || parseTime(input.value) ? "" : HOW_TO_TYPE);
  }
  /** @param {Typing} event */
  function set({ currentTarget: input }) {
    if (input.validity.customError) return input.reportValidity();
    setDraft(undefined);
    return onSet({
      [name]: keepsClock && isClock(input.value) ? input.value.trim() : parseTime(input.value),
    });
  }
  return labelled(
    label,
    html`
    <input class="time" value=${draft ?? (isClock(value) ? value : typed(value))} placeholder="yyyy-mm-dd hh:mm" required=${required}
      title="${HOW_TO_TYPE} It is read in ${zone()}." onInput=${type} onChange=${set} />`,
  );
}
