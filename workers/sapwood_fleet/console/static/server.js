// Asking the server, and keeping what it said current.
import { search } from "./route.js";
import { changed, state } from "./store.js";
import { useLayoutEffect, useRef } from "./vendor/hooks.js";

const TICK = 1000;
const STATUS_PATIENCE = 6000;
const PATIENCE = 120_000;
/** Some things change with the clock alone, such as a hold or a mute that ends. */
const AT_LEAST_EVERY = 5;
const SLOW = 10_000;

/**
 * @typedef {object} Watch
 * @property {string} path
 * @property {object} [body]
 * @property {number} [every] seconds; without it, whenever the server has news
 * @property {number} users
 * @property {unknown} [data]
 * @property {string} [text]
 * @property {string} [error]
 * @property {boolean} [isPassing] whether the error may go away by itself
 * @property {number} [revision]
 * @property {number} answered
 * @property {number} took
 * @property {number} [asked] when the question that is on its way was asked
 */

/** @param {string} path */
export const addressOf = (path) => new URL(`api/${path}`, location.origin + location.pathname);
export const NO_ANSWER = "the console's server is not answering";

/**
 * Never throws. The status is 0 if no answer came from the console's own server.
 * @param {string} path
 * @param {{method?: string, body?: object, key?: string, patience?: number}} [options]
 */
export async function request(path, { method, body, key, patience = PATIENCE } = {}) {
  try {
    const response = await fetch(addressOf(path), {
      method: method ?? (body ? "POST" : "GET"),
      body: body && JSON.stringify(body),
      headers: { "Content-Type": "application/json", ...(key && { "Idempotency-Key": key }) },
      signal: AbortSignal.timeout(patience),
    });
    const text = await response.text();
    return { status: response.status, text, data: JSON.parse(text) };
  } catch {
    return { status: 0, text: "", data: { error: NO_ANSWER } };
  }
}

/** @param {Watch} watch */
async function refresh(watch) {
  const asked = performance.now();
  Object.assign(watch, { asked, revision: state.status?.revision });
  const { status, text, data } = await request(watch.path, { body: watch.body });
  if (watch.asked !== asked) return;
  const answered = performance.now();
  Object.assign(watch, { asked: undefined, answered, took: answered - asked });
  watch.error = status === 200 ? undefined : data.error;
  watch.isPassing = status === 0 || status >= 500;
  // An answer that is the same keeps its object, so that plots of it are not drawn again.
  if (status === 200 && text !== watch.text) Object.assign(watch, { text, data });
  if (watch.error && !watch.isPassing) Object.assign(watch, { text: undefined, data: undefined });
  changed();
}

/** @param {Watch} watch */
function isDue(watch) {
  const age = performance.now() - watch.answered;
  if (watch.error && watch.isPassing) return age > 2 * TICK;
  const hasNews = !watch.every && watch.revision !== state.status?.revision;
  // What is costly to answer is asked less often.
  return age > 4 * watch.took && (hasNews || age > 1000 * (watch.every ?? AT_LEAST_EVERY));
}

/** After a write. */
export function refreshAll() {
  const current = [...state.watches.values()].filter((each) => each.every !== Infinity);
  return Promise.all(
    current.filter((each) => each.path.match(/evidence|readings/) === null).map(refresh),
  );
}

/** @returns {string | undefined} why something on the page may be out of date */
export function staleness() {
  const shown = [...state.watches.values()].filter((each) => each.data);
  const isSlow = shown.some((each) => each.asked && performance.now() - each.asked > SLOW);
  return (
    shown.find((each) => each.error)?.error ?? (isSlow ? "the server is slow to answer" : undefined)
  );
}

export async function keepCurrent() {
  while (!state.signedOut) {
    const { status, data } = await request("status", { patience: STATUS_PATIENCE });
    state.outage = status === 200 ? "" : data.error;
    if (status === 200) state.status = data;
    for (const each of state.watches.values()) {
      if (!state.outage && !each.asked && isDue(each)) refresh(each);
    }
    changed();
    await new Promise((resume) => setTimeout(resume, TICK));
  }
}

/**
 * What the server says to a question, for as long as the component is shown.
 * @template Data
 * @param {string | false} path
 * @param {Query} [query]
 * @param {{every?: number, body?: object, about?: string}} [options] While `about` stays the
 *   same, the last answer is given until the next one has come.
 * @returns {Answer<Data>}
 */
export function useServer(path, query = {}, { every, body, about } = {}) {
  const address = path ? path + search(query) : "";
  const key = address && address + JSON.stringify(body ?? "");
  useLayoutEffect(() => {
    if (!key) return;
    const watch = state.watches.get(key) ?? {
      path: address,
      body,
      every,
      users: 0,
      answered: 0,
      took: 0,
    };
    state.watches.set(key, watch);
    if (watch.users++ === 0) refresh(watch);
    return () => {
      if (--watch.users === 0) state.watches.delete(key);
    };
  }, [key]);
  const { data, error } = state.watches.get(key) ?? {};
  const isLoading = Boolean(key) && !data && !error;
  const last = useRef({ about, data });
  if (!isLoading || !about || last.current.about !== about) last.current = { about, data };
  return { data: /** @type {Data | undefined} */ (last.current.data), error, isLoading };
}
