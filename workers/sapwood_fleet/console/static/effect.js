import { api, count, toast } from "./common.js";

// Looks for the new forest: every half second for ten seconds, then at leisure for five minutes.
const PROMPT_LOOKS = 20, ALL_LOOKS = 120;
let latest = 0;

function inWords(before, after) {
  const own = after.repeat_alerts ? "alerts" : "stays quiet";
  const elsewhere = after.alerts_elsewhere === after.repeat_alerts ? "and so does the like on similar sensors" : `and the like on similar sensors ${after.alerts_elsewhere ? "still alerts" : "stays quiet"}`;
  const more = after.recent_quiet - before.recent_quiet;
  const others = more ? ` ${count(Math.abs(more), "other recent alert")} would now be ${more > 0 ? "suppressed" : "raised again"}.` : "";
  return `Learned, in version ${after.version}: a repeat on this sensor ${own}, ${elsewhere}.${others}`;
}

export const effectOf = (id) => api(`incidents/${id}/effect`).catch(() => ({ version: null }));

export const stopTelling = () => ++latest;

// Waits for the forest that holds the latest verdict, and says in a line what it changed.
export async function tellEffect(id, before, isReal) {
  const own = stopTelling();
  if (before.version === null) return;
  if (before.held) return toast(`Saved. This forest is held (${before.held}), and learns it afterwards.`, 10);
  for (let look = 1; look <= ALL_LOOKS; look++) {
    await new Promise((resume) => setTimeout(resume, look <= PROMPT_LOOKS ? 500 : 3000));
    if (own !== latest) return;
    const after = await effectOf(id);
    if (own !== latest) return;
    const isNew = after.version > before.version;
    // A new version that goes against the verdict may have been made before it came.
    if (isNew && after.repeat_alerts === isReal) return toast(inWords(before, after), 10);
    if (look === PROMPT_LOOKS) toast(isNew ? inWords(before, after) : "Saved, but no new forest has come yet. Is an evolver running?", 10);
  }
}
