// Incidents in lists.
import { CsvButton } from "../downloads.js";
import { count, inZone, titleOf, when } from "../format.js";
import { html } from "../html.js";
import { link, linkWith } from "../route.js";
import { useServer } from "../server.js";
import { state } from "../store.js";
import { soft, tag, waiting } from "./basics.js";

const PAGE = 20;
/** @type {Record<string, string>} */
const FILTERS = { name: "sensor", since: "an opening since", until: "an opening before" };

/** @param {Incident} incident */
export const episodeOf = (incident) =>
  incident.event && incident.event.incidents > 1 ? incident.event : undefined;

/** @param {Incident} incident */
export function ownTags(incident) {
  return [
    incident.type !== "question" && tag(incident.severity),
    !["anomaly", "question"].includes(incident.type) && tag(incident.type),
    incident.basis === "recurring" &&
      tag("count", `recurring: ${count(incident.repeats ?? 0, "time")}`),
    incident.type !== "question" && incident.status === "firing" && tag("firing"),
    incident.ending && tag("resolved", `ended: ${incident.ending}`),
    tag(incident.answer),
    incident.disputed && incident.answer !== "disputed" && tag("disputed"),
  ];
}

/** An episode is open while any of its alerts is. @param {Episode} episode @param {Incident} first */
export function episodeTags(episode, first) {
  const isPartly = episode.open > 0 && episode.open < episode.incidents;
  return [
    tag("count", count(episode.incidents, "alert")),
    tag(episode.severity),
    first.type === "silence" && tag(first.type),
    episode.open ? tag("firing", isPartly ? `${episode.open} open` : undefined) : tag("resolved"),
    episode.unanswered < episode.incidents &&
      tag("count", episode.unanswered ? "partly answered" : "answered"),
    episode.disputed > 0 && tag("disputed"),
  ];
}

/** @param {{incident: Incident, href?: string, isChosen?: boolean}} props */
export function IncidentRow({ incident, href = link("incident", incident.id), isChosen }) {
  const episode = episodeOf(incident);
  const isShared = episode !== undefined && episode.sensors > 1;
  const title = isShared
    ? episode.groups > 1 || !incident.group
      ? "The fleet"
      : incident.group
    : titleOf(incident);
  const reason = `${incident.basis === "recurring" ? "When it opened: " : ""}${inZone(incident.reason)}`;
  return html`
    <a class="incident" href=${href} aria-current=${isChosen ? "true" : undefined}>
      <strong>${title}</strong>${episode ? episodeTags(episode, incident) : ownTags(incident)}
      <small>${isShared ? `${when(episode.opened)} · ${episode.sentence}` : `${when(incident.opened)} · ${reason}`}</small>
      ${incident.note && html`<small class="note">${isShared && `${titleOf(incident)}: `}“${incident.note}”</small>`}
    </a>`;
}

/** Pages by the URL's `before`. @param {{next?: string | null, linkTo?: (query: Query) => string}} props */
export function OlderLinks({ next, linkTo = linkWith }) {
  const { before } = state.route.query;
  return (
    (before || next) &&
    html`
    <p class="row">
      ${before && html`<a href=${linkTo({ before: "" })}>Newest</a>`}
      ${next && html`<a href=${linkTo({ before: next })}>Older</a>`}
    </p>`
  );
}

/** @param {{filters: Query}} props */
export function CsvLink({ filters }) {
  const used = Object.entries(filters).flatMap(([name, value]) =>
    value ? [`${FILTERS[name] ?? name} ${inZone(`${value}`)}`] : [],
  );
  const what = used.length ? `the incidents with ${used.join(", ")}` : "all incidents";
  return html`<${CsvButton} path="incidents" query=${filters} what=${what} />`;
}

/** @param {{filters: Query, per?: string}} props */
export function IncidentList({ filters, per }) {
  /** @type {Answer<IncidentPage>} */
  const answer = useServer("incidents", {
    ...filters,
    per,
    limit: PAGE,
    before: state.route.query.before,
    partial: 1,
  });
  const found = answer.data;
  return html`
    <div class="row"><h2>${per ? "Episodes" : "Incidents"}</h2><${CsvLink} filters=${filters} /></div>
    <section class="card list" aria-label="Incidents">
      ${found ? found.incidents.map((each) => html`<${IncidentRow} key=${each.id} incident=${each} />`) : waiting(answer)}
      ${found?.incidents.length === 0 && soft("None.")}
      <${OlderLinks} next=${found?.next} />
    </section>`;
}
