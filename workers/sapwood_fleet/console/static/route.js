// The URL holds the page, the selection, the filters and the time range: #/page/argument?query
import { changed, state } from "./store.js";

/** @param {string} text */
function decoded(text) {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

/** @param {string} hash @returns {Route} */
function parsed(hash) {
  const [, page = "", argument = "", query = ""] =
    hash.match(/^#\/([^/?]*)\/?([^?]*)\??(.*)/s) ?? [];
  return {
    page,
    argument: decoded(argument),
    query: Object.fromEntries(new URLSearchParams(query)),
  };
}

/** @param {Query} query @returns {string} without its empty parts */
export function search(query) {
  const given = Object.entries(query).filter(([, value]) => value || value === 0);
  return given.length
    ? `?${new URLSearchParams(given.map(([name, value]) => [name, `${value}`]))}`
    : "";
}

/** @param {string} page @param {string} [argument] @param {Query} [query] */
export function link(page, argument = "", query = {}) {
  return `#/${page}${argument && `/${encodeURIComponent(argument)}`}${search(query)}`;
}

/** @param {Query} query @returns {string} a link to this page with these changes */
export function linkWith(query) {
  const { page, argument } = state.route;
  return link(page || "inbox", argument, { ...state.route.query, ...query });
}

/** @param {string} href @param {boolean} [isStep] whether Back returns to the present page */
export function go(href, isStep = false) {
  state.route = parsed(href);
  changed();
  history[isStep ? "pushState" : "replaceState"](null, "", href);
}

/** @param {Query} query */
export const change = (query) => go(linkWith(query));

let typedInto = "";

/**
 * Changes a filter, as a step that Back undoes. A word that is typed letter by letter is one step.
 * @param {string} href
 * @param {Query} query what has changed
 */
export function refilter(href, query) {
  const field = document.activeElement instanceof HTMLInputElement ? Object.keys(query).join() : "";
  go(href, !field || field !== typedInto);
  typedInto = field;
}

export function followRoute() {
  const read = () => {
    state.route = parsed(location.hash);
    typedInto = "";
    changed();
  };
  addEventListener("hashchange", read);
  read();
}
