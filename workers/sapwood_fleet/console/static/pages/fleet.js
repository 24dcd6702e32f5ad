// How the fleet stands, and lists of its sensors.
import { html } from "../html.js";
import { Card, nameLink, Pager, sensorLink, soft, Table, tag, waiting } from "../parts/basics.js";
import { Choice } from "../parts/fields.js";
import { IncidentList } from "../parts/incidents.js";
import { link, linkWith, refilter } from "../route.js";
import { useServer } from "../server.js";
import { state } from "../store.js";

const PAGE = 50;
/** @type {Record<string, string>} */
const STATES = {
  current: "Reporting",
  behind: "Old readings only",
  warming: "Warming up",
  silent: "Silent",
  stale: "Stale",
  unwatched: "Not watched",
  incident: "In an incident",
  muted: "Muted",
};
/** @type {Record<string, string>} those that are shown only while a sensor is in them */
const RARE = {
  behind: "Their readings arrive, but with times long past.",
  stale: "They are overdue, and no silence was raised: they are muted, or were only replayed.",
  unwatched: "Their scorer has stopped, or is far behind.",
};
const TROUBLES = ["silent", "stale", "unwatched", "incident"];
const NO_ROSTER =
  "The list of sensors needs the roster and history topics. Run `sapwood init`, and let the console read them.";

export function Fleet() {
  /** @type {Answer<Overview>} */
  const answer = useServer(
    "overview",
    { offset: state.route.query.offset, limit: PAGE },
    { about: "fleet" },
  );
  if (!answer.data) return waiting(answer);
  const { total, kinds, groups, group_count, has_roster } = answer.data;
  const states = Object.keys(STATES).filter((each) => total[each] || !RARE[each]);
  /** @param {Counts} counts @param {string} wanted */
  const colour = (counts, wanted) => (counts[wanted] && TROUBLES.includes(wanted) ? "trouble" : "");
  /** @param {Overview["groups"]} rows @param {string} page */
  const cells = (rows, page) =>
    rows.map((row) => [
      row.name ? nameLink(page, row.name) : "none",
      ...states.map(
        (each) =>
          row[each] &&
          html`<a class="figure ${colour(row, each)}" href=${link(page, row.name, { state: each })}>${row[each].toLocaleString()}</a>`,
      ),
    ]);
  const header = states.map((each) => STATES[each]);
  return html`
    <h1 class="unseen">The fleet</h1>
    ${!has_roster && soft(NO_ROSTER)}
    <div class="figures">
      ${states.map(
        (each) => html`
        <a class="card" href=${link("search", "", { state: each })} title=${RARE[each]}>
          <strong class=${colour(total, each)}>${total[each].toLocaleString()}</strong><span class="soft">${STATES[each]}</span>
        </a>`,
      )}
    </div>
    <${Card} title="Kinds"><${Table} header=${["Kind", ...header]} rows=${cells(kinds, "kind")} /><//>
    <${Card} title="Groups, those in trouble first">
      <${Table} header=${["Group", ...header]} rows=${cells(groups, "group")} />
      <${Pager} total=${group_count} size=${PAGE} thing="group" />
    <//>`;
}

/** @param {Sensor} sensor */
export const stateTags = (sensor) => [
  tag(sensor.behind ? "behind" : sensor.state),
  sensor.muted && tag("muted"),
];

/** Of a group, a kind or a search. */
export function SensorList() {
  const { page, argument, query } = state.route;
  const isSearch = page === "search";
  const filters = isSearch ? { q: argument } : argument ? { [page]: argument } : { without: page };
  /** @type {Answer<{sensors: Sensor[], total: number}>} */
  const answer = useServer(
    "sensors",
    { ...filters, state: query.state, offset: query.offset, limit: PAGE },
    { about: query.state ?? "all" },
  );
  const found = answer.data;
  const named = isSearch
    ? `Sensors with “${argument}”`
    : `${page === "group" ? "Group" : "Kind"} ${argument}`;
  const rows = found?.sensors.map((each) => [
    [sensorLink(each), each.name && html` <small>${each.sensor}</small>`],
    stateTags(each),
    each.unit,
    each.kind && nameLink("kind", each.kind),
    each.group && nameLink("group", each.group),
  ]);
  return html`
    <section class="card">
      <h1>${argument ? named : isSearch ? "Sensors" : `Sensors without a ${page}`}</h1>
      <div class="row fields">
        <${Choice} label="State" name="state" choices=${[["", "Any"], ...Object.entries(STATES)]} onSet=${(/** @type {Query} */ given) => refilter(linkWith({ ...given, offset: "" }), given)} />
        ${page === "group" && argument && html`<a href=${link("machine", argument)}>Its health, as a machine</a>`}
        ${!isSearch && argument && html`<a href=${link("rules", `${page} ${argument}`)}>Write a rule or a maintenance window</a>`}
      </div>
      ${RARE[query.state] && soft(RARE[query.state])}
      ${rows?.length ? html`<${Table} header=${["Sensor", "State", "Unit", "Kind", "Group"]} rows=${rows} />` : null}
      ${found ? html`<${Pager} total=${found.total} size=${PAGE} thing="sensor" />` : waiting(answer)}
      ${isSearch && argument && found?.total === 0 && html`<p>Open its page anyway: ${nameLink("sensor", argument)}</p>`}
    </section>
    ${!isSearch && argument && html`<${IncidentList} filters=${filters} per="episode" />`}`;
}
