// Declaring a stretch healthy. It is the URL's `start` and `end`, and is previewed before it is saved.
import { act, isPending } from "../actions.js";
import { count, inZone, seconds, titleOf, when } from "../format.js";
import { html } from "../html.js";
import { change } from "../route.js";
import { useServer } from "../server.js";
import { state } from "../store.js";
import { Card, soft, WriteButton, warnings } from "./basics.js";
import { TimeField } from "./fields.js";
import { Plots, zoomTo } from "./plots.js";

const MOST_LISTED = 10;

/** @typedef {{group: string, from: string, until: string, inputs: string[]}} Declared */

/** @param {MachineDetail} machine @returns {Declared} */
function declared({ group, sensors }) {
  const { query } = state.route;
  const inputs = sensors.filter(
    (each) =>
      each.is_always_input || (query[`input:${each.sensor}`] ?? (each.is_input && "yes")) === "yes",
  );
  return {
    group,
    from: query.start,
    until: query.end,
    inputs: inputs.map((each) => each.sensor).sort(),
  };
}

/** @param {{body: Declared, replaces?: number}} props */
function Preview({ body, replaces }) {
  /** @type {Answer<BaselinePreview>} */
  const answer = useServer("baselines/preview", {}, { body, every: Infinity });
  const found = answer.data;
  if (!found)
    return answer.error
      ? warnings([answer.error])
      : soft("Fitting it, and judging the readings since…");
  const shades = [
    { span: [body.from, body.until], colour: "green", isStrip: true },
    ...found.incidents.map((span) => ({ span, colour: "span" })),
  ];
  async function save() {
    const what = `the baseline of ${body.group}, healthy from ${when(body.from)} until ${when(body.until)}`;
    if (await act(what, "baselines", body, { target: body.group }))
      change({ start: "", end: "", previewed: "" });
  }
  return html`
    <p class="reason">It would have raised ${count(found.incidents.length, "incident")} since.</p>
    <ul>${found.incidents.slice(0, MOST_LISTED).map(([start, end]) => html`<li>${when(start)} ${end ? `until ${when(end)}` : "on, and still open"}</li>`)}</ul>
    <${Plots} label="Its health under this baseline" inputs=${[found]} charts=${() => [{ caption: "Health under this baseline", health: found.health, height: 180, shades }]} />
    ${soft(inZone(found.coverage))}
    ${warnings(found.warnings)}
    <p class="row">
      <${WriteButton} kind="not-real" isBusy=${isPending(body.group)} onPress=${save}>Save this baseline<//>
      ${replaces && html`<span class="soft">It replaces version ${replaces}.</span>`}
    </p>`;
}

/** @param {{machine: MachineDetail}} props */
export function Declaring({ machine }) {
  const body = declared(machine);
  const { from, until, inputs } = body;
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
          <${TimeField} label="Healthy from" name="start" required />
          <${TimeField} label="Healthy until" name="end" required />
          <button>See what would have alerted</button>
          ${from && until && html`<button type="button" onClick=${() => zoomTo([seconds(from), seconds(until)])}>Zoom to it</button>`}
        </div>
        ${
          from || until
            ? html`<fieldset><legend>Inputs, which the machine does not control and which are never blamed</legend><div class="row names">${choices}</div></fieldset>`
            : soft("Drag over a stretch in any plot, or type its times.")
        }
      </form>
      ${state.route.query.previewed === JSON.stringify(body) && html`<${Preview} body=${body} replaces=${machine.baseline?.version} />`}
    <//>`;
}
