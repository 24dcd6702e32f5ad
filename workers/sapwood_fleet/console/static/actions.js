// Writes. Each is asked for under one key until the server says what came of it, also after a reload.
import { listed, sentence, when } from "./format.js";
import { go } from "./route.js";
import { refreshAll, request } from "./server.js";
import { changed, state, user } from "./store.js";

const SHOWN_FOR = 15_000;
const MOST_UNDOABLE = 50;
const PROMPT_LOOKS = 20;
const ALL_LOOKS = 320; // a quarter of an hour
/** @type {Record<string, string>} */
const OUTCOMES = { queued: "Queued", unconfirmed: "Perhaps not saved" };
/** @type {Map<string, number>} */
const timers = new Map();

/** @param {number} milliseconds */
const pause = (milliseconds) => new Promise((resume) => setTimeout(resume, milliseconds));
const newKey = () => crypto.getRandomValues(new Uint32Array(4)).join("-");

function remember() {
  sessionStorage.setItem("pending", JSON.stringify(state.pending));
  sessionStorage.setItem("undoable", JSON.stringify(state.undoable.slice(-MOST_UNDOABLE)));
}

/** @param {string} key */
export function dismiss(key) {
  timers.delete(key);
  state.messages = state.messages.filter((each) => each.key !== key);
  changed();
}

/** @param {Message} message @param {boolean} [stays] until it is dismissed, or replaced */
export function tell(message, stays = message.isTrouble) {
  for (const [key, timer] of timers) {
    clearTimeout(timer);
    dismiss(key);
  }
  const { key, text } = message;
  const others = state.messages.filter((each) => each.key !== key && each.text !== text);
  state.messages = [...others, message];
  if (!stays) timers.set(message.key, setTimeout(dismiss, SHOWN_FOR, message.key));
  changed();
}

/** @param {string} why */
export const refuse = (why) =>
  tell({ key: "refusal", text: `Not saved: ${why}.`, isTrouble: true }, false);

/** @param {Action} action @param {Saved} saved @returns {Message} */
function savedMessage({ key, what }, saved) {
  const disputes = (saved.disputes ?? []).map(
    (each) =>
      `${each.by || "someone"}'s “${each.label === "normal" ? "not real" : "real"}” on ${each.sensor}`,
  );
  const more = [
    disputes.length > 0 &&
      `This disputes ${listed(disputes)}. Opposite answers cancel out until one is taken back`,
    saved.replaced && `It replaces the opposite answer that was given earlier as “${saved.by}”`,
    saved.logged && saved.effect,
    saved.restored && "Your earlier answer counts again",
    saved.added?.length === 0 && "That rule was already in force",
    saved.advice,
    ...(saved.warnings ?? []),
  ].flatMap((each) => (each ? [sentence(each)] : []));
  const text = `Saved: ${what}${saved.until ? `, until ${when(saved.until)}` : ""}.`;
  return {
    key,
    text,
    more: more.join(" "),
    isTrouble: Boolean(disputes.length || saved.warnings?.length),
  };
}

/** Adds what the evolver made of a verdict, while that is the latest. @param {Action} action @param {Message} message @param {string} [id] */
async function tellEffect({ verdict }, message, id) {
  const isLatest = () => state.undoable.at(-1)?.action === id && !state.pending.length;
  /** @param {string} said */
  const add = (said) => tell({ ...message, more: `${message.more} ${said}`.trim() });
  for (let look = 1; verdict && look <= ALL_LOOKS && isLatest(); look++) {
    const { data } = await request(`incidents/${verdict.id}/effect`);
    if (!isLatest()) return;
    if (data.sentence) {
      const others = verdict.isReal ? [] : (data.quiet_names ?? []);
      const reach = others.length
        ? ` With this answer, recent alerts on ${listed(others)} would not have been raised. A repeat there may still be, until it is answered too.`
        : "";
      return add(sentence(data.sentence) + reach);
    }
    if (look === PROMPT_LOOKS) add("Nothing has been learned from it yet. Is an evolver running?");
    await pause(look < PROMPT_LOOKS ? 500 : 3000);
  }
}

/** @param {Action} action */
async function outcomeOf({ key, what, path, method, body }) {
  tell({ key, text: `Saving: ${what}…` }, true);
  for (;;) {
    const answer = await request(path, { method, body, key, patience: 15_000 });
    if (answer.status === 202) {
      tell(
        {
          key,
          text: `Queued: ${what}.`,
          more: "The server has it, and is waiting for Kafka or the evolver.",
        },
        true,
      );
    } else if (answer.status === 0) {
      tell({
        key,
        text: `Not confirmed: ${what}.`,
        more: "The server is not answering. This page keeps trying.",
        isTrouble: true,
      });
      await pause(2000);
    } else {
      return answer;
    }
  }
}

/** @param {Action} action @returns {Promise<boolean>} whether it was saved */
async function carryOut(action) {
  const { status, data } = await outcomeOf(action);
  const { key, what, verdict, undoes, isRegretted } = action;
  state.pending = state.pending.filter((each) => each !== action);
  if (status === 200 || status === 409)
    state.undoable = state.undoable.filter((each) => each.action !== undoes);
  if (status === 200 && verdict)
    state.undoable.push({ action: data.action, what, href: verdict.href, by: data.by });
  remember();
  refreshAll();
  if (status !== 200) {
    tell({
      key,
      text: `${OUTCOMES[data.outcome] ?? "Not saved"}: ${what}.`,
      more: sentence(data.error),
      isTrouble: true,
    });
    return false;
  }
  const message = savedMessage(action, data);
  tell(message);
  if (isRegretted) undo(data.action);
  else tellEffect(action, message, data.action);
  return true;
}

/** @param {string} target */
export const isPending = (target) => state.pending.some((each) => each.target === target);

/**
 * @param {string} what a noun phrase for the action and its target, which must be as true after
 *   "Not saved: " as after "Saved: "
 * @param {string} path
 * @param {object} body
 * @param {Partial<Action>} [more]
 */
export async function act(what, path, body, more = {}) {
  const action = {
    key: newKey(),
    method: "POST",
    target: path + JSON.stringify(body),
    what,
    path,
    body: { by: user(), ...body },
    ...more,
  };
  if (isPending(action.target)) return false;
  state.pending.push(action);
  remember();
  return carryOut(action);
}

/** @returns {Action | undefined} the latest answer that is on its way, and is to stand */
export const answerOnItsWay = () =>
  state.pending.findLast((each) => each.verdict && !each.isRegretted);

/**
 * Takes back this tab's latest answer, whatever is on the screen. One that is on its way is taken
 * back as soon as it is saved.
 * @param {string} [id] of another action than the latest
 */
export async function undo(id) {
  const unsaved = !id && answerOnItsWay();
  if (unsaved) {
    unsaved.isRegretted = true;
    remember();
    return tell({ key: "undo", text: `Once it is saved, ${unsaved.what} will be taken back.` });
  }
  const last = state.undoable.findLast((each) => !id || each.action === id);
  if (!last) return tell({ key: "refusal", text: "There is nothing to undo." });
  const from = state.route;
  const isSaved = await act(
    `taking back ${last.what}`,
    "undos",
    { action: last.action, by: last.by },
    { undoes: last.action },
  );
  if (isSaved && state.route.page === from.page) go(last.href);
}

export function resumeActions() {
  for (const each of state.pending) carryOut(each);
}
