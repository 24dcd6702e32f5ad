import { api, chart, el, fill, save, when } from "./common.js";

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
  return `${count("anomalies", "real")}, ${count("normals", "not real")}`;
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

export function learning(main) {
  const [plot, forests, opened, drawn] = [el("div.chart"), el("div"), new Set(), {}];
  fill(
    main,
    el("section.card", {}, el("h1", {}, "Precision"), el("p.soft", {}, "The share of answered alerts that were real, over the seven days up to each day."), plot),
    el("section.card", {}, el("h1", {}, "Forests"), el("p.soft", {}, "One for each neighbourhood of similar sensors. Open one to see its versions, or to roll it back."), forests),
  );
  const hasChanged = (name, value) => drawn[name] !== (drawn[name] = JSON.stringify(value));
  return {
    async refresh() {
      const found = await api("learning");
      if (hasChanged("precision", found.precision)) {
        if (found.precision.length) chart(plot, precisionByDay(found.precision), { label: "Real, %", isDailyShare: true });
        else fill(plot, el("p.soft", {}, "No alert has been answered yet."));
      }
      if (hasChanged("forests", found.forests)) {
        fill(forests, found.forests.length ? found.forests.map((each) => forestPanel(each, opened)) : el("p.soft", {}, "None is published yet."));
      }
    },
  };
}
