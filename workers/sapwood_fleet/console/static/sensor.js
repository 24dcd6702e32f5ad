import { amount, api, card, el, fill, groupLink, redraw, save, seconds, sensorLink, when } from "./common.js";
import { evidencePanel } from "./evidence.js";
import { incidentRow } from "./incident.js";
import { ruleList } from "./rules.js";

const MUTES = { 1: "for 1 hour", 8: "for 8 hours", 24: "for a day", 168: "for a week" };

const naturally = new Intl.Collator([], { numeric: true }).compare;

function inWords([low, high]) {
  if (low === null) return high === null ? "any value" : `${amount(high)} or less`;
  return high === null ? `${amount(low)} or more` : `${amount(low)} to ${amount(high)}`;
}

export function sensor(main, name) {
  const [about, marking, incidents] = [el("p.soft"), el("div.row"), el("section.card.list")];
  const [specification, rules, neighbours] = [1, 2, 3].map(() => el("div", {}, el("p.soft", {}, "Reading from Kafka…")));
  const hours = el("select", { "aria-label": "How long to mute" }, Object.entries(MUTES).map(([value, text]) => el("option", { value }, text)));
  const mute = () => save("mutes", { sensor: name, hours: hours.value }, `Muted ${MUTES[hours.value]}.`).then(describe);
  let pickAt;
  const panel = evidencePanel((range) => api("readings", { sensor: name, ...range }), { onLoad: offerMarking, onPick: (at) => pickAt(at) });
  const more = el("a", { href: `#/rules/${encodeURIComponent(`sensor ${name}`)}` }, "Write a rule");
  fill(
    main,
    el("section.card", {}, el("h1", {}, name), about, panel.node, marking),
    el(
      "div.thirds", {},
      card("The next reading would alert at", specification),
      card("Rules", rules, el("div.row", {}, el("button", { onclick: mute }, "Mute anomalies"), hours, more)),
      card("Neighbours, which share its verdicts", neighbours),
    ),
    el("h2", {}, "Incidents"),
    incidents,
  );

  async function describe() {
    try {
      const found = await api("sensor", { name });
      fill(about, found.kind && `${found.kind} · `, found.group && [groupLink(found.group), " · "], `forest ${found.forest.id}, version ${found.forest.version}`);
      fill(specification, el("p.reason", {}, found.next.alerts.map(inWords).join("; ") || "no value"), el("p.soft", {}, `The last was ${amount(found.next.last_value)}.`));
      fill(rules, ruleList(found.rules, describe));
      fill(neighbours, found.neighbours.length ? el("div.row.names", {}, found.neighbours.sort(naturally).slice(0, 24).map(sensorLink)) : el("p.soft", {}, "None yet."));
    } catch (error) {
      for (const node of [specification, rules, neighbours]) fill(node, el("p.soft", {}, error.message));
    }
  }

  function offerMarking({ readings }) {
    if (!readings.length) return fill(marking);
    const slider = el("input", { type: "range", max: readings.length - 1, value: readings.length - 1, "aria-label": "Choose a reading", oninput: () => pick(slider.value) });
    const chosen = el("span.soft", {}, "Did Sapwood miss something? Choose the reading in the plot, or with the slider.");
    const send = (label, done) => () => save("verdicts", { sensor: name, ts: readings[slider.value][0], label }, done);
    const buttons = [
      el("button.real", { disabled: true, onclick: send("anomaly", "Marked as a missed anomaly.") }, "Mark as missed"),
      el("button", { disabled: true, onclick: send("retract", "The mark is taken back.") }, "Unmark"),
    ];
    function pick(index) {
      slider.value = index;
      fill(chosen, `${when(readings[index][0])}: ${amount(readings[index][1])}`);
      buttons.forEach((button) => (button.disabled = false));
      panel.ring(readings[index]);
    }
    pickAt = (at) => pick(Math.max(readings.findIndex(([ts]) => seconds(ts) >= at), 0));
    fill(marking, slider, chosen, buttons);
  }

  describe();
  return {
    keys: panel.keys,
    async refresh() {
      const found = (await api("incidents", { sensor: name, limit: 20 })).incidents;
      redraw(incidents, found, () => (found.length ? found.map((each) => incidentRow(each)) : el("p.soft", {}, "None.")));
    },
  };
}
