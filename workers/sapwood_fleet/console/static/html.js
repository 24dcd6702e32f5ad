import htm from "./vendor/htm.js";
import { h } from "./vendor/preact.js";

// Templates build nodes and never markup, so a sensor's name stays text.
export const html = htm.bind(h);
