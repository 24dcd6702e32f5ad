import { api, count, toast } from "./common.js";

const PATIENCE = 20; // half seconds

function inWords(before, after) {
  const own = after.repeat_alerts ? "alerts" : "stays quiet";
  const elsewhere = after.alerts_elsewhere === after.repeat_alerts ? "and so does the like on similar sensors" : `and the like on similar sensors ${after.alerts_elsewhere ? "still alerts" : "stays quiet"}`;
  const more = after.recent_quiet - before.recent_quiet;
  const others = more ? ` ${count(Math.abs(more), "other recent alert")} would now be ${more > 0 ? "spared" : "raised again"}.` : "";
  return `Learned, in version ${after.version}: a repeat on this sensor ${own}, ${elsewhere}.${others}`;
}

export const effectOf = (id) => api(`incidents/${id}/effect`).catch(() => ({ version: null }));

// Waits for the forest that holds a verdict, and says in a line what it changed.
export async function tellEffect(id, before) {
  if (before.version === null) return;
  if (before.held) return toast(`Saved. This forest is held (${before.held}), and learns it afterwards.`, 10);
  for (let turn = 0; turn < PATIENCE; turn++) {
    await new Promise((resume) => setTimeout(resume, 500));
    const after = await effectOf(id);
    if (after.version === null) return;
    if (after.version > before.version) return toast(inWords(before, after), 10);
  }
  toast("Saved, but no new forest has come yet. Is an evolver running?", 10);
}
