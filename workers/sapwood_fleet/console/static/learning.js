import { api, el, fill, redraw, save, when } from "./common.js";
import { incidentRow } from "./incident.js";
import { drawDailyShares } from "./plot.js";

const WEEK = 7 * 86_400_000;

function precisionByDay(days) {
  return days.map(({ day }) => {
    const week = days.filter((other) => other.day <= day && Date.parse(day) - Date.parse(other.day) < WEEK);
    const total = (name) => week.reduce((sum, each) => sum + each[name], 0);
    return [day, Math.round((100 * total("real")) / (total("real") + total("not_real")))];
  });
}

function changeOf(version, older) {
  const count = (name, words) => {
    const more = version[name] - (older?.[name] ?? version[name]);
    return `${version[name] ?? 0} ${words}${more ? ` (${more > 0 ? "+" : ""}${more})` : ""}`;
  };
  const leftOut = version.too_common ? `, ${count("too_common", "left out as too common")}` : "";
  return `${count("anomalies", "real")}, ${count("normals", "not real")}${leftOut}`;
}

function forestPanel(forest, opened) {
  const [current] = forest.versions;
  const rollBack = (version) => () =>
    confirm(`Roll ${forest.id} back to version ${version}? It will then stay there for a day.`) &&
    save("rollbacks", { forest: forest.id, version }, `Rolled back to version ${version}.`);
  const release = () => save("releases", { forest: forest.id }, "It may evolve again.");
  const rows = forest.versions.map((each, at) =>
    el("tr", {}, [each.version, each.made && when(each.made), each.reason, changeOf(each, forest.versions[at + 1]), at ? el("button", { onclick: rollBack(each.version) }, "Roll back") : "in use"].map((cell) => el("td", {}, cell))),
  );
  return el(
    "details",
    { open: opened.has(forest.id), ontoggle: ({ target }) => opened[target.open ? "add" : "delete"](forest.id) },
    el("summary", {}, el("strong", {}, forest.id), el("span.soft", {}, ` version ${current.version} · ${changeOf(current)}`), forest.held && el("span.tag", {}, "held")),
    forest.held && el("p", {}, `Held: ${forest.held}. `, el("button", { onclick: release }, "Let it evolve")),
    el("div.scroll", {}, el("table", {}, el("tr", {}, ["Version", "Made", "Why", "Verdicts it holds", ""].map((name) => el("th", {}, name))), rows)),
    forest.refusals.map(({ at, why }) => el("p.soft", {}, `${when(at)}: a version was refused, as ${why}.`)),
  );
}

function achievements({ spared, before, after }) {
  const share = (value) => (value === null ? "–" : `${Math.round(100 * value)}%`);
  const figure = (value, text) => el("div.card", {}, el("h1", {}, value), el("span.soft", {}, text));
  const latest = spared.latest.slice(0, 5).map((each) => incidentRow(each, { href: `#/spared/${each.id}` }));
  return [
    el(
      "div.figures", {},
      figure(spared.count.toLocaleString(), "Alerts that verdicts suppressed"),
      figure(share(before), "Precision before: with the suppressed ones, taken as not real unless answered"),
      figure(share(after), "Precision after: answered episodes that were real"),
    ),
    latest.length > 0 && el("section.card", {}, el("h1", {}, "Suppressed lately"), el("div.inset", {}, latest), el("p", {}, el("a", { href: "#/spared" }, "Review them all"))),
  ];
}

export function learning(main) {
  const [summary, plot, forests, opened] = [el("div"), el("div.chart"), el("div"), new Set()];
  fill(
    main,
    summary,
    el("section.card", {}, el("h1", {}, "Precision"), el("p.soft", {}, "The share of answered episodes that were real, over the seven days up to each day."), plot),
    el("section.card", {}, el("h1", {}, "Forests"), el("p.soft", {}, "One for each neighbourhood of similar sensors. Open one to see its versions, or to roll it back."), forests),
  );
  return {
    async refresh() {
      const found = await api("learning");
      redraw(summary, [found.spared, found.before], () => achievements(found));
      if (plot.drawn !== (plot.drawn = JSON.stringify(found.precision))) {
        if (found.precision.length) drawDailyShares(plot, precisionByDay(found.precision), "Real, %");
        else fill(plot, el("p.soft", {}, "No alert has been answered yet."));
      }
      redraw(forests, found.forests, () => (found.forests.length ? found.forests.map((each) => forestPanel(each, opened)) : el("p.soft", {}, "None is published yet.")));
    },
  };
}
