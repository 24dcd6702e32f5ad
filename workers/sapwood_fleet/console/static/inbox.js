import { api, el, fill, redraw, save, toast } from "./common.js";
import { effectOf, stopTelling, tellEffect } from "./effect.js";
import { incidentRow, showIncident } from "./incident.js";

const STATUSES = { unanswered: "Unanswered", "": "All", firing: "Open", resolved: "Ended", real: "Real", "not-real": "Not real" };
const filters = { status: "unanswered", kind: "", group: "" };
const answered = []; // for undo

// A list beside the chosen item, answered with the same keys. `source.list(before)` gives a page of it.
function queue(main, selected, source) {
  let incidents = [], before = "", shown, drawn, latestLoad = 0, isSaving = false;
  const list = el("section.card.list", { "aria-label": source.title });
  const detail = el("section.card.detail", { "aria-label": "The chosen one" });
  const button = (name, text, key, onclick) => el(`button.${name}`, { onclick }, text, el("kbd", {}, key));
  const alone = el("input", { type: "checkbox" });
  const scope = el("label", {}, alone, " Only this alert");
  const undoButton = () => button("undo", "Undo", "U", undo);
  const buttons = el("div.row", {}, button("real", "Real", "R", () => answer("anomaly")), button("not-real", "Not real", "N", () => answer("normal")), undoButton(), scope);
  const hint = el("small.keys", {}, el("kbd", {}, "J"), " next ", el("kbd", {}, "K"), " previous");
  const restart = () => turnPage("");
  fill(main, el("div.row", {}, source.controls(restart), hint), el("div.split", {}, list, detail));
  const isChosen = (each) => each.id === selected || (each.event && each.episode === shown?.episode);

  async function load() {
    const turn = ++latestLoad;
    const page = await source.list(before);
    const id = selected || page.incidents[0]?.id;
    const incident = id && (await api(`incidents/${encodeURIComponent(id)}`).catch((error) => ({ error })));
    if (turn !== latestLoad) return;
    if (incident?.error && source.isFleeting && selected) return restart();
    [incidents, selected, shown] = [page.incidents, id, incident?.id && incident];
    redraw(list, [page, id], () => rows(page.next));
    if (drawn === (drawn = JSON.stringify(incident ?? null))) return;
    const focused = detail.contains(document.activeElement) && document.activeElement;
    scope.hidden = !(shown?.event?.incidents > 1);
    if (shown) showIncident(detail, incident, buttons);
    else fill(detail, el("p.soft", {}, incident?.error.message ?? "Nothing to answer."), answered.length > 0 && undoButton()).panelKey = null;
    if (focused) focused.focus({ preventScroll: true });
  }

  function turnPage(id) {
    [before, selected] = [id, ""];
    history.replaceState(null, "", `#/${source.route}/`);
    return load();
  }

  function rows(next) {
    const turnTo = (id, text) => el("button", { onclick: () => turnPage(id) }, text);
    const links = incidents.map((each) => incidentRow(each, { href: `#/${source.route}/${each.id}`, "aria-current": isChosen(each) }));
    return [links.length ? links : source.none(restart), before && turnTo("", "Newest"), next && turnTo(next, "Older")];
  }

  async function select(id) {
    [selected, alone.checked] = [id, alone.checked && shown?.event?.members.some((each) => each.id === id)];
    history.replaceState(null, "", `#/${source.route}/${id ?? ""}`);
    await load();
    const isNarrow = matchMedia("(max-width: 50rem)").matches;
    (isNarrow ? detail.firstChild : list.querySelector("[aria-current]"))?.scrollIntoView({ block: "nearest" });
  }

  const beside = (step) => incidents[incidents.findIndex(isChosen) + step]?.id;
  const target = () => (scope.hidden || alone.checked ? { alert: shown.id } : { episode: shown.episode });

  async function answer(label) {
    if (!shown) return toast("Not saved: nothing is on the screen to answer.");
    if (isSaving) return;
    isSaving = true;
    const [id, about, next] = [shown.id, target(), alone.checked ? shown.id : (beside(1) ?? beside(-1) ?? shown.id)];
    try {
      const earlier = await effectOf(id);
      const saved = await save("verdicts", { ...about, label }, `Answered ${label === "anomaly" ? "real" : "not real"}. Undo takes it back.`);
      if (!saved) return;
      answered.push([id, about]);
      if (saved.advice) stopTelling();
      else tellEffect(id, earlier, label === "anomaly");
      await select(next);
    } finally {
      isSaving = false;
    }
  }

  async function undo() {
    const [id, about] = answered.at(-1) ?? (shown ? [shown.id, target()] : []);
    if (!id) return toast("There is nothing to undo.");
    if (await save("verdicts", { ...about, label: "retract" }, "Your answer is taken back.")) [stopTelling(), answered.pop(), select(id)];
  }

  const once = (action) => (event) => event.repeat || action();
  const zoom = (event) => shown && detail.panel.keys[event.key]();
  return {
    select,
    keys: {
      r: once(() => answer("anomaly")),
      n: once(() => answer("normal")),
      u: once(undo),
      j: () => select(beside(1) ?? selected),
      k: () => select(beside(-1) ?? selected),
      "+": zoom,
      "=": zoom,
      "-": zoom,
    },
    refresh(status) {
      source.onStatus?.(status);
      return load();
    },
  };
}

export function inbox(main, selected) {
  const choices = (name, pairs) => pairs.map(([value, text]) => el("option", { value, selected: filters[name] === value }, text));
  const kinds = el("select", { name: "kind", "aria-label": "Kind" });
  const controls = [
    el("select", { name: "status", "aria-label": "Status" }, choices("status", Object.entries(STATUSES))),
    kinds,
    el("input", { name: "group", placeholder: "Group", "aria-label": "Group", value: filters.group }),
  ];
  const showAll = (restart) => () => [controls.forEach((each) => (filters[each.name] = each.value = "")), restart()];
  return queue(main, selected, {
    title: "Incidents",
    route: "incident",
    list: (before) => api("incidents", { ...filters, before, limit: 100, per: "episode" }),
    controls: (restart) => controls.map((each) => Object.assign(each, { onchange: () => [(filters[each.name] = each.value.trim()), restart()] })),
    none: (restart) => [el("p.soft", {}, "No incidents match. New ones appear here as they open."), Object.values(filters).some(Boolean) && el("button", { onclick: showAll(restart) }, "Show all")],
    onStatus: (status) => kinds.length !== status.kinds.length + 1 && fill(kinds, choices("kind", [["", "All kinds"], ...status.kinds.map((kind) => [kind, kind])])),
  });
}

export const questions = (main, selected) =>
  queue(main, selected, {
    title: "Questions",
    route: "questions",
    isFleeting: true,
    list: async () => ({ incidents: (await api("questions")).questions }),
    controls: () => el("p.soft", {}, "Near misses that paged nobody. Was it a fault? These answers teach the forests most."),
    none: () => el("p.soft", {}, "There are no questions now."),
  });

export const spared = (main, selected) =>
  queue(main, selected, {
    title: "Suppressed alerts",
    route: "spared",
    list: async () => ({ incidents: (await api("learning")).spared.latest }),
    controls: () => el("p.soft", {}, "These would have alerted but for verdicts. If one was a fault, call it real, and its like alerts again."),
    none: () => el("p.soft", {}, "Verdicts have suppressed no alert yet."),
  });
