import { api, card, count, el, fill, isUtc, redraw, save, sensorLink, zone } from "./common.js";
import { drawEvidence } from "./plot.js";

const ACTIONS = { never: "Never alert", alert: "Always alert" };
const options = (pairs, chosen) => pairs.map(([value, text]) => el("option", { value, selected: value === chosen }, text));
const field = (text, input) => el("label.field", {}, el("small", {}, text), input);

export function ruleList(rules, onChange) {
  const remove = (id) => () => save(`rules/${id}`, {}, "The rule is removed.", "DELETE").then(onChange);
  return rules.length ? rules.map(({ id, rule }) => el("p", {}, el("code", {}, rule), " ", el("button", { onclick: remove(id) }, "Remove"))) : el("p.soft", {}, "None.");
}

// `about` is a scope and a name, with a space between.
export function rules(main, about) {
  const [, scope = "sensor", name = ""] = about.match(/^(\w+) (.*)$/s) ?? [];
  const [preview, listed] = [el("div"), el("div")];
  const form = el(
    "form.row",
    { onsubmit: (event) => [event.preventDefault(), tryOut()], oninput: () => fill(preview) },
    field("What", el("select", { name: "action" }, options(Object.entries(ACTIONS)))),
    field("For a", el("select", { name: "scope" }, options(["sensor", "group", "kind"].map((each) => [each, each]), scope))),
    field("Named", el("input", { name: "target", value: name, required: true })),
    field("Values from", el("input", { name: "low", type: "number", step: "any", placeholder: "any" })),
    field("Values to", el("input", { name: "high", type: "number", step: "any", placeholder: "any" })),
    field(`From, in ${zone()}`, el("input", { name: "from", type: "datetime-local" })),
    field("Until", el("input", { name: "until", type: "datetime-local" })),
    el("button", {}, "Preview"),
  );
  const advice = "For a maintenance window, use `sapwood rules apply`.";
  fill(main, el("section.card", {}, el("h1", {}, "A new rule"), el("p.soft", {}, `Rules outrank the forests. ${advice}`), form, preview), card("In force", listed));

  function text() {
    const given = Object.fromEntries(new FormData(form));
    const end = (value) => value && Number(value);
    const time = (word) => given[word] && `${word} ${new Date(given[word] + (isUtc() ? "Z" : "")).toISOString()}`;
    return [given.action, given.scope, JSON.stringify(given.target), `${end(given.low)}..${end(given.high)}`, time("from"), time("until")].filter(Boolean).join(" ");
  }

  async function tryOut() {
    const rule = text();
    fill(preview, el("p.soft", {}, "Reading from Kafka…"));
    try {
      const found = await api("rules/preview", { text: rule }, "POST");
      if (rule !== text()) return;
      const plots = found.examples.map(() => el("div.plots"));
      const add = el("button.not-real", { onclick: () => save("rules", { text: rule }, "The rule is in force.").then((saved) => saved && [fill(preview), refresh()]) }, "Add this rule");
      fill(
        preview,
        el("p", {}, el("code", {}, found.rule)),
        el("p", {}, found.sensors ? `It covers ${count(found.sensors, "sensor")}. Its range is shaded.` : "No sensor that reports now has that name."),
        add,
        found.examples.map((each, at) => [el("p", {}, sensorLink(each.sensor), `: ${each.inside} of its last ${count(each.readings.length, "reading")} lie in the range`), plots[at]]),
      );
      found.examples.forEach((each, at) => drawEvidence(plots[at], { readings: each.readings, range: found.range }, { isUtc: isUtc(), height: 160 }));
      add.focus();
    } catch (error) {
      fill(preview, el("p.trouble", {}, error.message));
    }
  }

  async function refresh() {
    const found = (await api("rules")).rules;
    redraw(listed, found, () => ruleList(found.slice(-500).reverse(), refresh));
  }
  return { refresh };
}
