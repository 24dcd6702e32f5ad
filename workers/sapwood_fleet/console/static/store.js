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

/** Without a login, answers must still be told apart, or one person's would replace another's. */
export function browserName() {
  const [number] = crypto.getRandomValues(new Uint32Array(1));
  const name = localStorage.getItem("browser") ?? `browser ${number.toString(36)}`;
  localStorage.setItem("browser", name);
  return name;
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
  /** What this person has typed as their name. */
  name: localStorage.getItem("name") ?? "",
  isDark: matchMedia("(prefers-color-scheme: dark)").matches,
  /** @type {"" | "leaving" | "gone" | "kept"} after signing out, what became of the browser's login */
  signedOut: "",
};

/** @returns {string} the name under which this person's answers are recorded */
export const user = () =>
  state.status?.is_named ? state.status.user : state.name.trim() || browserName();

let listener = () => {};

/** @param {() => void} redraw */
export function subscribe(redraw) {
  listener = redraw;
}

export function changed() {
  listener();
}
