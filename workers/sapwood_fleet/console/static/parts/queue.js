// A list beside the chosen item, which is the URL's argument.
import { html } from "../html.js";
import { useKeys } from "../keys.js";
import { go, link } from "../route.js";
import { useServer } from "../server.js";
import { state } from "../store.js";
import { useLayoutEffect, useRef } from "../vendor/hooks.js";
import { Answering } from "./answering.js";
import { soft, waiting } from "./basics.js";
import { IncidentBody, IncidentHeading } from "./incident.js";
import { IncidentRow } from "./incidents.js";

/** The parts of the URL that are about one item, and go when another is chosen. */
export const UNCHOSEN = { from: "", to: "", at: "", why: "", alone: "" };

/**
 * @param {{page: string, title: string, answer: Answer<unknown>, items?: Incident[], none: Content, children?: Content}} props
 */
export function Queue({ page, title, answer, items, none, children }) {
  const chosen = state.route.argument;
  /** @type {Answer<IncidentDetail>} */
  const detail = useServer(chosen !== "" && `incidents/${encodeURIComponent(chosen)}`);
  const incident = detail.data;
  const node = useRef(/** @type {HTMLElement | null} */ (null));

  /** @param {string} id @param {boolean} [isAlone] */
  const linkTo = (id, isAlone) =>
    link(page, id, { ...state.route.query, ...UNCHOSEN, alone: isAlone ? "yes" : "" });
  const place = (items ?? []).findIndex(
    (each) => each.id === chosen || (each.event && each.episode === incident?.episode),
  );
  /** @param {number} step */
  const beside = (step) => (place < 0 ? items?.[0] : items?.[place + step])?.id;
  /** @param {string} [id] */
  const choose = (id) => id && go(linkTo(id));
  useKeys({ j: () => choose(beside(1)), k: () => choose(beside(-1)) });

  // The first is chosen for good, so that a newer one cannot slip under a finger.
  const first = items?.[0]?.id;
  useLayoutEffect(() => void (chosen || choose(first)), [chosen, first]);
  useLayoutEffect(() => {
    const isNarrow = matchMedia("(max-width: 50rem)").matches;
    node.current
      ?.querySelector(isNarrow ? ".detail > :first-child" : ".list [aria-current]")
      ?.scrollIntoView({ block: "nearest" });
  }, [chosen]);

  // An answer that is for only a part of an episode leads on to the rest of it.
  const rest = incident?.event?.members?.find(
    (each) => !each.answer && incident.event?.alike?.listed.includes(each.id) === false,
  );
  const next = state.route.query.alone ? undefined : (rest?.id ?? beside(1) ?? beside(-1));
  const moveOn = () => state.route.argument === chosen && choose(next);
  return html`
    <div class="split" ref=${node}>
      <section class="card detail" aria-label="The chosen one">
        <div class="heading">${incident ? html`<${IncidentHeading} incident=${incident} />` : chosen ? waiting(detail) : [html`<h1>${title}</h1>`, soft("Nothing to answer.")]}</div>
        <${Answering} incident=${incident} onSaved=${moveOn} />
        ${incident && html`<${IncidentBody} key=${incident.id} incident=${incident} linkTo=${linkTo} />`}
      </section>
      <section class="card list" aria-label=${title}>
        ${items ? items.map((each, at) => html`<${IncidentRow} key=${each.id} incident=${each} href=${linkTo(each.id)} isChosen=${at === place} />`) : waiting(answer)}
        ${items?.length === 0 && none}
        ${children}
      </section>
    </div>`;
}
