// One machine: how it stands, its plots, its baseline and its log.
import { inZone, iso, listed, titleOf } from "../format.js";
import { html } from "../html.js";
import { sensorLink, soft, tag, waiting, warnings } from "../parts/basics.js";
import { chosenStretches, Declaring } from "../parts/declaring.js";
import { IncidentList } from "../parts/incidents.js";
import { Logbook, PeriodReport } from "../parts/logbook.js";
import { askedRange, PLOT_EVERY, Plots, RangeBar, viewWithin, zoomTo } from "../parts/plots.js";
import { Versions } from "../parts/versions.js";
import { captionOf, viewOf } from "../plot.js";
import { change } from "../route.js";
import { useServer } from "../server.js";
import { state } from "../store.js";
import { timeLeft } from "./machines.js";

const CONTRIBUTORS = 4;

/** @param {MachineDetail} machine @param {MachineSensor[]} sensors @returns {Chart[]} */
function chartsOf({ baseline, trace, blamed }, sensors) {
  /** @type {Shade[]} */
  const shades = (baseline?.stretches ?? []).map((each) => ({
    span: [each.from, each.until],
    colour: "green",
    isStrip: true,
  }));
  for (const { from, until } of chosenStretches())
    shades.push({ span: [from, until], colour: "chosen" });
  const charts = sensors.map(({ readings = [], ...each }) => {
    const aside = each.is_input
      ? ", an input"
      : each.furthest === null
        ? ""
        : `, up to ${each.furthest.toFixed(2)} of its limit`;
    const drawing = { ...each, readings };
    return {
      caption:
        captionOf(drawing) +
        (blamed.some((it) => it.sensor === each.sensor) ? ", to blame" : "") +
        aside,
      drawing,
      height: 130,
      shades,
    };
  });
  return trace.length
    ? [{ caption: "Health, where 1 is the limit", health: trace, height: 200, shades }, ...charts]
    : charts;
}

/** @param {{machine: MachineDetail, isLoading: boolean}} props */
function MachinePlots({ machine, isLoading }) {
  const { start, end, gaps, all, sensor } = state.route.query;
  const drawable = machine.sensors.filter((each) => each.readings?.length);
  const drawn = all ? drawable : drawable.slice(0, CONTRIBUTORS);
  const others = machine.sensors.filter((each) => !drawn.includes(each));
  const view = viewWithin(viewOf([machine.trace, ...drawable.map((each) => each.readings ?? [])]));
  /** @param {View} stretch */
  const choose = ([first, last]) =>
    change({
      start: iso(Math.floor(Math.max(first, view[0]))),
      end: iso(Math.floor(last)),
      gaps: "",
    });
  const legend =
    machine.baseline &&
    "A sensor's grey band is what was healthy. Health from before the baseline was saved is worked out from the readings. Grey in the health is where the baseline abstained, and the green strip was declared healthy. ";
  return html`
    <${Plots} label="The health and sensors of ${machine.group}" view=${view} onZoom=${zoomTo} onDrag=${choose}
      charts=${() => chartsOf(machine, drawn)} inputs=${[machine, start, end, gaps, all]} />
    <small>${legend}Drag over a stretch to declare it healthy, or to zoom to it.</small>
    <${RangeBar} view=${view} />
    <div class="row names"><span class="soft">Drawn:</span>${drawn.map(sensorLink)}</div>
    ${
      others.length > 0 &&
      html`
      <div class="row names">
        <span class="soft">Not drawn:</span>
        ${others.toSorted((a, b) => titleOf(a).localeCompare(titleOf(b), [], { numeric: true })).map(undrawn)}
        ${drawable.length > drawn.length && html`<button onClick=${() => change({ all: "yes" })}>Draw ${drawable.length - drawn.length} more</button>`}
      </div>`
    }
    ${sensor && !machine.sensors.find((each) => each.sensor === sensor)?.readings && !isLoading && soft(`${sensor} has no readings in this time.`)}`;
}

/** @param {MachineSensor} sensor */
const undrawn = (sensor) => html`
  <span key=${sensor.sensor}>
    ${sensorLink(sensor)}${" "}
    <button class="quiet" aria-label="Draw ${titleOf(sensor)}" onClick=${() => change({ sensor: sensor.sensor })}>Draw</button>
  </span>`;

/** @param {{machine: MachineDetail}} props */
function Standing({ machine }) {
  const { group, baseline, blamed, outlook, abstained } = machine;
  if (!baseline) return html`<h1>${group}${tag("count", "no baseline")}</h1>`;
  const culprits = blamed.length > 0 && `: ${listed(blamed.map((each) => each.name))} to blame`;
  return html`
    <h1>${group}${culprits}${machine.has_failed ? tag("unhealthy", "failed") : tag(machine.state)}</h1>
    ${machine.has_failed && soft("A failure was logged, so it is out of service until it is overhauled or reports again.")}
    ${machine.is_renewed && soft("Its last row is from before its latest overhaul or swap, so this is how it stood until then.")}
    <p class="reason">${inZone(machine.sentence)}</p>
    ${outlook?.time_left != null && html`<p class="reason">Time left: ${timeLeft(outlook)}.</p>`}
    <p class="soft">
      ${inZone(baseline.coverage)} This is version ${baseline.version}.${" "}
      ${abstained ? `It abstained for ${Math.round(100 * abstained)}% of the latest rows.` : ""}
    </p>
    ${warnings(baseline.warnings)}`;
}

export function MachinePage() {
  const group = state.route.argument;
  const { sensor } = state.route.query;
  const options = { every: PLOT_EVERY, about: group };
  /** @type {Answer<MachineDetail>} */
  const answer = useServer("machine", { group, sensor, ...askedRange() }, options);
  // How it stands now does not depend on the time that is drawn.
  /** @type {Answer<MachineDetail>} */
  const { data: present } = useServer("machine", { group, sensor }, options);
  const machine = answer.data;
  return html`
    <section class="card">
      ${present ? html`<${Standing} machine=${present} />` : html`<h1>${group}</h1>`}
      ${machine ? html`<${MachinePlots} machine=${machine} isLoading=${answer.isLoading} />` : waiting(answer)}
    </section>
    ${machine && html`<${Declaring} machine=${machine} />`}
    ${present?.baseline && html`<${Versions} group=${group} baseline=${present.baseline} />`}
    ${present && html`<${Logbook} machine=${present} />`}
    <${IncidentList} filters=${{ group }} per="episode" />
    <${PeriodReport} />`;
}
