import { api, count, el, fill, groupLink, seconds, sensorLink, tag, when } from "./common.js";
import { evidencePanel } from "./evidence.js";

const MOST_PLOTS = 4;
const SAID = { anomaly: "answered real", normal: "answered not real", retract: "took the answer back" };

export function incidentRow(incident, attributes = {}) {
  const isShared = incident.event?.incidents > 1;
  return el(
    "a.incident",
    { href: `#/incident/${incident.id}`, ...attributes },
    el("strong", {}, isShared ? incident.group || "The fleet" : incident.sensor),
    isShared && el("span.tag", {}, count(incident.event.incidents, "alert")),
    !["anomaly", "question"].includes(incident.type) && tag(incident.type),
    incident.type !== "question" && (isShared ? incident.event.open > 0 : incident.status === "firing") && tag("firing"),
    tag(incident.answer),
    el("small", {}, `${when(incident.opened)} · ${isShared ? incident.event.sentence : incident.reason}`),
  );
}

// The panel outlives redraws of the same incident, so that its readings are fetched only when there is more to show.
function panelFor(node, incident) {
  const key = [incident.id, incident.status, Math.min(incident.event?.incidents ?? 1, MOST_PLOTS)].join();
  if (node.panelKey !== key) {
    const alike = el("div");
    const onLoad = (found) => fill(alike, found.alike.length > 0 && [el("h2", {}, "The most alike before it"), el("div.inset", {}, found.alike.map((each) => incidentRow(each)))]);
    const load = (range) => api(`incidents/${incident.id}/evidence`, range);
    [node.panelKey, node.panel, node.alike] = [key, evidencePanel(load, { focus: seconds(incident.opened), onLoad }), alike];
  }
  return node.panel.node;
}

export function showIncident(node, incident, buttons) {
  const [first] = incident.alerts;
  const event = incident.event?.incidents > 1 && incident.event;
  const isOffered = incident.spared || incident.type === "question";
  const history = [
    ...(isOffered ? [] : incident.alerts).map((alert) => [alert.ts, alert.status === "firing" ? "Opened" : `Ended: ${alert.reason}`]),
    ...incident.verdicts.map((verdict) => [verdict.at, `${verdict.by || "Someone"} ${SAID[verdict.label]}`]),
  ];
  const title = [sensorLink(incident.sensor), tag(incident.spared ? "suppressed" : incident.type), !isOffered && tag(incident.status), tag(incident.answer)];
  const members = event && [
    el("h2", {}, `Its ${count(event.incidents, "alert")}, the first at the top`),
    el("div.inset", {}, event.members.map((each) => incidentRow(each, { "aria-current": each.id === incident.id }))),
  ];
  fill(
    node,
    event && el("h1", {}, event.sentence),
    el(event ? "h2" : "h1", {}, title),
    el("p.soft", {}, [when(incident.opened), incident.kind].filter(Boolean).join(" · "), incident.group && [" · ", groupLink(incident.group)]),
    el("p.reason", {}, incident.reason),
    buttons,
    panelFor(node, incident),
    members,
    node.alike,
    history.length > 0 && [el("h2", {}, "History"), el("ul", {}, history.map(([at, text]) => el("li", {}, el("span.soft", {}, when(at)), " ", text)))],
    first.forest.id && el("small", {}, `Judged by the forest ${first.forest.id}, version ${first.forest.version}.`),
  );
}
