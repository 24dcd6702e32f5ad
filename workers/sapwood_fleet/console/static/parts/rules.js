// Rules in words, and removing them.
import { act } from "../actions.js";
import { amount, lengthInWords, limitsInWords, when } from "../format.js";
import { html } from "../html.js";
import { link } from "../route.js";
import { soft, WriteButton, warnings } from "./basics.js";

/** @param {Rule} rule */
export function ruleInWords(rule) {
  const sensors =
    rule.scope === "sensor" ? rule.name : `every sensor of the ${rule.scope} ${rule.name}`;
  const what = {
    alert: `Always alert on ${sensors} at ${limitsInWords(rule.range)}`,
    never: `Never alert on ${sensors} at ${limitsInWords(rule.range)}`,
    tolerate: `Tolerate changes up to ${amount(rule.amount ?? 0)} on ${sensors}`,
    mute: `Mute ${sensors}`,
    maintenance: `Maintenance of ${sensors}`,
  }[rule.action];
  /** @param {string} time */
  const whole = (time) => when(time, time.endsWith(":00Z") ? "short" : "medium");
  return [
    what,
    rule.within_seconds && `or on course for that within ${lengthInWords(rule.within_seconds)}`,
    rule.when && `while ${rule.when[0]} is ${limitsInWords([rule.when[1], rule.when[2]])}`,
    rule.seconds && `for ${lengthInWords(rule.seconds)}`,
    rule.severity && `as ${rule.severity}`,
    rule.from && `from ${whole(rule.from)}`,
    rule.until && `until ${whole(rule.until)}`,
  ]
    .filter(Boolean)
    .join(", ");
}

/** @param {Rule} rule */
function remove(rule) {
  const said = ruleInWords(rule);
  if (
    rule.scope !== "sensor" &&
    !confirm(`Remove this rule, for the whole ${rule.scope}?\n\n${said}`)
  )
    return;
  act(`the removal of the rule “${said}”`, `rules/${rule.id}`, {}, { method: "DELETE" });
}

/** On a sensor's page, only its own rules can be removed. @param {{rules: Rule[], isOfSensor?: boolean}} props */
export function RuleList({ rules, isOfSensor }) {
  if (!rules.length) return soft("None.");
  return rules.map(
    (rule) => html`
    <div class="row rule" key=${rule.id}>
      <div><span title=${rule.rule}>${ruleInWords(rule)}</span>${warnings(rule.problems?.map((each) => `It ${each}`))}</div>
      ${
        isOfSensor && rule.scope !== "sensor"
          ? html`<a href=${link("rules")}>Change it under Rules</a>`
          : html`<${WriteButton} label="Remove: ${ruleInWords(rule)}" onPress=${() => remove(rule)}>Remove<//>`
      }
    </div>`,
  );
}
