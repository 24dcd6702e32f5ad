// What verdicts have done, and each forest's versions.
import { act } from "../actions.js";
import { inZone, when } from "../format.js";
import { html } from "../html.js";
import { Card, Pager, soft, Table, tag, WriteButton, waiting } from "../parts/basics.js";
import { IncidentRow } from "../parts/incidents.js";
import { drawDailyShares } from "../plot.js";
import { link } from "../route.js";
import { useServer } from "../server.js";
import { state } from "../store.js";
import { useLayoutEffect, useRef } from "../vendor/hooks.js";

const WEEK = 7 * 86_400_000;
const PAGE = 50;
const LATEST_SUPPRESSED = 5;

/** @param {{days: Learning["precision"]}} props */
function Precision({ days }) {
  const node = useRef(/** @type {HTMLElement | null} */ (null));
  useLayoutEffect(() => {
    /** @type {Point[]} */
    const shares = days.map(({ day }) => {
      const week = days.filter(
        (other) => other.day <= day && Date.parse(day) - Date.parse(other.day) < WEEK,
      );
      const total = (/** @type {"real" | "not_real"} */ name) =>
        week.reduce((sum, each) => sum + each[name], 0);
      return [day, Math.round((100 * total("real")) / (total("real") + total("not_real")))];
    });
    return node.current ? drawDailyShares(node.current, shares, "Real, %") : undefined;
  }, [JSON.stringify(days), state.isDark]);
  return html`<div class="chart" ref=${node}></div>`;
}

/** @param {ForestVersion} version @param {ForestVersion} [older] */
function verdictsOf(version, older) {
  /** @param {"anomalies" | "normals" | "too_common"} name @param {string} words */
  function counted(name, words) {
    const own = version[name] ?? 0;
    const more = own - (older?.[name] ?? own);
    return `${own} ${words}${more ? ` (${more > 0 ? "+" : ""}${more})` : ""}`;
  }
  const leftOut = version.too_common ? `, ${counted("too_common", "left out as too common")}` : "";
  return `${counted("anomalies", "real")}, ${counted("normals", "not real")}${leftOut}`;
}

/** @param {{forest: Forest}} props */
function ForestPanel({ forest: { id, held, versions, refusals } }) {
  /** @param {number} version */
  function rollBack(version) {
    if (!confirm(`Roll ${id} back to version ${version}? It will then stay there for a day.`))
      return;
    act(
      `the rollback of ${id} to version ${version}`,
      "rollbacks",
      { forest: id, version },
      { target: id },
    );
  }
  const release = () =>
    act(`the end of the hold on ${id}`, "releases", { forest: id }, { target: id });
  const rows = versions.map((each, at) => [
    each.version,
    each.made && when(each.made),
    each.reason,
    verdictsOf(each, versions[at + 1]),
    at
      ? html`<${WriteButton} key=${each.version} label="Roll back to version ${each.version}" onPress=${() => rollBack(each.version)}>Roll back<//>`
      : "in use",
  ]);
  return html`
    <details>
      <summary><strong>${id}</strong><span class="soft"> version ${versions[0].version} · ${verdictsOf(versions[0])}</span>${held && tag("held")}</summary>
      ${held && html`<p>Held: ${inZone(held)}. <${WriteButton} onPress=${release}>Let it evolve<//></p>`}
      <${Table} header=${["Version", "Made", "Why", "Verdicts it holds", "Use"]} rows=${rows} />
      ${refusals.map(({ at, why }) => soft(`${when(at)}: a version was refused, as ${why}.`))}
    </details>`;
}

export function LearningPage() {
  /** @type {Answer<Learning>} */
  const answer = useServer("learning");
  if (!answer.data) return waiting(answer);
  const { spared, before, after, precision, forests } = answer.data;
  const offset = Number(state.route.query.offset) || 0;
  /** @param {number | null} value */
  const share = (value) => (value === null ? "–" : `${Math.round(100 * value)}%`);
  const figures = [
    [spared.count.toLocaleString(), "Alerts that verdicts suppressed"],
    [
      share(before),
      "Precision before: with the suppressed ones, taken as not real unless answered",
    ],
    [share(after), "Precision after: answered episodes that were real"],
  ];
  return html`
    <h1 class="unseen">Learning</h1>
    <div class="figures">${figures.map(([value, text]) => html`<div class="card"><strong>${value}</strong><span class="soft">${text}</span></div>`)}</div>
    ${
      spared.latest.length > 0 &&
      html`
      <${Card} title="Suppressed lately">
        <div class="inset">${spared.latest.slice(0, LATEST_SUPPRESSED).map((each) => html`<${IncidentRow} key=${each.id} incident=${each} href=${link("spared", each.id)} />`)}</div>
        <p><a href=${link("spared")}>Review them all</a></p>
      <//>`
    }
    <${Card} title="Precision">
      ${soft("The share of answered episodes that were real, over the seven days up to each day.")}
      ${precision.length ? html`<${Precision} days=${precision} />` : soft("No alert has been answered yet.")}
    <//>
    <${Card} title="Forests">
      ${soft("One for each neighbourhood of similar sensors. Open one to see its versions, or to roll it back.")}
      ${forests.slice(offset, offset + PAGE).map((each) => html`<${ForestPanel} key=${each.id} forest=${each} />`)}
      <${Pager} total=${forests.length} size=${PAGE} thing="forest" />
    <//>`;
}
