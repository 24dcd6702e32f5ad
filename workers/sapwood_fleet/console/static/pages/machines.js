// Machines by their health, and the page of one.
import { inZone, iso, titleOf } from "../format.js";
import { html } from "../html.js";
import {
  Card,
  nameLink,
  Pager,
  sensorLink,
  soft,
  Table,
  tag,
  waiting,
  warnings,
} from "../parts/basics.js";
import { Declaring } from "../parts/declaring.js";
import { IncidentList } from "../parts/incidents.js";
import { askedRange, PLOT_EVERY, Plots, RangeBar, viewWithin, zoomTo } from "../parts/plots.js";
import { captionOf, viewOf } from "../plot.js";
import { change, link } from "../route.js";
import { useServer } from "../server.js";
import { state } from "../store.js";

const PAGE = 50;
const CONTRIBUTORS = 4;

export function Machines() {
  /** @type {Answer<{machines: Machine[]}>} */
  const answer = useServer("machines");
  /** @type {Answer<Overview>} */
  const { data: overview } = useServer("overview", { limit: PAGE }, { every: PLOT_EVERY });
  if (!answer.data) return waiting(answer);
  const { machines } = answer.data;
  const offset = Number(state.route.query.offset) || 0;
  const rows = machines
    .slice(offset, offset + PAGE)
    .map((each) => [
      nameLink("machine", each.group),
      tag(each.state),
      each.health?.toFixed(2),
      inZone(each.sentence),
    ]);
  const others =
    overview?.groups.filter(({ name }) => name && !machines.some((each) => each.group === name)) ??
    [];
  return html`
    <section class="card">
      <h1>Machines, the least healthy first</h1>
      ${
        machines.length
          ? html`<${Table} header=${["Machine", "State", "Health", "Latest"]} rows=${rows} /><${Pager} total=${machines.length} size=${PAGE} thing="machine" />`
          : soft(
              "No group has a baseline yet. Open one, and drag over a stretch in which it was healthy.",
            )
      }
    </section>
    ${
      others.length > 0 &&
      html`
      <${Card} title="Groups without a baseline">
        <div class="row names">${others.map(({ name }) => nameLink("machine", name))}</div>
        ${(overview?.group_count ?? 0) > PAGE && html`<p><a href=${link("fleet")}>All groups</a></p>`}
      <//>`
    }`;
}

/** @param {MachineDetail} machine @param {MachineSensor[]} sensors @returns {Chart[]} */
function chartsOf({ baseline, trace }, sensors) {
  const { start, end } = state.route.query;
  /** @type {Shade[]} */
  const shades = (baseline?.stretches ?? []).map((each) => ({
    span: [each.from, each.until],
    colour: "green",
    isStrip: true,
  }));
  if (start && end) shades.push({ span: [start, end], colour: "chosen" });
  const charts = sensors.map(({ readings = [], ...each }) => {
    const aside = each.is_input
      ? ", an input"
      : each.furthest === null
        ? ""
        : `, up to ${each.furthest.toFixed(2)} of its limit`;
    const drawing = { ...each, readings };
    return { caption: captionOf(drawing) + aside, drawing, height: 130, shades };
  });
  return trace.length
    ? [{ caption: "Health, where 1 is the limit", health: trace, height: 200, shades }, ...charts]
    : charts;
}

/** @param {{machine: MachineDetail}} props */
function MachinePlots({ machine }) {
  const { start, end, all } = state.route.query;
  const drawable = machine.sensors.filter((each) => each.readings?.length);
  const drawn = all ? drawable : drawable.slice(0, CONTRIBUTORS);
  const others = machine.sensors.filter((each) => !drawn.includes(each));
  const view = viewWithin(viewOf([machine.trace, ...drawable.map((each) => each.readings ?? [])]));
  /** @param {View} stretch */
  const choose = ([first, last]) =>
    change({ start: iso(Math.floor(Math.max(first, view[0]))), end: iso(Math.floor(last)) });
  const legend =
    machine.baseline &&
    "A sensor's grey band is what was healthy. Grey in the health is where the baseline abstained, and the green strip was declared healthy. ";
  return html`
    <${Plots} label="The health and sensors of ${machine.group}" view=${view} onZoom=${zoomTo} onDrag=${choose}
      charts=${() => chartsOf(machine, drawn)} inputs=${[machine, start, end, all]} />
    <small>${legend}Drag over a stretch to declare it healthy, or to zoom to it.</small>
    <${RangeBar} view=${view} />
    ${
      others.length > 0 &&
      html`
      <div class="row names">
        <span class="soft">Not drawn:</span>${others.toSorted((a, b) => titleOf(a).localeCompare(titleOf(b))).map(sensorLink)}
        ${drawable.length > drawn.length && html`<button onClick=${() => change({ all: "yes" })}>Draw ${drawable.length - drawn.length} more</button>`}
      </div>`
    }`;
}

export function MachinePage() {
  const group = state.route.argument;
  /** @type {Answer<MachineDetail>} */
  const answer = useServer(
    "machine",
    { group, ...askedRange() },
    { every: PLOT_EVERY, about: group },
  );
  const machine = answer.data;
  const baseline = machine?.baseline;
  return html`
    <section class="card">
      <h1>${group}${machine && (baseline ? tag(machine.state) : tag("count", "no baseline"))}</h1>
      ${
        baseline &&
        html`
        <p class="reason">${inZone(machine.sentence)}</p>
        <p class="soft">
          ${inZone(baseline.coverage)} This is version ${baseline.version}.${" "}
          ${machine.abstained ? `It abstained for ${Math.round(100 * machine.abstained)}% of the latest rows.` : ""}
        </p>
        ${warnings(baseline.warnings)}`
      }
      ${machine ? html`<${MachinePlots} machine=${machine} />` : waiting(answer)}
    </section>
    ${machine && html`<${Declaring} machine=${machine} />`}
    <${IncidentList} filters=${{ group }} per="episode" />`;
}
