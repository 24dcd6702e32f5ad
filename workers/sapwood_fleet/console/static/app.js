import { resumeActions } from "./actions.js";
import { html } from "./html.js";
import { leaveField, leaveFieldsOnEscape } from "./keys.js";
import { Fleet, SensorList } from "./pages/fleet.js";
import { Inbox, Questions, Spared } from "./pages/inbox.js";
import { LearningPage } from "./pages/learning.js";
import { MachinePage } from "./pages/machine.js";
import { Machines } from "./pages/machines.js";
import { Rules } from "./pages/rules.js";
import { SensorPage } from "./pages/sensor.js";
import { Banner, Header, Messages, SignedOut } from "./parts/frame.js";
import { followRoute } from "./route.js";
import { keepCurrent } from "./server.js";
import { changed, state, subscribe } from "./store.js";
import { useLayoutEffect, useState } from "./vendor/hooks.js";
import { render } from "./vendor/preact.js";

/** @type {Record<string, [() => Content, string]>} each page, and the section that it is in */
const PAGES = {
  inbox: [Inbox, "inbox"],
  incident: [Inbox, "inbox"],
  questions: [Questions, "questions"],
  machines: [Machines, "machines"],
  machine: [MachinePage, "machines"],
  fleet: [Fleet, "fleet"],
  group: [SensorList, "fleet"],
  kind: [SensorList, "fleet"],
  search: [SensorList, "fleet"],
  sensor: [SensorPage, "fleet"],
  rules: [Rules, "rules"],
  learning: [LearningPage, "learning"],
  spared: [Spared, "learning"],
};

function App() {
  const [, setTurn] = useState(0);
  subscribe(() => setTurn((turn) => turn + 1));
  const { page, argument } = state.route;
  const [Page, section] = Object.hasOwn(PAGES, page) ? PAGES[page] : PAGES.inbox;
  const isQueue = Page === Inbox || Page === Questions || Page === Spared;
  const place = isQueue ? section : `${page}/${argument}`;
  useLayoutEffect(() => {
    scrollTo(0, 0);
    // The link that was followed is gone, and the keyboard would start again from the top.
    if (document.activeElement === document.body) leaveField();
  }, [place]);
  if (state.signedOut) return html`<${SignedOut} />`;
  return html`
    <${Header} section=${section} />
    <${Banner} />
    <main tabindex="-1"><${Page} key=${place} /></main>
    <${Messages} />`;
}

matchMedia("(prefers-color-scheme: dark)").onchange = (event) => {
  state.isDark = event.matches;
  changed();
};
followRoute();
leaveFieldsOnEscape();
render(html`<${App} />`, document.body);
keepCurrent();
resumeActions();
