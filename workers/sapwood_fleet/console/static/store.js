// The one store. Whoever changes it calls `changed`, and the page is drawn again from it.

/**
 * @template Value
 * @param {string} name
 * @param {Value} otherwise
 * @returns {Value} what this tab kept before a reload
 */
export function recall(name, otherwise) {
  return JSON.parse(sessionStorage.getItem(name) ?? "null") ?? otherwise;
}

export const state = {
  /** @type {Route} */
  route: { page: "", argument: "", query: {} },
  /** @type {Status | undefined} */
  status: undefined,
  /** Why the server's status is not known just now. */
  outage: "",
  /** @type {Map<string, import("./server.js").Watch>} what the server said, by question */
  watches: new Map(),
  /** @type {Action[]} */
  pending: recall("pending", []),
  /** @type {Undoable[]} */
  undoable: recall("undoable", []),
  /** @type {Message[]} */
  messages: [],
  isUtc: localStorage.getItem("zone") === "UTC",
  isDark: false,
  /** @type {"" | "leaving" | "gone" | "kept"} after signing out, what became of the browser's login */
  signedOut: "",
};

let listener = () => {};

/** @param {() => void} redraw */
export function subscribe(redraw) {
  listener = redraw;
}

export function changed() {
  listener();
}
