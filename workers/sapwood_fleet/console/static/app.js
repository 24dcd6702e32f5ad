import { api, fill, toast } from "./common.js";
import { inbox } from "./inbox.js";
import { learning } from "./learning.js";
import { sensor } from "./sensor.js";

const main = document.querySelector("main");
const banner = document.querySelector("#banner");
// A page fills `main`, and gives back `refresh(status)` and perhaps `keys` and `select(argument)`.
const PAGES = { inbox, incident: inbox, learning, sensor };
let page, builder, revision;

function route() {
  const [, name, argument = ""] = location.hash.split("/");
  const wanted = Object.hasOwn(PAGES, name) ? PAGES[name] : inbox;
  if (wanted === builder && page.select) return page.select(argument);
  [builder, page, revision] = [wanted, wanted(main, decodeURIComponent(argument)), null];
  for (const link of document.querySelectorAll("nav a")) {
    link.toggleAttribute("aria-current", PAGES[link.hash.slice(2)] === wanted);
  }
  poll();
}

async function poll() {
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
}

document.addEventListener("keydown", (event) => {
  if (event.target.matches("input, select") || event.ctrlKey || event.metaKey || event.altKey) return;
  page.keys?.[event.key.toLowerCase()]?.(event);
});
document.querySelector("#find").onsubmit = (event) => {
  event.preventDefault();
  location.hash = `#/sensor/${encodeURIComponent(event.target.sensor.value)}`;
};
addEventListener("hashchange", route);
route();
for (;;) {
  await new Promise((resume) => setTimeout(resume, 1000));
  await poll();
}
