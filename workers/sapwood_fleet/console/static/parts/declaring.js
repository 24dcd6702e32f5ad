// Declaring time healthy. It is the URL's `start` and `end`, less the `gaps` of a suggestion, and is
// previewed before it is saved.
import { act, isPending } from "../actions.js";
import { count, inZone, seconds, titleOf, when } from "../format.js";
import { html } from "../html.js";
import { change } from "../route.js";
import { useServer } from "../server.js";
import { state } from "../store.js";
import { useState } from "../vendor/hooks.js";
import { Card, soft, WriteButton, warnings } from "./basics.js";
import { TimeField } from "./fields.js";
import { Plots, zoomTo } from "./plots.js";

const MOST_LISTED = 10;

/** @typedef {{group: string, stretches: Stretch[], inputs: string[]}} Declared */

export const UNDECLARED = { start: "", end: "", gaps: "", previewed: "" };

/** @returns {Stretch[]} those that the URL has chosen */
export function chosenStretches() {
  const { start, end, gaps } = state.route.query;
  const edges = start && end ? [start, ...(gaps ? gaps.split(",") : []), end] : [];
  return edges.flatMap((from, at) => (at % 2 ? [] : [{ from, until: edges[at + 1] }]));
}

/** @param {Stretch[]} stretches */
const inWords = (stretches) =>
  `from ${when(stretches[0].from)} until ${when(stretches[stretches.length - 1].until)}${stretches.length > 1 ? `, less ${count(stretches.length - 1, "spell")}` : ""}`;

/** @param {MachineDetail} machine @returns {Declared} */
function declared({ group, sensors }) {
  const { query } = state.route;
  const inputs = sensors.filter(
    (each) =>
      each.is_always_input || (query[`input:${each.sensor}`] ?? (each.is_input && "yes")) === "yes",
  );
  return {
    group,
    stretches: chosenStretches(),
    inputs: inputs.map((each) => each.sensor).sort(),
  };
}

/** @param {{body: Declared, replaces: MachineDetail["baseline"]}} props */
function Preview({ body, replaces }) {
  /** @type {Answer<BaselinePreview>} */
  const answer = useServer("baselines/preview", {}, { body, every: Infinity });
  const found = answer.data;
  if (!found)
    return answer.error
      ? warnings([answer.error])
      : soft("Fitting it, and judging the readings since…");
  const shades = [
    ...body.stretches.map(({ from, until }) => ({
      span: [from, until],
      colour: "green",
      isStrip: true,
    })),
    ...found.incidents.map((span) => ({ span, colour: "span" })),
  ];
  async function save() {
    const what = `the baseline of ${body.group}, healthy ${inWords(body.stretches)}`;
    if (await act(what, "baselines", body, { target: body.group })) change(UNDECLARED);
  }
  return html`
    <p class="reason">It would have raised ${count(found.incidents.length, "incident")} since.</p>
    <ul>${found.incidents.slice(0, MOST_LISTED).map(([start, end]) => html`<li>${when(start)} ${end ? `until ${when(end)}` : "on, and still open"}</li>`)}</ul>
    <${Plots} label="Its health under this baseline" inputs=${[found]} charts=${() => [{ caption: "Health under this baseline", health: found.health, height: 180, shades }]} />
    ${soft(inZone(found.coverage))}
    ${warnings(found.warnings)}
    <p class="row">
      <${WriteButton} kind="not-real" isBusy=${isPending(body.group)} onPress=${save}>Save this baseline<//>
      ${replaces && html`<span class="soft">${replaces.class ? `It judges this machine in place of the class ${replaces.class}, which gives the time left.` : `It replaces version ${replaces.version}, and keeps ${count(found.kept_verdicts, "verdict")}.`}</span>`}
    </p>`;
}

/** @param {{machine: MachineDetail, inputs: string[]}} props */
function Suggestions({ machine, inputs }) {
  const body = { group: machine.group, inputs };
  /** @type {Answer<{suggestions: {stretches: Stretch[], said: string[]}[]}>} */
  const answer = useServer("baselines/suggestions", {}, { body, every: Infinity });
  if (!answer.data)
    return answer.error ? warnings([answer.error]) : soft("Looking through its readings…");
  /** @param {Stretch[]} stretches */
  function take(stretches) {
    const edges = stretches.flatMap(({ from, until }) => [from, until]);
    change({ start: edges[0], end: edges.at(-1), gaps: edges.slice(1, -1).join() });
    change({ previewed: JSON.stringify(declared(machine)) });
  }
  return html`
    ${soft("These stretches look steady, the best first. Only you can say that the machine was healthy then: one that was always faulty looks steady too.")}
    ${answer.data.suggestions.map(
      ({ stretches, said }) => html`
      <div class="why">
        <button onClick=${() => take(stretches)}>Try the time ${inWords(stretches)}</button>
        <ul>${said.map((each) => html`<li>${inZone(each)}</li>`)}</ul>
      </div>`,
    )}`;
}

/** @param {{machine: MachineDetail}} props */
export function Declaring({ machine }) {
  const [isSuggesting, setSuggesting] = useState(false);
  const body = declared(machine);
  const { inputs } = body;
  const { start: from, end: until, gaps } = state.route.query;
  /** @param {Query} query */
  const setTime = (query) => change({ ...query, gaps: "" });
  /** @param {SubmitEvent} event */
  function preview(event) {
    event.preventDefault();
    change({ previewed: JSON.stringify(declared(machine)) });
  }
  const choices = machine.sensors
    .toSorted((a, b) => titleOf(a).localeCompare(titleOf(b), [], { numeric: true }))
    .map((each) => {
      const isInput = inputs.includes(each.sensor);
      const toggle = () => change({ [`input:${each.sensor}`]: isInput ? "no" : "yes" });
      return html`<label key=${each.sensor}><input type="checkbox" checked=${isInput} disabled=${each.is_always_input} onChange=${toggle} /> ${titleOf(each)}</label>`;
    });
  return html`
    <${Card} title="Declare a stretch healthy">
      <form onSubmit=${preview}>
        <div class="row fields">
          <${TimeField} label="Healthy from" name="start" onSet=${setTime} required />
          <${TimeField} label="Healthy until" name="end" onSet=${setTime} required />
          <button>See what would have alerted</button>
          ${from && until && html`<button type="button" onClick=${() => zoomTo([seconds(from), seconds(until)])}>Zoom to it</button>`}
          <button type="button" aria-expanded=${isSuggesting} onClick=${() => setSuggesting(!isSuggesting)}>Suggest stretches</button>
        </div>
        ${gaps && soft(`The suggestion leaves out ${count(body.stretches.length - 1, "spell")} between those times.`)}
        ${
          from || until || isSuggesting
            ? html`<fieldset><legend>Inputs, which the machine does not control. They are never blamed for disagreeing with it</legend><div class="row names">${choices}</div></fieldset>`
            : soft("Drag over a stretch in any plot, or type its times.")
        }
      </form>
      ${isSuggesting && html`<${Suggestions} machine=${machine} inputs=${inputs} />`}
      ${state.route.query.previewed === JSON.stringify(body) && html`<${Preview} body=${body} replaces=${machine.baseline} />`}
    <//>`;
}
