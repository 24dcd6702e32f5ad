// The rules in force, and the form for a new one, which is previewed before it can be added.
import { act, refuse } from "../actions.js";
import { count, parseLength, spanAhead, zone } from "../format.js";
import { html } from "../html.js";
import { Card, Pager, sensorLink, soft, WriteButton, waiting, warnings } from "../parts/basics.js";
import { Choice, SensorField, TextField, TimeField } from "../parts/fields.js";
import { Plots } from "../parts/plots.js";
import { RuleList, ruleInWords } from "../parts/rules.js";
import { change, go, link } from "../route.js";
import { useServer } from "../server.js";
import { state } from "../store.js";
import { useState } from "../vendor/hooks.js";

const PAGE = 50;
const TRIED = 3; // sensors in one preview
/** @type {Record<string, [string, string]>} */
const ACTIONS = {
  "": ["Choose…", "Rules outrank the forests and the baselines."],
  alert: ["Always alert", "A fixed limit: these values alert, even under a mute."],
  tolerate: [
    "Tolerate small changes",
    "A distance from the usual up to this amount is no anomaly.",
  ],
  mute: ["Mute", "No anomalies or silences. Fixed limits still alert."],
  maintenance: [
    "Maintenance window",
    "Nothing alerts. A fault that is still there at its end alerts then.",
  ],
  never: ["Never alert", "These values never alert. With no range, that blinds the sensor."],
};
const SEVERITIES = ["critical", "warning", "info"].map((each) => [each, each]);
const NUMBER = {
  inputmode: "decimal",
  pattern: " *[+\\-]?(\\d+[.]?\\d*|[.]\\d+)([eE][+\\-]?\\d+)? *",
  title: "A number, such as -2.5",
  placeholder: "any",
};

/** @returns {Record<string, string>} the fields. The URL's argument is a scope and a name to start from. */
function given() {
  const [, scope = "sensor", name = ""] = state.route.argument.match(/^(\w+) (.*)$/s) ?? [];
  return { action: "", scope, name, ...state.route.query };
}

/** @param {string} action */
const fieldsOf = (action) => ({
  hasRange: action === "alert" || action === "never",
  hasCondition: ["alert", "never", "tolerate"].includes(action),
});

/** @param {Record<string, string>} form */
const hasBounds = (form) => Boolean(form.when_low?.trim() || form.when_high?.trim());

/** @param {Record<string, string>} form @returns {string} as a line of a rules file */
function ruleText({ action, scope, name, ...form }) {
  const { hasRange, hasCondition } = fieldsOf(action);
  const range = (low = "", high = "") =>
    [low, high].map((each) => each.trim() && Number(each)).join("..");
  /** @param {string} ending */
  const lasting = (ending) => {
    const length = parseLength(form[ending] ?? "");
    return (
      action === "alert" &&
      form[ending]?.trim() &&
      `${ending} ${length ? `${length}s` : JSON.stringify(form[ending])}`
    );
  };
  return [
    action,
    scope,
    JSON.stringify(name.trim()),
    hasRange && range(form.low, form.high),
    action === "tolerate" && `${Number(form.amount)}`,
    form.start && `from ${form.start}`,
    form.end && `until ${form.end}`,
    hasCondition &&
      (form.when?.trim() || hasBounds(form)) &&
      `when ${JSON.stringify(form.when?.trim() ?? "")} ${range(form.when_low, form.when_high)}`,
    lasting("within"),
    lasting("for"),
    action === "alert" && form.severity && `severity ${form.severity}`,
  ]
    .filter(Boolean)
    .join(" ");
}

/** @param {{example: RulePreview["examples"][0], rule: Rule}} props */
function Example({ example, rule }) {
  const { hasRange } = fieldsOf(rule.action);
  const shades = [
    ...example.without.map((span) => ({ span, colour: "soft", isStrip: true })),
    ...example.with.map((span) => ({ span, colour: "span" })),
  ];
  const chart = { drawing: example, height: 160, shades, range: hasRange ? rule.range : undefined };
  const readings = `its last ${count(example.readings.length, "reading")}`;
  return html`
    <p>
      ${sensorLink(example)}: ${count(example.with.length, "incident")} with the rule, and ${example.without.length} without, in ${readings}.${" "}
      ${hasRange && `${example.inside} of ${readings} lie in the range.`}
    </p>
    ${warnings(example.warnings)}
    <${Plots} label="Its recent readings" charts=${() => [chart]} inputs=${[example]} />`;
}

/** @param {{text: string}} props */
function Preview({ text }) {
  const [offset, setOffset] = useState(0);
  /** @type {Answer<RulePreview>} */
  const answer = useServer(
    "rules/preview",
    {},
    { body: { text, offset: `${offset}` }, every: Infinity },
  );
  const rule = answer.data;
  if (!rule)
    return answer.error ? warnings([answer.error.replace(/^line 1: /, "")]) : waiting(answer);
  async function add() {
    if (rule && (await act(`the rule “${ruleInWords(rule)}”`, "rules", { text: rule.rule })))
      if (state.route.query.previewed === text)
        // Nothing of this rule may carry into the next, unless that is being typed already.
        go(link("rules", state.route.argument));
  }
  const tried =
    rule.sensors > TRIED
      ? ` Only ${rule.examples.length} of them ${rule.examples.length === 1 ? "is" : "are"} tried here, from number ${offset + 1} by name.`
      : "";
  return html`
    <p class="reason">${ruleInWords(rule)}.</p>
    <p><code>${rule.rule}</code></p>
    ${warnings(rule.warnings)}
    <p><${WriteButton} kind="not-real" onPress=${add}>Add this rule<//></p>
    ${
      rule.sensors
        ? soft(
            `It covers ${count(rule.sensors, "sensor")}.${tried} This is a replay, as if it had applied all along, beside the rules in force and with today's baselines and verdicts. Red is an incident with the rule, and the grey strip one without. Yellow is its range.`,
          )
        : soft("No sensor that the fleet knows has that name.")
    }
    ${rule.examples.map((each) => html`<${Example} example=${each} rule=${rule} />`)}
    ${offset + TRIED < rule.sensors && html`<p><button onClick=${() => setOffset(offset + TRIED)}>Try the next sensors</button></p>`}`;
}

function RuleForm() {
  const form = given();
  const { action } = form;
  const { hasRange, hasCondition } = fieldsOf(action);
  /** @param {SubmitEvent} event */
  function preview(event) {
    event.preventDefault();
    const { start = "", end = "" } = given();
    const span = spanAhead(start, end);
    if ((start && !span.start) || (end && !span.end))
      return refuse("summer time skips that hour; type another, or a time in UTC");
    change(span);
    change({ previewed: ruleText(given()) });
  }
  // An emptied name must not fall back on the one in the URL's argument.
  const setName = (/** @type {Query} */ { name }) => change({ name: name || " " });
  return html`
    <form onSubmit=${preview}>
      <div class="row fields">
        <${Choice} label="What" name="action" required choices=${Object.entries(ACTIONS).map(([value, [text]]) => [value, text])} />
        <${Choice} label="For a" name="scope" value=${form.scope} choices=${["sensor", "group", "kind"].map((each) => [each, each])} />
        <${form.scope === "sensor" ? SensorField : TextField} label="Named" name="name" value=${form.name.trimStart()} onSet=${setName} required />
        ${hasRange && html`<${TextField} label="Values from" name="low" ...${NUMBER} /><${TextField} label="Values to" name="high" ...${NUMBER} />`}
        ${action === "alert" && html`<${TextField} label="Or on course, within" name="within" placeholder="such as 48h" />`}
        ${action === "tolerate" && html`<${TextField} label="Amount, in its own units" name="amount" ...${NUMBER} placeholder="" required />`}
      </div>
      ${soft(ACTIONS[action]?.[1])}
      ${
        hasCondition &&
        html`
        <div class="row fields">
          <${SensorField} label="Only while this sensor" name="when" placeholder="of its group" required=${hasBounds(form)} />
          <${TextField} label="Reads at least" name="when_low" ...${NUMBER} />
          <${TextField} label="Reads at most" name="when_high" ...${NUMBER} />
          ${
            action === "alert" &&
            html`
            <${TextField} label="Only after lasting" name="for" placeholder="such as 30m" />
            <${Choice} label="Severity" name="severity" choices=${[["", "the sensor's, or critical"], ...SEVERITIES]} />`
          }
        </div>`
      }
      <div class="row fields">
        <${TimeField} label="From, in ${zone()}" name="start" keepsClock />
        <${TimeField} label="Until" name="end" keepsClock required=${action === "maintenance"} />
        <button>Preview</button>
      </div>
    </form>
    ${form.previewed && form.previewed === ruleText(form) && html`<${Preview} key=${form.previewed} text=${form.previewed} />`}`;
}

export function Rules() {
  /** @type {Answer<{rules: Rule[], past: Rule[]}>} */
  const answer = useServer("rules");
  const { rules, past = [] } = answer.data ?? {};
  const offset = Number(state.route.query.offset) || 0;
  const over = new Set(past.map((each) => each.id));
  const inForce = rules?.filter((each) => !over.has(each.id)).reverse();
  return html`
    <section class="card"><h1>A new rule</h1><${RuleForm} /></section>
    <${Card} title="In force">
      ${inForce ? html`<${RuleList} rules=${inForce.slice(offset, offset + PAGE)} />` : waiting(answer)}
      ${inForce && (offset > 0 || inForce.length > PAGE) && html`<${Pager} total=${inForce.length} size=${PAGE} thing="rule" />`}
    <//>
    ${
      past.length > 0 &&
      html`
      <${Card} title="Past">
        ${soft(`Their time is over. They still apply to late readings from then.${past.length > PAGE ? ` These are the latest ${PAGE} of ${past.length}.` : ""}`)}
        <${RuleList} rules=${past.slice(-PAGE).reverse()} />
      <//>`
    }`;
}
