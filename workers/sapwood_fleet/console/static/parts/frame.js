// What is around every page.
import { dismiss } from "../actions.js";
import { sentence, zone } from "../format.js";
import { html } from "../html.js";
import { useKeys } from "../keys.js";
import { go, link } from "../route.js";
import { request, staleness } from "../server.js";
import { changed, state } from "../store.js";
import { useRef } from "../vendor/hooks.js";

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

function User() {
  const { user, login, sign_out_url: url } = state.status ?? {};
  if (!user) return null;
  if (!login)
    return html`<span class="user" title="Answers are recorded as “${user}”">No login</span>`;
  const byProxy = url ? html`<a href=${url}>Sign out</a>` : "(sign out at your proxy)";
  return html`<span class="user">${user} ${login === "token" ? html`<button onClick=${signOut}>Sign out</button>` : byProxy}</span>`;
}

/** @param {{section: string}} props */
export function Header({ section }) {
  const sought = useRef(/** @type {HTMLInputElement | null} */ (null));
  useKeys({ "/": () => sought.current?.select() });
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
        <input ref=${sought} placeholder="Find sensors" aria-label="Find sensors" required />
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

export function Messages() {
  return html`
    <div id="toast" role="status">
      ${state.messages.map(
        ({ key, text, more, isTrouble }) => html`
        <div key=${key} class=${isTrouble ? "troubled" : ""}>
          <p><strong>${text}</strong> ${more}</p>
          <button class="dismiss" aria-label="Dismiss" onClick=${() => dismiss(key)}>×</button>
        </div>`,
      )}
    </div>`;
}
