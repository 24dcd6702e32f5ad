import { api, card, count, el, fill, groupLink, redraw, sensorLink, table, tag } from "./common.js";
import { incidentRow } from "./incident.js";

const STATES = { reporting: "Reporting", warming: "Warming up", silent: "Silent", incident: "In an incident", muted: "Muted" };
const NO_ROSTER = "The list of sensors needs the roster and history topics. Run `sapwood init`, and let the console read them.";
const kindLink = (name) => el("a.name", { href: `#/kind/${encodeURIComponent(name)}` }, name);
const naturally = new Intl.Collator([], { numeric: true }).compare;

// A large fleet changes all the time, and is costly to count.
function unhurried(refresh) {
  let due = 0, timer;
  return async function attempt() {
    clearTimeout(timer);
    if (Date.now() < due) return void (timer = setTimeout(() => attempt().catch(console.warn), due - Date.now()));
    const started = Date.now();
    await refresh();
    due = Date.now() + 10 * (Date.now() - started);
  };
}

export function fleet(main) {
  const body = el("div");
  fill(main, body);
  const figure = (number, state) => (number && ["silent", "incident"].includes(state) ? el("strong.trouble", {}, number.toLocaleString()) : number.toLocaleString());
  const counts = (title, rows, link) => table([title, ...Object.values(STATES)], rows.map((row) => [row.name ? link(row.name) : "none", ...Object.keys(STATES).map((state) => figure(row[state], state))]));
  const content = (found) => [
    !found.has_roster && el("p.soft", {}, NO_ROSTER),
    el("div.figures", {}, Object.entries(STATES).map(([state, text]) => el("div.card", {}, el("h1", {}, figure(found.total[state], state)), el("span.soft", {}, text)))),
    card("Kinds", counts("Kind", found.kinds, kindLink)),
    card(
      "Groups",
      counts("Group", found.groups, groupLink),
      found.group_count > found.groups.length && el("p.soft", {}, `The first ${found.groups.length} of ${count(found.group_count, "group")}, those in trouble first. Search to find another.`),
    ),
  ];
  return { refresh: unhurried(async () => body.isConnected && api("overview").then((found) => redraw(body, found, () => content(found)))) };
}

function sensorList(main, title, query, action) {
  const [sensors, incidents] = [el("div"), el("section.card.list", { hidden: "q" in query })];
  fill(main, el("section.card", {}, el("h1", {}, title), action, sensors), !("q" in query) && el("h2", {}, "Episodes"), incidents);
  const row = (each) => [sensorLink(each.sensor), [tag(each.state), each.muted && tag("muted")], each.kind && kindLink(each.kind), each.group && groupLink(each.group)];
  const content = (found) => [
    el("p.soft", {}, found.total > found.sensors.length ? `The first ${found.sensors.length} of ${count(found.total, "sensor")}.` : count(found.total, "sensor")),
    found.total > 0 && table(["Sensor", "State", "Kind", "Group"], found.sensors.toSorted((a, b) => naturally(a.sensor, b.sensor)).map(row)),
    !found.total && query.q && el("p", {}, "Open its page anyway: ", sensorLink(query.q)),
  ];
  return {
    refresh: unhurried(async () => {
      if (!sensors.isConnected) return;
      const found = await api("sensors", query);
      redraw(sensors, found, () => content(found));
      const latest = incidents.hidden ? [] : (await api("incidents", { ...query, per: "episode", limit: 30 })).incidents;
      redraw(incidents, latest, () => (latest.length ? latest.map((each) => incidentRow(each)) : el("p.soft", {}, "None.")));
    }),
  };
}

const ruleLink = (scope, name) => el("p", {}, el("a", { href: `#/rules/${encodeURIComponent(`${scope} ${name}`)}` }, "Write a rule or a maintenance window"));
export const search = (main, q) => sensorList(main, `Sensors with “${q}”`, { q });
export const group = (main, name) => sensorList(main, `Group ${name}`, { group: name }, ruleLink("group", name));
export const kind = (main, name) => sensorList(main, `Kind ${name}`, { kind: name }, ruleLink("kind", name));
