// Elements are built from nodes and never from markup, so a sensor's name stays text.
export function el(tag, attributes = {}, ...children) {
  const [name, ...classes] = tag.split(".");
  const node = document.createElement(name);
  node.classList.add(...classes);
  for (const [key, value] of Object.entries(attributes)) {
    if (key.startsWith("on")) node[key] = value;
    else if (value || value === 0 || value === "") node.setAttribute(key, value);
  }
  return fill(node, ...children);
}

export function fill(node, ...children) {
  node.replaceChildren(...children.flat(4).filter((child) => child || child === 0));
  return node;
}

export async function api(path, query = {}, method = "GET") {
  const isRead = method === "GET";
  const url = new URL(`api/${path}`, location.origin + location.pathname);
  if (isRead) url.search = new URLSearchParams(query);
  const body = isRead ? {} : { body: JSON.stringify(query), headers: { "Content-Type": "application/json" } };
  const response = await fetch(url, { method, ...body });
  const document = await response.json();
  if (!response.ok) throw Object.assign(new Error(document.error), { isKafkaAway: response.status === 503 });
  return document;
}

let toastTimer;
export function toast(text, seconds = 5) {
  const node = fill(document.querySelector("#toast"), text);
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => fill(node), seconds * 1000);
}

// Gives the answer if the change was saved, and tells the user either way.
export async function save(path, body, done, method = "POST") {
  try {
    const answer = await api(path, body, method);
    toast(answer.advice || done, answer.advice ? 20 : 5);
    return answer;
  } catch (error) {
    toast(`Not saved: ${error.message}`);
    return false;
  }
}

export const seconds = (iso) => Date.parse(iso) / 1000;
export const isUtc = () => localStorage.getItem("zone") === "UTC";
export const zone = () => (isUtc() ? "UTC" : Intl.DateTimeFormat().resolvedOptions().timeZone);
export const when = (iso) => new Date(iso).toLocaleString([], { dateStyle: "medium", timeStyle: "short", timeZone: zone() });
export const count = (number, thing) => `${number.toLocaleString()} ${thing}${number === 1 ? "" : "s"}`;
export const amount = (value) => Number(value.toPrecision(Math.abs(value) < 1000 ? 4 : 9)).toString();
export const sensorLink = (name) => el("a.name", { href: `#/sensor/${encodeURIComponent(name)}` }, name);

const WORDS = { firing: "open", resolved: "ended", "not-real": "not real", warming: "warming up", incident: "in an incident" };
export const tag = (word) => word && el(`span.tag.${word}`, {}, WORDS[word] ?? word);

export const groupLink = (name) => el("a.name", { href: `#/group/${encodeURIComponent(name)}` }, name);
export const card = (title, ...content) => el("section.card", {}, title && el("h2", {}, title), content);
export const table = (header, rows) =>
  el("div.scroll", {}, el("table", {}, el("tr", {}, header.map((name) => el("th", {}, name))), rows.map((row) => el("tr", {}, row.map((cell) => el("td", {}, cell))))));

// Draws into `node` only when `value` has changed, and keeps the keyboard's place.
export function redraw(node, value, content) {
  if (node.drawn === (node.drawn = JSON.stringify(value))) return;
  const focusable = () => [...node.querySelectorAll("a, button, summary")];
  const at = focusable().indexOf(document.activeElement);
  fill(node, content());
  focusable()[at]?.focus({ preventScroll: true });
}
