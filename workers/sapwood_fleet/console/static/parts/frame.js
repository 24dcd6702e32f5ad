// What is around every page.
import { dismiss } from "../actions.js";
import { count, sentence, zone } from "../format.js";
import { html } from "../html.js";
import { leaveOnEnter, useKeys } from "../keys.js";
import { go, link } from "../route.js";
import { request, staleness } from "../server.js";
import { browserName, changed, state } from "../store.js";
import { useLayoutEffect, useRef } from "../vendor/hooks.js";

const SECTIONS = ["Inbox", "Questions", "Machines", "Fleet", "Rules", "Learning"];

function switchZone() {
  state.isUtc = !state.isUtc;
  localStorage.setItem("zone", state.isUtc ? "UTC" : "");
  changed();
}

/** A browser forgets a login only for another one, and only XMLHttpRequest can give it that. */
function signOut() {
  const call = new XMLHttpRequest();
  call.open(
    "POST",
    `${location.origin}${location.pathname}api/sign-out`,
    true,
    "signed-out",
    "signed-out",
  );
  call.onloadend = async () => {
    state.signedOut = (await request("sign-out")).data.signed_out ? "gone" : "kept";
    changed();
  };
  state.signedOut = "leaving";
  sessionStorage.clear();
  changed();
  call.send();
}

export function SignedOut() {
  const [title, said] = {
    "": ["", ""],
    leaving: ["Signing out…", ""],
    gone: ["Signed out", html`<button onClick=${() => location.reload()}>Sign in again</button>`],
    kept: ["Not signed out", "This browser has kept the login. Close all its windows to end it."],
  }[state.signedOut];
  return html`<main><section class="card"><h1>${title}</h1><p>${said}</p></section></main>`;
}

/** @param {{currentTarget: HTMLInputElement}} event */
function setName(event) {
  state.name = event.currentTarget.value;
  localStorage.setItem("name", state.name);
  changed();
}

function User() {
  const { user, is_named: isNamed, login, sign_out_url: url } = state.status ?? {};
  if (!user) return null;
  const name = isNamed
    ? user
    : html`<input class="own-name" aria-label="Your name" placeholder="Your name" maxlength="100" value=${state.name} onInput=${setName} onKeyDown=${leaveOnEnter}
        title="Answers are recorded under this name, or else as “${browserName()}”" />`;
  if (!login) return html`<span class="user">${name}</span>`;
  const byProxy = url ? html`<a href=${url}>Sign out</a>` : "(sign out at your proxy)";
  return html`<span class="user">${name} ${login === "token" ? html`<button onClick=${signOut}>Sign out</button>` : byProxy}</span>`;
}

/** @param {{section: string}} props */
export function Header({ section }) {
  const sought = useRef(/** @type {HTMLInputElement | null} */ (null));
  useKeys({ "/": () => sought.current?.select() });
  const shown = state.route.page === "search" ? state.route.argument : "";
  useLayoutEffect(
    () => void (sought.current && Object.assign(sought.current, { value: shown })),
    [shown],
  );
  /** @param {SubmitEvent} event */
  function find(event) {
    event.preventDefault();
    go(link("search", sought.current?.value.trim()), true);
    sought.current?.blur();
  }
  return html`
    <header>
      <strong>Sapwood</strong>
      <nav aria-label="Pages">
        ${SECTIONS.map((each) => html`<a href=${link(each.toLowerCase())} aria-current=${each.toLowerCase() === section ? "page" : undefined}>${each}</a>`)}
      </nav>
      <form role="search" onSubmit=${find}>
        <input class="sought" ref=${sought} placeholder="Find sensors" aria-label="Find sensors" required />
      </form>
      <button title="Switch between your time zone and UTC" onClick=${switchZone}>${zone()}</button>
      <${User} />
    </header>`;
}

function problem() {
  const { status, outage } = state;
  const doubt = "What you see may be out of date";
  if (outage) return `${sentence(outage)} ${doubt}.`;
  if (status && !status.kafka)
    return `Kafka is not answering. ${doubt}, and answers cannot be saved.`;
  if (staleness()) return `${doubt}: ${staleness()}.`;
  if (status?.loaded && status.unwatched_partitions) {
    return "A scorer has stopped or is far behind, so some sensors are not watched. New faults may be missing, and open ones may have ended.";
  }
  return "";
}

export function Banner() {
  const said = problem();
  if (said) return html`<p id="banner" role="alert">${said}</p>`;
  return (
    state.status?.loaded === false &&
    html`<p class="notice" role="note">Still reading from Kafka. Older incidents and answers may be missing.</p>`
  );
}

/** @param {Message} message */
const messageBox = ({ key, text, more, isTrouble }) => html`
  <div key=${key} class="message ${isTrouble ? "troubled" : ""}">
    <p><strong>${text}</strong> ${more}</p>
    <button class="dismiss" aria-label="Dismiss" onClick=${() => dismiss(key)}>×</button>
  </div>`;

/** Only the latest is unfolded, so that they never pile up over the page. */
export function Messages() {
  const earlier = state.messages.slice(0, -1);
  const troubles = earlier.filter((each) => each.isTrouble).length;
  return html`
    <div id="toast" role="status">
      ${
        earlier.length > 0 &&
        html`
        <details class=${troubles ? "troubled" : ""}>
          <summary>${count(earlier.length, "earlier message")}${troubles > 0 && `, ${troubles} of trouble`}</summary>
          ${earlier.map(messageBox)}
        </details>`
      }
      ${state.messages.slice(-1).map(messageBox)}
    </div>`;
}
