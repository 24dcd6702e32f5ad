import { api, fill, isUtc, toast, zone } from "./common.js";
import { fleet, group, kind, search } from "./fleet.js";
import { inbox, questions, spared } from "./inbox.js";
import { learning } from "./learning.js";
import { rules } from "./rules.js";
import { sensor } from "./sensor.js";

const main = document.querySelector("main");
const banner = document.querySelector("#banner");
const zoneButton = document.querySelector("#zone");
// A page fills `main`, and gives back `refresh(status)` and perhaps `keys` and `select(argument)`.
const PAGES = { inbox, incident: inbox, questions, spared, fleet, group, kind, search, learning, rules, sensor };
const SECTIONS = { incident: "inbox", spared: "learning", group: "fleet", kind: "fleet", search: "fleet", sensor: "fleet" };
let page, builder, revision;

function decoded(text) {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

function route() {
  const [, given, argument = ""] = location.hash.split("/");
  const name = Object.hasOwn(PAGES, given) ? given : "inbox";
  if (PAGES[name] === builder && page.select) return page.select(argument);
  [builder, page, revision] = [PAGES[name], PAGES[name](main, decoded(argument)), null];
  for (const link of document.querySelectorAll("nav a")) link.toggleAttribute("aria-current", link.hash.slice(2) === (SECTIONS[name] ?? name));
  fill(zoneButton, zone());
  poll();
}

function rebuild() {
  builder = null;
  route();
}

let isPolling = false;
async function poll() {
  if (isPolling && revision !== null) return;
  isPolling = true;
  let status, problem;
  try {
    status = await api("status");
    problem = !status.kafka && "Kafka is not answering. What you see may be out of date, and answers cannot be saved.";
  } catch {
    problem = "The console's server is not answering. What you see may be out of date.";
  }
  fill(banner, problem).hidden = !problem;
  if (status && status.revision !== revision) {
    revision = status.revision;
    await page.refresh(status).catch((error) => toast(error.message));
  }
  isPolling = false;
}

document.addEventListener("keydown", (event) => {
  if (event.target.matches("input:not([type=checkbox]), select, textarea") || event.ctrlKey || event.metaKey || event.altKey) return;
  if (event.key === "/") return [event.preventDefault(), document.querySelector("#find input").focus()];
  page.keys?.[event.key.toLowerCase()]?.(event);
});
document.querySelector("#find").onsubmit = (event) => {
  event.preventDefault();
  location.hash = `#/search/${encodeURIComponent(event.target.sensor.value)}`;
  event.target.sensor.blur();
};
zoneButton.onclick = () => [localStorage.setItem("zone", isUtc() ? "" : "UTC"), rebuild()];
matchMedia("(prefers-color-scheme: dark)").onchange = rebuild;
addEventListener("hashchange", route);
route();
setInterval(poll, 1000);
