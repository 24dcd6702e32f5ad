// The small pieces that pages are made of.
import { count, sentence, titleOf } from "../format.js";
import { html } from "../html.js";
import { link, linkWith } from "../route.js";
import { state } from "../store.js";

const DOUBLE_CLICK = 500;
/** @type {Record<string, string>} */
const WORDS = {
  firing: "open",
  resolved: "ended",
  "not-real": "not real",
  warming: "warming up",
  incident: "in an incident",
  behind: "old readings only",
  unwatched: "not watched",
  not_judged: "not judged",
};

/** @param {unknown} word @param {string} [text] */
export function tag(word, text) {
  return (
    typeof word === "string" &&
    word &&
    html` <span class="tag is-${word}">${text ?? WORDS[word] ?? word}</span>`
  );
}

/** @param {string} page @param {string} name @param {string} [title] */
export const nameLink = (page, name, title = name) =>
  html`<a class="name" href=${link(page, name)}>${title}</a>`;
/** @param {Named} named */
export const sensorLink = (named) => nameLink("sensor", named.sensor, titleOf(named));
/** @param {Content} text */
export const soft = (text) => html`<p class="soft">${text}</p>`;
/** @param {Answer<unknown>} answer of which nothing has come */
export const waiting = ({ error }) => soft(error ? sentence(error) : "Reading from Kafka…");
/** @param {string[]} [said] */
export const warnings = (said = []) =>
  said.map((each) => html`<p class="trouble">${sentence(each)}</p>`);

/** @param {{title: Content, children: Content}} props */
export const Card = ({ title, children }) =>
  html`<section class="card"><h2>${title}</h2>${children}</section>`;

/**
 * On a phone each row wraps, and its cells carry their headings. Empty ones are left out there.
 * @param {{header: string[], rows: Content[][]}} props
 */
export function Table({ header, rows }) {
  return html`
    <table class="table">
      <thead><tr>${header.map((name) => html`<th>${name}</th>`)}</tr></thead>
      <tbody>
        ${rows.map((row) => html`<tr>${row.map((cell, at) => html`<td data-label=${header[at]} class=${cell ? "" : "empty"}>${cell}</td>`)}</tr>`)}
      </tbody>
    </table>`;
}

/** Pages by the URL's `name`. @param {{total: number, size: number, thing: string, name?: string}} props */
export function Pager({ total, size, thing, name = "offset" }) {
  const offset = Number(state.route.query[name]) || 0;
  if (total <= size && !offset) return soft(count(total, thing));
  return html`
    <p class="row">
      <span class="soft">${Math.min(offset + 1, total)} to ${Math.min(offset + size, total)} of ${count(total, thing)}</span>
      ${offset > 0 && html`<a href=${linkWith({ [name]: Math.max(offset - size, 0) })}>Previous</a>`}
      ${offset + size < total && html`<a href=${linkWith({ [name]: offset + size })}>Next</a>`}
    </p>`;
}

let lastClick = { at: -Infinity, x: 0, y: 0 };

/**
 * A button that writes. The second half of a double click would hit whatever has taken its place.
 * @param {{onPress: () => void, children: Content, kind?: string, label?: string, isBusy?: boolean}} props
 */
export function WriteButton({ onPress, children, kind, label, isBusy }) {
  /** @param {MouseEvent} event */
  function click({ detail, timeStamp: at, clientX: x, clientY: y }) {
    const isAgain =
      at - lastClick.at < DOUBLE_CLICK && Math.hypot(x - lastClick.x, y - lastClick.y) < 24;
    const isPointer = detail > 0;
    if (isPointer && (detail > 1 || isAgain)) return;
    if (isPointer) lastClick = { at, x, y };
    onPress();
  }
  /** @param {KeyboardEvent} event */
  const hold = (event) => event.repeat && event.key === "Enter" && event.preventDefault();
  return html`<button type="button" class=${kind} aria-label=${label} aria-disabled=${isBusy} onClick=${click} onKeyDown=${hold}>${children}</button>`;
}
