// Times, numbers and lists, as people read and type them.
import { digits } from "./plot.js";
import { state } from "./store.js";

/** @type {Record<string, number>} */
const UNITS = { w: 604_800, d: 86_400, h: 3600, m: 60, s: 1 };
const MOST_LISTED = 4;

/** @param {string} time */
export const seconds = (time) => Date.parse(time) / 1000;
/** @param {number} at */
export const iso = (at) => new Date(Math.round(at * 1000)).toISOString().replace(".000", "");
export const zone = () => (state.isUtc ? "UTC" : Intl.DateTimeFormat().resolvedOptions().timeZone);

/** @param {string} time @param {"short" | "medium"} [timeStyle] */
export function when(time, timeStyle = "short") {
  return new Date(time).toLocaleString([], { dateStyle: "medium", timeStyle, timeZone: zone() });
}

/** @param {string} text of the server, whose times are in UTC */
export function inZone(text) {
  return text.replace(/\d{4}-\d\d-\d\dT[\d:.]+Z/g, (time) =>
    Number.isNaN(seconds(time)) ? time : when(time),
  );
}

/** @param {string} text */
export const sentence = (text) =>
  inZone(text[0].toUpperCase() + text.slice(1)) + (/[.?]$/.test(text) ? "" : ".");

/** @param {string} [time] @returns {string} as it would be typed */
export function typed(time = "") {
  if (Number.isNaN(seconds(time))) return "";
  const local = new Date(time).toLocaleString("sv", { timeZone: zone() });
  return local.replace(/:00$/, "");
}

/** @param {string} text such as "90m" or "1 day 6 hours" @returns {number} seconds, or NaN */
export function parseLength(text) {
  const part =
    /(\d+(?:[.,]\d+)?) *(w(?:eeks?)?|d(?:ays?)?|h(?:ours?|rs?)?|m(?:inutes?|ins?)?|s(?:econds?|ecs?)?) */gi;
  if (!text.trim() || text.replace(part, "").trim()) return Number.NaN;
  const lengths = [...text.matchAll(part)].map(
    ([, count, unit]) => Number(count.replace(",", ".")) * UNITS[unit[0].toLowerCase()],
  );
  return lengths.reduce((sum, each) => sum + each);
}

/**
 * @param {string} given "2026-03-01 08:00", "2026-03-01", "08:00", "yesterday 8:00", "-3h" or "now"
 * @returns {string | undefined} the time, which is read in the chosen zone unless it names one
 */
export function parseTime(given) {
  const text = given.trim().toLowerCase();
  const now = Math.floor(Date.now() / 1000);
  const [, sign, length = ""] = text.match(/^([+-]) *(.*)/) ?? [];
  if (text === "now") return iso(now);
  if (parseLength(length) < 1e10) return iso(now + parseLength(length) * (sign === "-" ? -1 : 1));
  if (/^\d{4}-.*\d:\d\d.*(z|[+-]\d\d:\d\d)$/.test(text) && seconds(given.trim()))
    return iso(seconds(given.trim()));
  const parts = text.match(
    /^(?:(\d{4})[-/.](\d\d?)[-/.](\d\d?)|(yesterday|today|tomorrow))?[ t,]*(?:(\d\d?):(\d\d)(?::(\d\d))?)?$/,
  );
  if (!parts?.slice(1).some(Boolean)) return undefined;
  const [year, month, day, word, ...clock] = parts.slice(1);
  const shift = word ? ["yesterday", "today", "tomorrow"].indexOf(word) - 1 : 0;
  const two = (part = "0") => part.padStart(2, "0");
  const date = year
    ? `${year}-${two(month)}-${two(day)}`
    : typed(iso(now + shift * UNITS.d)).slice(0, 10);
  const whole = `${date}T${clock.map((each) => two(each)).join(":")}`;
  const at = seconds(whole + (state.isUtc ? "Z" : ""));
  // Date takes 31 February, and a time that summer time skips, for another.
  return !Number.isNaN(at) && whole.replace("T", " ").startsWith(typed(iso(at)))
    ? iso(at)
    : undefined;
}

/** @param {string} [text] */
export const isClock = (text = "") => /^\d\d?:\d\d(:\d\d)?$/.test(text.trim());

/**
 * A span that is yet to end, of which each end is a time or a bare clock. The end is the first such
 * clock after the start, and a span of two clocks that is over today is tomorrow's.
 * @param {string} start
 * @param {string} end
 * @returns {{start?: string, end?: string}}
 */
export function spanAhead(start, end) {
  const now = iso(Math.floor(Date.now() / 1000));
  /** @param {string} clock @param {string} time @param {number} days after that time's */
  function on(clock, time, days) {
    const noon = seconds(`${typed(time).slice(0, 10)}T12:00:00Z`) + days * UNITS.d;
    return parseTime(`${iso(noon).slice(0, 10)} ${clock.trim()}`);
  }
  /** @param {string} time */
  const endAfter = (time) =>
    isClock(end)
      ? [0, 1].map((days) => on(end, time, days)).find((it) => it && seconds(it) > seconds(time))
      : end;
  const spans = (isClock(start) ? [0, 1].map((days) => on(start, now, days)) : [start]).map(
    (first) => ({ start: first, end: endAfter(first || now) }),
  );
  return spans.find((each) => !(seconds(each.end ?? "") <= seconds(now))) ?? spans[0];
}

/** @param {number} length in seconds */
export function lengthInWords(length) {
  const unit = ["day", "hour", "minute"].find((each) => length % UNITS[each[0]] === 0) ?? "second";
  return count(length / UNITS[unit[0]], unit);
}

/** @param {number} number @param {string} thing */
export const count = (number, thing) =>
  `${number.toLocaleString()} ${thing}${number === 1 ? "" : "s"}`;

/** @param {number} value @param {string | null} [unit] @param {number} [decimals] its sensor's */
export const amount = (value, unit, decimals) =>
  `${decimals === undefined ? Number(value.toPrecision(10)) : digits(value, decimals)}${unit ? ` ${unit}` : ""}`;

/** @param {string[]} names */
export function listed(names) {
  const rest = names.length - MOST_LISTED;
  return new Intl.ListFormat("en-GB").format(
    rest > 1 ? [...names.slice(0, MOST_LISTED), `${rest} more`] : names,
  );
}

/** @param {Partial<Named>} sensor */
export const titleOf = (sensor) => sensor.name || sensor.sensor || "";

/** @param {Limits} limits @param {string | null} [unit] */
export function limitsInWords([low, high], unit) {
  if (low === null) return high === null ? "any value" : `${amount(high, unit)} or less`;
  return high === null ? `${amount(low, unit)} or more` : `${amount(low)} to ${amount(high, unit)}`;
}

/**
 * Rounds away from the quiet values, so that each number that is shown does alert.
 * A range in which the sensor could read nothing is left out.
 * @param {Limits[]} ranges
 * @param {number} [decimals] the most that the sensor has
 * @returns {Limits[]}
 */
export function roundedOutward(ranges, decimals = Infinity) {
  const edges = ranges.flat().filter((each) => each !== null);
  const gaps = edges.slice(1).map((each, at) => each - edges[at]);
  const finest = Math.min(...[...gaps, ...edges.map(Math.abs)].filter((each) => each > 0));
  const step = 10 ** Math.max(Math.floor(Math.log10(finest)) - 2, -decimals);
  /** @param {number | null} edge @param {number} sign */
  const rounded = (edge, sign) => edge && sign * Math.ceil((sign * edge) / step - 1e-9) * step + 0;
  return ranges.flatMap(([low, high]) => {
    /** @type {Limits} */
    const shown = low === high ? [low, high] : [rounded(low, 1), rounded(high, -1)];
    return (shown[0] ?? -Infinity) <= (shown[1] ?? Infinity) ? [shown] : [];
  });
}
