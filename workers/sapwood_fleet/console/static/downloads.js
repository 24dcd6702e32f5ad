// Downloads. A plain link would save the server's refusal as if it were the file.
import { tell } from "./actions.js";
import { sentence } from "./format.js";
import { html } from "./html.js";
import { search } from "./route.js";
import { addressOf, NO_ANSWER } from "./server.js";

const KEPT_FOR = 60_000;

/** @param {string} path @param {Query} query @param {string} what */
export async function download(path, query, what) {
  const key = "download";
  tell({ key, text: `Preparing ${what}…` }, true);
  let why = NO_ANSWER;
  try {
    const response = await fetch(addressOf(path + search(query)));
    if (response.ok) {
      const named = response.headers.get("Content-Disposition") ?? "";
      const name = decodeURIComponent(named.split("UTF-8''")[1]);
      const href = URL.createObjectURL(await response.blob());
      Object.assign(document.createElement("a"), { href, download: name }).click();
      setTimeout(URL.revokeObjectURL, KEPT_FOR, href);
      return tell({ key, text: `Downloaded: ${what}.`, more: `The file is ${name}` });
    }
    why = (await response.json()).error;
  } catch {
    // Then it is the server that did not answer.
  }
  tell({ key, text: `Not downloaded: ${what}.`, more: sentence(why), isTrouble: true });
}

/** @param {{path: string, query: Query, what: string}} props */
export const CsvButton = ({ path, query, what }) =>
  html`<button type="button" class="quiet" title=${sentence(what)} onClick=${() => download(path, { ...query, format: "csv" }, what)}>Download CSV</button>`;
