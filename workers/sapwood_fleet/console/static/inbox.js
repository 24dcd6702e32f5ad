import { api, el, fill, save, tag, toast, when } from "./common.js";
import { showIncident } from "./incident.js";

const STATUSES = { unanswered: "Unanswered", "": "All", firing: "Open", resolved: "Ended", real: "Real", "not-real": "Not real" };
const filters = { status: "unanswered", kind: "", group: "" };
const answered = []; // for undo

export function incidentRow(incident, attributes = {}, extra = "") {
  return el(
    `a.incident${extra}`,
    { href: `#/incident/${incident.id}`, ...attributes },
    el("strong", {}, incident.sensor),
    incident.type !== "anomaly" && tag(incident.type),
    incident.status === "firing" && tag("firing"),
    tag(incident.answer),
    el("small", {}, `${when(incident.opened)} · ${incident.reason}`),
  );
}

export function inbox(main, selected) {
  let incidents = [], before = "", shown, drawn, latestLoad = 0, isSaving = false;
  const list = el("section.card.list", { "aria-label": "Incidents" });
  const detail = el("section.card.detail", { "aria-label": "The chosen incident" });
  const onchange = ({ target }) => {
    [filters[target.name], before, selected] = [target.value.trim(), "", ""];
    load();
  };
  const choices = (name, pairs) => pairs.map(([value, text]) => el("option", { value, selected: filters[name] === value }, text));
  const kinds = el("select", { name: "kind", "aria-label": "Kind", onchange });
  const button = (name, text, key, onclick) => el(`button.${name}`, { onclick }, text, el("kbd", {}, key));
  const buttons = el(
    "div.row", {},
    button("real", "Real", "R", () => answer("anomaly")),
    button("not-real", "Not real", "N", () => answer("normal")),
    button("undo", "Undo", "U", undo),
  );
  fill(
    main,
    el(
      "div.row", {},
      el("select", { name: "status", "aria-label": "Status", onchange }, choices("status", Object.entries(STATUSES))),
      kinds,
      el("input", { name: "group", placeholder: "Group", "aria-label": "Group", value: filters.group, onchange }),
      el("small.keys", {}, el("kbd", {}, "J"), " next ", el("kbd", {}, "K"), " previous"),
      el("small.zone", {}, `Times are in ${Intl.DateTimeFormat().resolvedOptions().timeZone}`),
    ),
    el("div.split", {}, list, detail),
  );

  async function load() {
    const turn = ++latestLoad;
    const page = await api("incidents", { ...filters, before, limit: 100 });
    const id = selected || page.incidents[0]?.id;
    const incident = id && (await api(`incidents/${encodeURIComponent(id)}`).catch((error) => ({ error })));
    if (turn !== latestLoad) return;
    [incidents, selected] = [page.incidents, id];
    const state = JSON.stringify([page, id, incident]);
    if (state === drawn) return;
    drawn = state;
    drawList(page.next);
    shown = incident?.id;
    const focused = detail.contains(document.activeElement) && document.activeElement;
    if (shown) showIncident(detail, incident, buttons);
    else fill(detail, el("p.soft", {}, incident?.error.message ?? "Nothing to answer."), answered.length > 0 && button("undo", "Undo", "U", undo)).plotKey = null;
    if (focused) focused.focus();
  }

  function drawList(next) {
    const focused = list.contains(document.activeElement) && document.activeElement.hash;
    const turnTo = (id, text) => el("button", { onclick: () => ([before, selected] = [id, ""]) && load() }, text);
    const rows = incidents.map((incident) => {
      const together = incidents.filter((other) => other.bundle === incident.bundle).length;
      return [
        together > 1 && incident.bundle === incident.id && el("div.bundle", {}, `${together} incidents together at ${incident.group}`),
        incidentRow(incident, { "aria-current": incident.id === selected }, together > 1 ? ".bundled" : ""),
      ];
    });
    const isFiltered = Object.values(filters).some(Boolean);
    const none = [el("p.soft", {}, "No incidents match. New ones appear here as they open."), isFiltered && el("button", { onclick: showAll }, "Show all")];
    fill(list, rows.length ? rows : none, before && turnTo("", "Newest"), next && turnTo(next, "Older"));
    [...list.querySelectorAll("a")].find((link) => link.hash === focused)?.focus();
  }

  function showAll() {
    for (const name of Object.keys(filters)) filters[name] = main.querySelector(`[name=${name}]`).value = "";
    load();
  }

  async function select(id) {
    selected = id;
    history.replaceState(null, "", id ? `#/incident/${id}` : "#/inbox");
    await load();
    const isNarrow = matchMedia("(max-width: 50rem)").matches;
    (isNarrow ? detail : list.querySelector("[aria-current]"))?.scrollIntoView({ block: "nearest" });
  }

  const beside = (step) => incidents[incidents.findIndex((each) => each.id === selected) + step]?.id;

  async function answer(label) {
    if (!shown || isSaving) return; // Only what is on the screen can be answered.
    isSaving = true;
    const [alert, next] = [shown, beside(1) ?? beside(-1) ?? shown];
    try {
      if (await save("verdicts", { alert, label }, `Answered ${label === "anomaly" ? "real" : "not real"}. Undo takes it back.`)) {
        answered.push(alert);
        await select(next);
      }
    } finally {
      isSaving = false;
    }
  }

  async function undo() {
    const alert = answered.at(-1) ?? shown;
    if (!alert) return toast("There is nothing to undo.");
    if (await save("verdicts", { alert, label: "retract" }, "Your answer is taken back.")) select(answered.pop() ?? alert);
  }

  const once = (action) => (event) => event.repeat || action();
  return {
    select,
    keys: {
      r: once(() => answer("anomaly")),
      n: once(() => answer("normal")),
      u: once(undo),
      j: () => select(beside(1) ?? selected),
      k: () => select(beside(-1) ?? selected),
    },
    refresh(status) {
      if (kinds.length !== status.kinds.length + 1) fill(kinds, choices("kind", [["", "All kinds"], ...status.kinds.map((kind) => [kind, kind])]));
      return load();
    },
  };
}
