// One incident: what it says, its plot, its episode and its history.
import { act } from "../actions.js";
import { count, inZone, titleOf, when } from "../format.js";
import { html } from "../html.js";
import { useServer } from "../server.js";
import { state, user } from "../store.js";
import { useEffect, useState } from "../vendor/hooks.js";
import { nameLink, sensorLink, soft, tag, WriteButton } from "./basics.js";
import { episodeOf, episodeTags, IncidentRow, ownTags } from "./incidents.js";
import { askedRange, PLOT_EVERY } from "./plots.js";
import { Readings } from "./readings.js";

const STEPPED_PAST = 150;
const SAID = {
  anomaly: "answered real",
  normal: "answered not real",
  retract: "took the answer back",
};

/** @param {{incident: IncidentDetail}} props */
export function IncidentHeading({ incident }) {
  const episode = episodeOf(incident);
  const [first] = incident.alerts;
  const offer = incident.spared ? "suppressed" : incident.type === "question" && "question";
  const title = [sensorLink(incident), tag(offer), ownTags(incident)];
  const isOfMachine = first.basis === "baseline";
  const place = incident.group || (isOfMachine && incident.sensor);
  const repeated = incident.last_repeat && `last repeated ${when(incident.last_repeat)}`;
  const facts = [when(incident.opened), repeated, incident.name && incident.sensor, incident.kind]
    .filter(Boolean)
    .join(" · ");
  return html`
    ${
      episode && episode.sensors > 1
        ? html`
          <h1>${episode.sentence}${episodeTags(episode, incident)}</h1>
          <p class="soft">The episode began ${when(episode.opened)}${episode.groups > 1 && `, and spans ${count(episode.groups, "group")} and ${count(episode.kinds, "kind")}`}. What follows is of one of its alerts.</p>
          <h2>${title}</h2>`
        : html`<h1>${title}</h1>`
    }
    <p class="soft">${facts}${place && [" · ", nameLink(isOfMachine ? "machine" : "group", place)]}</p>
    <p class="reason">${incident.basis === "recurring" && "When it opened: "}${inZone(incident.reason)}</p>`;
}

/** @param {{incident: IncidentDetail}} props */
function History({ incident }) {
  const isOffered = incident.spared || incident.type === "question";
  const steps = [
    ...(isOffered ? [] : incident.alerts).map((each) => [
      each.ts,
      each.status === "firing"
        ? "Opened"
        : `Ended as ${each.ending ?? "recovered"}: ${inZone(each.reason)}`,
    ]),
    ...incident.verdicts.map((each) => [
      each.at,
      `${each.by || "Someone"} ${SAID[each.label]}${each.note ? `: “${each.note}”` : ""}`,
    ]),
  ];
  const own = incident.verdicts.findLast((each) => each.by === user());
  const what = `taking back your answer for ${titleOf(incident)}, ${when(incident.opened)}`;
  return (
    steps.length > 0 &&
    html`
    <h2>History</h2>
    <ul>${steps.map(([at, text]) => html`<li><span class="soft">${when(at)}</span> ${text}</li>`)}</ul>
    ${
      own &&
      own.label !== "retract" &&
      html`
      <p><${WriteButton} kind="quiet" onPress=${() => act(what, "verdicts", { alert: incident.id, label: "retract" })}>Take back my answer on this alert<//></p>`
    }`
  );
}

/** @param {{incident: IncidentDetail, linkTo: (id: string, isAlone: boolean) => string}} props */
export function IncidentBody({ incident, linkTo }) {
  const [isLookedAt, setLookedAt] = useState(false);
  useEffect(() => {
    const timer = setTimeout(setLookedAt, STEPPED_PAST, true);
    return () => clearTimeout(timer);
  }, []);
  /** @type {Answer<Evidence>} */
  const evidence = useServer(isLookedAt && `incidents/${incident.id}/evidence`, askedRange(), {
    every: PLOT_EVERY,
    about: incident.id,
  });
  const { incidents = 0, members = [] } = episodeOf(incident) ?? {};
  const alike = evidence.data?.alike ?? [];
  const [{ forest, basis }] = incident.alerts;
  return html`
    <${Readings} about=${incident} answer=${evidence} />
    ${
      members.length > 0 &&
      html`
      <h2>Its ${count(incidents, "alert")}, the first at the top</h2>
      <div class="inset">
        ${members.map((each) => html`<${IncidentRow} key=${each.id} incident=${each} href=${linkTo(each.id, Boolean(state.route.query.alone))} isChosen=${each.id === incident.id} />`)}
      </div>
      ${members.length < incidents && soft(`The first ${members.length} are listed. The inbox's CSV has them all.`)}`
    }
    ${
      alike.length > 0 &&
      html`
      <h2>The most alike before it</h2>
      <div class="inset">${alike.map((each) => html`<${IncidentRow} key=${each.id} incident=${each} />`)}</div>`
    }
    <${History} incident=${incident} />
    ${forest.id && html`<small>Judged by ${basis === "baseline" ? "its machine's baseline" : `the forest ${forest.id}`}, version ${forest.version}.</small>`}`;
}
