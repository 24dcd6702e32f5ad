// The outlook: the machines by urgency, and apart from them those that are not watched.
import { CsvButton } from "../downloads.js";
import { count, inZone, when } from "../format.js";
import { html } from "../html.js";
import { Card, nameLink, Pager, soft, Table, tag, waiting } from "../parts/basics.js";
import { Choice } from "../parts/fields.js";
import { PeriodReport } from "../parts/logbook.js";
import { PLOT_EVERY } from "../parts/plots.js";
import { link, linkWith, refilter } from "../route.js";
import { useServer } from "../server.js";
import { state } from "../store.js";

const PAGE = 50;
const UNWATCHED_PAGE = 10;
const HEADER = ["Machine", "Class", "State", "Health", "Trend a day", "Most to blame", "Time left"];

/** @param {Prospect} row */
export function timeLeft({ time_left: likeliest, time_left_low: low, time_left_high: high }) {
  if (likeliest === null) return "";
  const [unit, hours] = likeliest > 96 ? ["day", 24] : ["hour", 1];
  /** @param {number | null} length */
  const whole = (length) => Math.round((length ?? 0) / hours);
  return `${count(whole(likeliest), unit)} (${whole(low)} to ${whole(high)})`;
}

/** @param {Outlook} outlook */
const rankedRows = ({ machines, sensor_names: names }) =>
  machines.map((each, at) => [
    [`${each.rank}. `, nameLink("machine", each.group)],
    each.class,
    tag(each.state),
    each.health?.toFixed(2),
    each.trend?.toLocaleString([], {
      signDisplay: "exceptZero",
      minimumFractionDigits: 2,
      maximumFractionDigits: 2,
    }),
    each.sensor && nameLink("sensor", each.sensor, names[at]),
    timeLeft(each),
  ]);

/** @param {{outlook: Outlook}} props */
function Unwatched({ outlook: { machines, total } }) {
  const rows = machines.map((each) => [
    nameLink("machine", each.group),
    each.class,
    tag(each.state),
    inZone(each.note),
  ]);
  return html`
    <${Card} title="Not watched, and so not ranked">
      <${Table} header=${["Machine", "Class", "State", "Why"]} rows=${rows} />
      <${Pager} total=${total} size=${UNWATCHED_PAGE} thing="machine" name="unwatched" />
    <//>`;
}

export function Machines() {
  const { class: wanted, offset, unwatched } = state.route.query;
  /** @type {Answer<Outlook>} */
  const answer = useServer(
    "outlook",
    { class: wanted, judged: "yes", offset, limit: PAGE },
    { about: "ranked" },
  );
  /** @type {Answer<Outlook>} */
  const { data: apart } = useServer(
    "outlook",
    { class: wanted, judged: "no", offset: unwatched, limit: UNWATCHED_PAGE },
    { about: "apart" },
  );
  /** @type {Answer<{groups: string[], total: number}>} */
  const { data: others } = useServer("unbaselined", { limit: PAGE }, { every: PLOT_EVERY });
  const outlook = answer.data;
  if (!outlook) return waiting(answer);
  const classes = outlook.classes.map(({ name, machines }) => [
    name,
    `${name} (${machines.toLocaleString()})`,
  ]);
  /** @param {Query} query */
  const choose = (query) => refilter(linkWith({ ...query, offset: "", unwatched: "" }), query);
  const [summary, ...notes] = outlook.summary;
  return html`
    <section class="card">
      <h1>Machines</h1>
      <p class="reason">${summary}</p>
      <div class="row fields">
        ${(classes.length > 0 || wanted) && html`<${Choice} label="Class" name="class" choices=${[["", "All machines"], ...classes]} onSet=${choose} />`}
        <span class="aside"><${CsvButton} path="outlook" query=${{ class: wanted }} what="the outlook of ${wanted ? `the class ${wanted}` : "all machines"}" /></span>
        <small class="aside">Ranked at ${when(outlook.made, "medium")}</small>
      </div>
    </section>
    ${apart && apart.total > 0 && html`<${Unwatched} outlook=${apart} />`}
    ${
      outlook.total > 0 &&
      html`
      <${Card} title="The most urgent first">
        <${Table} header=${HEADER} rows=${rankedRows(outlook)} />
        <${Pager} total=${outlook.total} size=${PAGE} thing="machine" />
        ${soft("Health is the median of the last 8 rows, and has its limit at 1. The time left counts from a machine's last row, and its range is meant to hold 80%.")}
        ${notes.map(soft)}
      <//>`
    }
    ${
      outlook.failed_count > 0 &&
      html`
      <${Card} title="Failed, and out of service">
        <div class="row names">${outlook.failed.map((name) => nameLink("machine", name))}</div>
        ${outlook.failed_count > outlook.failed.length && soft(`These are the first ${outlook.failed.length} of ${outlook.failed_count}.`)}
      <//>`
    }
    ${
      others &&
      others.total > 0 &&
      html`
      <${Card} title="Groups without a baseline">
        ${soft("Nothing watches these for slow wear. Open one to declare when it was healthy.")}
        <div class="row names">${others.groups.map((name) => nameLink("machine", name))}</div>
        ${others.total > PAGE && html`<p>These are the first ${PAGE} of ${others.total.toLocaleString()}. <a href=${link("fleet")}>All groups</a></p>`}
      <//>`
    }
    <${PeriodReport} />`;
}
