// The three queues: incidents, questions, and what verdicts suppressed.
import { html } from "../html.js";
import { soft } from "../parts/basics.js";
import { Choice, SensorField, TextField, TimeField } from "../parts/fields.js";
import { CsvLink, OlderLinks } from "../parts/incidents.js";
import { Queue, UNCHOSEN } from "../parts/queue.js";
import { link, refilter } from "../route.js";
import { useServer } from "../server.js";
import { state } from "../store.js";

const PAGE = 100;
const STATUSES = {
  unanswered: "Unanswered",
  all: "All",
  firing: "Open",
  resolved: "Ended",
  real: "Real",
  "not-real": "Not real",
  disputed: "Disputed",
};
const SEVERITIES = {
  "": "Any",
  critical: "Critical",
  "warning,critical": "Warning or critical",
  warning: "Warning",
  info: "Info",
};
const KEYS = html`<small class="keys"><kbd>J</kbd> next <kbd>K</kbd> previous <kbd>Esc</kbd> leave a field</small>`;

/** @param {Query} query @returns {string} a link to the inbox with these filters changed */
const filtered = (query) =>
  link("inbox", "", { ...state.route.query, ...UNCHOSEN, before: "", ...query });
/** @param {Query} query */
const filter = (query) => refilter(filtered(query), query);

export function Inbox() {
  const {
    status = "unanswered",
    severity,
    kind,
    group,
    sensor,
    since,
    until,
    before,
  } = state.route.query;
  const filters = {
    status: status === "all" ? "" : status,
    severity,
    kind,
    group: group?.trim(),
    name: sensor?.trim(),
    since,
    until,
  };
  /** @type {Answer<IncidentPage>} */
  const answer = useServer("incidents", {
    ...filters,
    before,
    limit: PAGE,
    per: "episode",
    partial: 1,
  });
  const kinds = (state.status?.kinds ?? []).map((each) => [each, each]);
  const none = html`
    ${soft("No incidents match. New ones appear here as they open.")}
    ${Object.values(filters).some(Boolean) && html`<p><a href=${link("inbox", "", { status: "all" })}>Show all</a></p>`}`;
  return html`
    <div class="row fields filters">
      <${Choice} label="Status" name="status" value=${status} choices=${Object.entries(STATUSES)} onSet=${filter} />
      <${Choice} label="Severity" name="severity" choices=${Object.entries(SEVERITIES)} onSet=${filter} />
      <${Choice} label="Kind" name="kind" choices=${[["", "All kinds"], ...kinds]} onSet=${filter} />
      <${TextField} label="Group" name="group" onSet=${filter} />
      <${SensorField} label="Sensor" name="sensor" onSet=${filter} />
      <${TimeField} label="Opened since" name="since" onSet=${filter} />
      <${TimeField} label="Opened before" name="until" onSet=${filter} />
      <span class="aside"><${CsvLink} filters=${filters} /> ${KEYS}</span>
    </div>
    <${Queue} page="incident" title="Incidents" answer=${answer} items=${answer.data?.incidents} none=${none}>
      <${OlderLinks} next=${answer.data?.next} linkTo=${filtered} />
    <//>`;
}

export function Questions() {
  /** @type {Answer<{questions: Incident[]}>} */
  const answer = useServer("questions", { status: state.route.query.status });
  const isAnswered = state.route.query.status === "answered";
  const choices = [
    ["", "Unanswered"],
    ["answered", "Answered"],
  ];
  return html`
    <div class="row fields">
      <${Choice} label="Status" name="status" choices=${choices} onSet=${(/** @type {Query} */ query) => refilter(link("questions", "", query), query)} />
      ${soft("Near misses that paged nobody. Was it a fault? These answers teach the forests most.")} ${KEYS}
    </div>
    <${Queue} page="questions" title="Questions" answer=${answer} items=${answer.data?.questions}
      none=${soft(isAnswered ? "No question has been answered." : "There are no questions now.")} />`;
}

export function Spared() {
  /** @type {Answer<Learning>} */
  const answer = useServer("learning");
  return html`
    <div class="row">
      ${soft("These would have alerted but for verdicts. If one was a fault, call it real, and its like alerts again.")} ${KEYS}
    </div>
    <${Queue} page="spared" title="Suppressed alerts" answer=${answer} items=${answer.data?.spared.latest}
      none=${soft("Verdicts have suppressed no alert yet.")} />`;
}
