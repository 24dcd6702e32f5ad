// The buttons and keys that answer the incident on the screen, and no other.
import { act, isPending, refuse, undo } from "../actions.js";
import { count, listed, titleOf, when } from "../format.js";
import { html } from "../html.js";
import { useKeys } from "../keys.js";
import { change, linkWith } from "../route.js";
import { state } from "../store.js";
import { useState } from "../vendor/hooks.js";
import { WriteButton } from "./basics.js";
import { episodeOf } from "./incidents.js";

/** @param {IncidentDetail} incident */
function targetOf(incident) {
  const episode = state.route.query.alone ? undefined : episodeOf(incident);
  if (!episode)
    return { body: { alert: incident.id }, name: `${titleOf(incident)}, ${when(incident.opened)}` };
  const sensors = [...new Set(episode.members?.map(titleOf))];
  const named =
    sensors.length < episode.sensors ? count(episode.sensors, "sensor") : listed(sensors);
  return {
    body: { episode: episode.id, as_of: episode.as_of },
    name: `${count(episode.incidents, "alert")} of ${named}`,
  };
}

/** @param {{incident?: IncidentDetail, onSaved: () => void}} props */
export function Answering({ incident, onSaved }) {
  const [notes, setNotes] = useState(/** @type {Record<string, string>} */ ({}));
  const note = notes[incident?.id ?? ""] ?? "";
  const episode = incident && episodeOf(incident);
  const last = state.undoable.at(-1);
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
  useKeys({ r: () => answer(true), n: () => answer(false), u: undo });

  /** @param {{currentTarget: HTMLInputElement}} event */
  const type = (event) => setNotes({ ...notes, [incident?.id ?? ""]: event.currentTarget.value });
  const isAlone = Boolean(state.route.query.alone);
  const answered = episode && !isAlone ? episode.incidents - episode.unanswered : 0;
  return html`
    <div class="row" hidden=${!state.route.argument}>
      <${WriteButton} kind="real" isBusy=${isBusy} onPress=${() => answer(true)}>Real<kbd>R</kbd><//>
      <${WriteButton} kind="not-real" isBusy=${isBusy} onPress=${() => answer(false)}>Not real<kbd>N</kbd><//>
      <input class="grows" aria-label="Note" placeholder="A note to keep with the answer" maxlength="2000" value=${note} onInput=${type} />
      ${episode && html`<label><input type="checkbox" checked=${isAlone} onChange=${() => change({ alone: isAlone ? "" : "yes" })} /> Only this alert</label>`}
    </div>
    ${incident && html`<p><small>An answer is for ${targetOf(incident).name}.${answered > 0 && ` ${answered} of them ${answered > 1 ? "have" : "has"} an answer already, and a different one disputes a colleague's.`}</small></p>`}
    ${last && html`<p><${WriteButton} kind="quiet" onPress=${undo}>Undo ${last.what}<kbd>U</kbd><//></p>`}`;
}
