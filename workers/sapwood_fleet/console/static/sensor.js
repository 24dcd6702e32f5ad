import { amount, api, chart, el, fill, save, sensorLink, when } from "./common.js";
import { incidentRow } from "./inbox.js";

const MUTES = { 1: "for 1 hour", 8: "for 8 hours", 24: "for a day", 168: "for a week" };

const naturally = new Intl.Collator([], { numeric: true }).compare;

function inWords([low, high]) {
  if (low === null) return high === null ? "any value" : `${amount(high)} or less`;
  return high === null ? `${amount(low)} or more` : `${amount(low)} to ${amount(high)}`;
}

export function sensor(main, name) {
  const waiting = () => el("p.soft", {}, "Reading from Kafka…");
  const [about, plot, marking] = [el("p.soft"), el("div.chart", {}, waiting()), el("div.row")];
  const [specification, rules, neighbours] = [1, 2, 3].map(() => el("div", {}, waiting()));
  const incidents = el("section.card.list");
  const hours = el("select", { "aria-label": "How long to mute" }, Object.entries(MUTES).map(([value, text]) => el("option", { value }, text)));
  const change = (...request) => save(...request).then(describe);
  const mute = () => change("mutes", { sensor: name, hours: hours.value }, `Muted ${MUTES[hours.value]}.`);
  const card = (title, ...content) => el("section.card", {}, el("h2", {}, title), content);
  fill(
    main,
    el("section.card", {}, el("h1", {}, name), about, plot, marking),
    el(
      "div.thirds", {},
      card("The next reading would alert at", specification),
      card("Rules", rules, el("div.row", {}, el("button", { onclick: mute }, "Mute anomalies"), hours)),
      card("Neighbours, which share its verdicts", neighbours),
    ),
    el("h2", {}, "Incidents"),
    incidents,
  );

  async function describe() {
    try {
      const found = await api("sensor", { name });
      const forest = `forest ${found.forest.id}, version ${found.forest.version}`;
      fill(about, [found.kind, found.group, forest].filter(Boolean).join(" · "));
      fill(specification, el("p.reason", {}, found.next.alerts.map(inWords).join("; ") || "no value"), el("p.soft", {}, `The last was ${amount(found.next.last_value)}.`));
      const remove = (id) => el("button", { onclick: () => change(`rules/${id}`, {}, "The rule is removed.", "DELETE") }, "Remove");
      fill(rules, found.rules.map(({ id, rule }) => el("p", {}, el("code", {}, rule), " ", remove(id))), !found.rules.length && el("p.soft", {}, "None."));
      fill(neighbours, found.neighbours.length ? el("div.row.names", {}, found.neighbours.sort(naturally).slice(0, 24).map(sensorLink)) : el("p.soft", {}, "None yet."));
    } catch (error) {
      for (const node of [specification, rules, neighbours]) fill(node, el("p.soft", {}, error.message));
    }
  }

  function showReadings({ readings }) {
    if (!readings.length) return fill(plot, el("p.soft", {}, "Kafka holds no recent readings of this sensor. Check its name."));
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
      chart(plot, readings, { onPick: pick, mark: readings[index] });
    }
    chart(plot, readings, { onPick: pick });
    fill(marking, slider, chosen, buttons);
  }

  api("readings", { sensor: name }).then(showReadings, (error) => fill(plot, el("p.soft", {}, error.message)));
  describe();
  return {
    async refresh() {
      const found = (await api("incidents", { sensor: name, limit: 20 })).incidents;
      if (!incidents.contains(document.activeElement)) fill(incidents, found.length ? found.map((each) => incidentRow(each)) : el("p.soft", {}, "None."));
    },
  };
}
