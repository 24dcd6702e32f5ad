// The buttons and keys that answer the incident on the screen, and no other.
import { act, answerOnItsWay, isPending, refuse, undo } from "../actions.js";
import { count, listed, titleOf, when } from "../format.js";
import { html } from "../html.js";
import { leaveOnEnter, useKeys } from "../keys.js";
import { change, linkWith } from "../route.js";
import { state } from "../store.js";
import { useState } from "../vendor/hooks.js";
import { WriteButton } from "./basics.js";
import { episodeOf } from "./incidents.js";

/** @param {IncidentDetail} incident @returns {Episode | undefined} if an answer is also for others */
function sharedEpisode(incident) {
  const episode = episodeOf(incident);
  return episode?.alike && episode.alike.incidents > 1 ? episode : undefined;
}

/** @param {IncidentDetail} incident */
function targetOf(incident) {
  const episode = state.route.query.alone ? undefined : sharedEpisode(incident);
  if (!episode?.alike)
    return { body: { alert: incident.id }, name: `${titleOf(incident)}, ${when(incident.opened)}` };
  const { incidents, sensors, names } = episode.alike;
  const named = names.length < sensors ? count(sensors, "sensor") : listed(names);
  return {
    body: { episode: episode.id, like: incident.id, as_of: episode.as_of },
    name: `${count(incidents, "alert")} of ${named}`,
  };
}

/** @param {IncidentDetail} incident @returns {string} whom an answer is for, and whom it is not */
function scopeOf(incident) {
  const { incidents: all = 1, alike } = episodeOf(incident) ?? {};
  const { incidents = 1, answered = 0 } = (!state.route.query.alone && alike) || {};
  const rest = all - incidents;
  return [
    `An answer is for ${targetOf(incident).name}.`,
    incidents > 1 &&
      answered > 0 &&
      `${answered} of them ${answered > 1 ? "have" : "has"} an answer already, and a different one disputes a colleague's.`,
    rest > 0 && `It is not for the episode's ${count(rest, "other alert")}.`,
  ]
    .filter(Boolean)
    .join(" ");
}

/** @param {IncidentDetail} incident */
function recurringQuestion({ repeats, last_repeat: latest, kind }) {
  const others = kind ? `, and for like sensors of the kind ${kind}` : "";
  return html`
    <p class="reason">
      <strong>This has come ${count(repeats ?? 0, "time")}${latest && `, the latest at ${when(latest)}`}. Is it a fault?</strong>
      ${" "}One answer is for all its repeats. “Not real” keeps them quiet for this sensor${others}.
    </p>`;
}

/** @param {{incident?: IncidentDetail, onSaved: () => void}} props */
export function Answering({ incident, onSaved }) {
  const [notes, setNotes] = useState(/** @type {Record<string, string>} */ ({}));
  const note = notes[incident?.id ?? ""] ?? "";
  const episode = incident && sharedEpisode(incident);
  const last = answerOnItsWay() ?? state.undoable.at(-1);
  const isBusy = !incident || isPending(incident.episode);

  /** @param {boolean} isReal */
  async function answer(isReal) {
    if (!incident) return refuse("nothing is on the screen to answer");
    const { body, name } = targetOf(incident);
    const verdict = { id: incident.id, href: linkWith({}), isReal };
    const given = { ...body, label: isReal ? "anomaly" : "normal", note: note.trim() };
    const what = `“${isReal ? "real" : "not real"}” for ${name}`;
    if (await act(what, "verdicts", given, { target: incident.episode, verdict })) onSaved();
  }
  useKeys({ r: () => answer(true), n: () => answer(false), u: () => undo() });

  /** @param {{currentTarget: HTMLInputElement}} event */
  const type = (event) => setNotes({ ...notes, [incident?.id ?? ""]: event.currentTarget.value });
  const isAlone = Boolean(state.route.query.alone);
  return html`
    ${incident?.basis === "recurring" && recurringQuestion(incident)}
    <div class="row" hidden=${!state.route.argument}>
      <${WriteButton} kind="real" isBusy=${isBusy} onPress=${() => answer(true)}>Real<kbd>R</kbd><//>
      <${WriteButton} kind="not-real" isBusy=${isBusy} onPress=${() => answer(false)}>Not real<kbd>N</kbd><//>
      <input class="grows" aria-label="Note" placeholder="A note to keep" title="Enter or Escape gives the keys back" maxlength="2000" value=${note} onInput=${type} onKeyDown=${leaveOnEnter} />
      ${episode && html`<label><input type="checkbox" checked=${isAlone} onChange=${() => change({ alone: isAlone ? "" : "yes" })} /> Only this alert</label>`}
    </div>
    ${incident && html`<p><small>${scopeOf(incident)}</small></p>`}
    ${last && html`<p><${WriteButton} kind="quiet" onPress=${() => undo()}>Undo ${last.what}<kbd>U</kbd><//></p>`}`;
}
