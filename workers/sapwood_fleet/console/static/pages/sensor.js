// One sensor: its past, what would alert next, its rules and its incidents.
import { act, refuse } from "../actions.js";
import {
  isClock,
  limitsInWords,
  parseLength,
  parseTime,
  roundedOutward,
  seconds,
  sentence,
  spanAhead,
  titleOf,
  when,
} from "../format.js";
import { html } from "../html.js";
import { Card, nameLink, soft, WriteButton, waiting } from "../parts/basics.js";
import { labelled } from "../parts/fields.js";
import { IncidentList } from "../parts/incidents.js";
import { askedRange, PLOT_EVERY } from "../parts/plots.js";
import { Readings } from "../parts/readings.js";
import { RuleList } from "../parts/rules.js";
import { decimalsOf, digits } from "../plot.js";
import { link, linkWith } from "../route.js";
import { useServer } from "../server.js";
import { state, user } from "../store.js";
import { useMemo, useState } from "../vendor/hooks.js";
import { stateTags } from "./fleet.js";

const MOST_NEIGHBOURS = 24;

/** @param {Named} about @param {string} ts @param {boolean} isMissed */
function mark(about, ts, isMissed) {
  const what = `${isMissed ? "a" : "taking back your"} mark of a missed fault on ${titleOf(about)} at ${when(ts, "medium")}`;
  act(what, "verdicts", { sensor: about.sensor, ts, label: isMissed ? "anomaly" : "retract" });
}

/** @param {{about: Named, marks: Mark[]}} props */
function MarkList({ about, marks }) {
  return (
    marks.length > 0 &&
    html`
    <h2>Marked as missed</h2>
    ${marks.map(
      (each) => html`
      <div class="row rule" key=${each.ts + each.by}>
        <span>
          <a href=${linkWith({ at: each.ts, why: "", from: "", to: "" })}>${when(each.ts, "medium")}</a>, by ${each.by || "someone"}${each.note && `: “${each.note}”`}.${" "}
          <span class="soft">${each.effect ? sentence(each.effect) : "Nothing has been learned from it yet."}</span>
        </span>
        ${each.by === user() && html`<${WriteButton} label="Unmark ${when(each.ts, "medium")}" onPress=${() => mark(about, each.ts, false)}>Unmark<//>`}
      </div>`,
    )}`
  );
}

/** @param {{sensor: SensorDetail, decimals?: number}} props */
function NextReading({ sensor, decimals }) {
  const { next, unit } = sensor;
  const ranges = roundedOutward(next.alerts, decimals).map((each) => limitsInWords(each, unit));
  const [low, high] = next.limits?.map((each) => digits(each, decimals)) ?? [];
  const last = `${digits(next.last_value, decimals)} ${unit ?? ""}`.trim();
  return html`
    <p class="reason">${ranges.join("; ") || "no value"}</p>
    ${soft(`The last was ${last}, at ${when(next.last_ts)}.${sensor.group && " This holds if the rest of its group read as they last did."}`)}
    ${sensor.muted && soft("A rule silences it just now.")}
    ${next.has_open_incident && soft("An anomaly is open, so only a worse fault would alert anew.")}
    ${!next.has_open_incident && sensor.state === "incident" && soft("An incident is open. A reading that belongs to it, such as a repeat, raises no new alert.")}
    ${sensor.has_baseline && soft(low ? `That counts its machine's baseline, whose alert may blame another of its sensors. Two readings in a row outside ${low} to ${high} are a fault too.` : "Its machine's baseline would not judge this reading.")}`;
}

/** @param {{about: Named}} props */
function Muting({ about }) {
  const [length, setLength] = useState("1h");
  function mute() {
    const span = parseLength(length)
      ? { hours: parseLength(length) / 3600 }
      : { until: isClock(length) ? spanAhead("", length).end : parseTime(length) };
    if (!(span.hours || span.until))
      return refuse("type a length such as 90m or 3d, or a time such as 2026-03-01 08:00");
    act(`a mute of ${titleOf(about)}`, "mutes", { sensor: about.sensor, ...span });
  }
  /** @param {{currentTarget: HTMLInputElement}} event */
  const type = (event) => setLength(event.currentTarget.value);
  /** @param {KeyboardEvent} event */
  const enter = (event) => event.key === "Enter" && !event.repeat && mute();
  return html`
    <div class="row fields">
      ${labelled("Mute for, or until", html`<input value=${length} onInput=${type} onKeyDown=${enter} />`)}
      <${WriteButton} onPress=${mute}>Mute anomalies and silences<//>
      <a href=${link("rules", `sensor ${about.sensor}`)}>Write a rule</a>
    </div>`;
}

export function SensorPage() {
  const name = state.route.argument;
  /** @type {Answer<SensorDetail>} */
  const answer = useServer("sensor", { name });
  /** @type {Answer<Evidence>} */
  const readings = useServer(
    "readings",
    { sensor: name, ...askedRange() },
    { every: PLOT_EVERY, about: name },
  );
  /** @type {Answer<{marks: Mark[]}>} */
  const { data: { marks } = { marks: [] } } = useServer("marks", { sensor: name });
  const sensor = answer.data;
  const decimals = useMemo(() => decimalsOf(readings.data?.readings ?? []), [readings.data]);
  const about = sensor ?? { sensor: name };
  /** @param {Point} reading */
  function marking([ts]) {
    const isOwn = marks.some((each) => seconds(each.ts) === seconds(ts) && each.by === user());
    return html`<${WriteButton} kind=${isOwn ? "" : "real"} onPress=${() => mark(about, ts, !isOwn)}>${isOwn ? "Unmark" : "Mark as missed"}<//>`;
  }
  const neighbours = sensor?.neighbours
    .slice(0, MOST_NEIGHBOURS)
    .map((each, at) => nameLink("sensor", each, sensor.neighbour_names[at]));
  const facts =
    sensor &&
    [
      sensor.name && name,
      sensor.kind && nameLink("kind", sensor.kind),
      sensor.group && nameLink("group", sensor.group),
      sensor.has_baseline && nameLink("machine", sensor.group || name, "its machine's health"),
    ].flatMap((each) => (each ? [each, " · "] : []));
  return html`
    <section class="card">
      <h1>${titleOf(about)}${sensor && stateTags(sensor)}</h1>
      <p class="soft">${sensor && [facts, `forest ${sensor.forest.id}, version ${sensor.forest.version}`]}</p>
      <${Readings} about=${about} answer=${readings} flags=${marks.map((each) => each.ts)} actions=${marking} />
      <${MarkList} about=${about} marks=${marks} />
    </section>
    <div class="thirds">
      <${Card} title="The next reading would alert at">${sensor ? html`<${NextReading} sensor=${sensor} decimals=${decimals} />` : waiting(answer)}<//>
      <${Card} title="Rules">
        ${sensor ? html`<${RuleList} rules=${sensor.rules} isOfSensor />` : waiting(answer)}
        <${Muting} about=${about} />
      <//>
      <${Card} title="Some neighbours, which share its forest">
        ${neighbours ? (neighbours.length ? html`<div class="row names">${neighbours}</div>` : soft("None has been sampled yet.")) : waiting(answer)}
      <//>
    </div>
    <${IncidentList} filters=${{ sensor: name }} />`;
}
