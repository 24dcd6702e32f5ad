// What was done to a machine, and the account of a period.
import { act } from "../actions.js";
import { download } from "../downloads.js";
import { iso, titleOf, when } from "../format.js";
import { html } from "../html.js";
import { change } from "../route.js";
import { state } from "../store.js";
import { Card, soft } from "./basics.js";
import { Choice, TimeField } from "./fields.js";

const EVENTS = [
  ["", "Choose…"],
  ["overhaul", "An overhaul"],
  ["replaced", "A swapped sensor"],
  ["failure", "A failure"],
];

/** @param {MachineDetail} machine @param {LoggedEvent} logged */
function inWords({ group, sensors }, { event, sensor, ts }) {
  const swapped = titleOf(
    sensors.find((each) => each.sensor === sensor) ?? { sensor: sensor ?? "" },
  );
  const what = { overhaul: `the overhaul of ${group}`, failure: `the failure of ${group}` }[event];
  return `${what ?? `the swap of ${swapped}`} at ${when(ts)}`;
}

/** @param {{machine: MachineDetail}} props */
export function Logbook({ machine }) {
  const isSwap = state.route.query.event === "replaced";
  /** @param {SubmitEvent} submitted */
  async function log(submitted) {
    submitted.preventDefault();
    const { event, swapped, done } = state.route.query;
    const logged = {
      event,
      sensor: isSwap ? swapped : null,
      ts: done ?? iso(Math.floor(Date.now() / 1000)),
    };
    const what = inWords(machine, logged);
    if (!confirm(`Log ${what}? That cannot be taken back.`)) return;
    if (await act(what, "events", { group: machine.group, ...logged }, { target: machine.group }))
      change({ event: "", swapped: "", done: "" });
  }
  const sensors = machine.sensors
    .map((each) => [each.sensor, titleOf(each)])
    .sort((a, b) => a[1].localeCompare(b[1], [], { numeric: true }));
  return html`
    <${Card} title="Maintenance log">
      <form class="row fields" onSubmit=${log}>
        <${Choice} label="What happened" name="event" required choices=${EVENTS} />
        ${isSwap && html`<${Choice} label="Which sensor" name="swapped" required choices=${[EVENTS[0], ...sensors]} />`}
        <${TimeField} label="When, if not now" name="done" />
        <button>Log it</button>
      </form>
      ${
        machine.events.length
          ? html`<ul>${machine.events.map((each) => html`<li>Logged: ${inWords(machine, each)}.</li>`)}</ul>`
          : soft("Nothing is logged. An overhaul or a swap ends the anomalies that it has mended.")
      }
    <//>`;
}

export function PeriodReport() {
  /** @param {SubmitEvent} event */
  function get(event) {
    event.preventDefault();
    const { since, until } = state.route.query;
    download(
      "report",
      { since, until },
      `the report from ${when(since)} until ${until ? when(until) : "now"}`,
    );
  }
  return html`
    <${Card} title="The report of a period">
      <form class="row fields" onSubmit=${get}>
        <${TimeField} label="Report from" name="since" required />
        <${TimeField} label="Until, if not now" name="until" />
        <button>Download the report</button>
      </form>
      ${soft("One page for the whole fleet: the outlook, and each machine's incidents, faults and hours not watched.")}
    <//>`;
}
