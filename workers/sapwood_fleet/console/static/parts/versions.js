// A baseline's versions, going back to one, and removing it.
import { act } from "../actions.js";
import { count, when } from "../format.js";
import { html } from "../html.js";
import { Card, soft, Table, WriteButton } from "./basics.js";

/** @param {{group: string, baseline: Baseline}} props */
export function Versions({ group, baseline }) {
  const named = baseline.class ? { class: baseline.class } : { group };
  const title = baseline.class ? `the class ${baseline.class}` : `the baseline of ${group}`;
  const reach = baseline.class ? " That is for all its machines." : "";
  /** @param {number} version */
  function rollBack(version) {
    if (
      !confirm(
        `Roll ${title} back to version ${version}, with the verdicts that it had then?${reach}`,
      )
    )
      return;
    act(
      `the rollback of ${title} to version ${version}`,
      "baselines/rollbacks",
      { ...named, version },
      { target: group },
    );
  }
  function remove() {
    if (
      !confirm(
        `Remove ${title}, with all its versions?${reach} Its open incidents end, and slow wear is no longer found.`,
      )
    )
      return;
    act(`the removal of ${title}`, "baselines/removals", named, { target: group });
  }
  const rows = baseline.versions.map(({ version, made, reason }, at) => [
    `Version ${version}`,
    made && when(made),
    reason,
    at
      ? html`<${WriteButton} key=${version} label="Roll back to version ${version}" onPress=${() => rollBack(version)}>Roll back<//>`
      : "in use",
  ]);
  return html`
    <${Card} title="Versions of ${title}">
      ${soft(`The one in use holds ${count(baseline.verdicts.length, "verdict")}.`)}
      <${Table} header=${["Version", "Made", "Why", "Use"]} rows=${rows} />
      <p><${WriteButton} onPress=${remove}>Remove ${title}<//></p>
    <//>`;
}
