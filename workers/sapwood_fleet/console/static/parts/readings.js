// A sensor's plot, in which a reading can be chosen and explained. The URL's `at` is that reading.
import { amount, inZone, seconds, titleOf, when } from "../format.js";
import { html } from "../html.js";
import { chartsOf, decimalsOf, digits, viewOf, wholeView } from "../plot.js";
import { change } from "../route.js";
import { useServer } from "../server.js";
import { state } from "../store.js";
import { useLayoutEffect, useMemo } from "../vendor/hooks.js";
import { soft, Table, waiting } from "./basics.js";
import { Plots, RangeBar, viewWithin, zoomTo } from "./plots.js";

const SIGNALS_SHOWN = 5;
const AROUND = 200; // readings either side of one that a link names

/** @param {{sensor: string, ts: string, decimals?: number}} props */
function Why({ sensor, ts, decimals }) {
  /** @type {Answer<Explanation>} */
  const answer = useServer("explanation", { sensor, ts }, { every: Infinity });
  const found = answer.data;
  if (!found) return waiting(answer);
  /** @param {number | null} value */
  const short = (value) => (value === null ? "" : digits(value));
  const signals = found.signals
    .slice(0, SIGNALS_SHOWN)
    .map((each) => [each.name, short(each.value), short(each.usual), each.share.toFixed(2)]);
  return html`
    <section class="why" aria-label="Why">
      <h2>${titleOf(found)} read ${amount(found.value, found.unit, decimals)} at ${when(found.ts, "medium")}</h2>
      <dl>${found.steps.map(([step, said]) => html`${step && html`<dt>${step}</dt>`}<dd>${inZone(said)}</dd>`)}</dl>
      ${signals.length > 0 && html`<${Table} header=${["Signal", "Value", "Usual", "Share of its limit"]} rows=${signals} />`}
      ${found.notes.map((each) => soft(inZone(each)))}
    </section>`;
}

/** @param {Point[]} readings @param {number} at */
function nearest(readings, at) {
  const distances = readings.map(([ts]) => Math.abs(seconds(ts) - at));
  return distances.indexOf(Math.min(...distances));
}

/**
 * The reading at the URL's time and no other, though the plot may be thinned or of another time.
 * @param {string} sensor
 * @param {Point[] | undefined} readings
 * @returns {{reading?: Point, isMissing: boolean}}
 */
function useLinkedReading(sensor, readings) {
  const { at, from, to } = state.route.query;
  /** @param {Point} reading */
  const isLinked = ([ts]) => seconds(ts) === seconds(at);
  const drawn = readings?.findLast(([ts]) => ts === at) ?? readings?.find(isLinked);
  /** @type {Answer<Drawing>} */
  const asked = useServer(
    Boolean(at && readings && !drawn) && "readings",
    { sensor, until: at, limit: AROUND },
    { every: Infinity },
  );
  const reading = drawn ?? asked.data?.readings.findLast(isLinked);
  useLayoutEffect(() => {
    const [first, last] = viewOf([readings ?? []]);
    const time = seconds(at);
    if (drawn || !reading || from || to || (first <= time && time <= last)) return;
    const reach = Math.max(time - seconds(asked.data?.readings[0][0] ?? at), 60);
    zoomTo([time - reach, time + reach]);
  }, [reading]);
  return { reading, isMissing: !reading && Boolean(asked.data || asked.error) };
}

/**
 * @param {{about: Named, answer: Answer<Evidence>, flags?: string[], actions?: (reading: Point) => Content}} props
 */
export function Readings({ about, answer, flags = [], actions }) {
  const { data } = answer;
  const { at, why, from, to } = state.route.query;
  const linked = useLinkedReading(about.sensor, data?.readings);
  const decimals = useMemo(() => decimalsOf(data?.readings ?? []), [data]);
  if (!data)
    return html`<div class="plots">${waiting(answer)}</div>${(from || to) && html`<${RangeBar} view=${viewWithin([0, 0])} />`}`;
  const { readings } = data;
  const view = viewWithin(wholeView(data));
  const wanted = at ?? data.mark?.[0];
  const place = wanted ? nearest(readings, seconds(wanted)) : readings.length - 1;
  const chosen = at ? linked.reading : wanted ? readings[place] : undefined;
  /** @param {number} index */
  const choose = (index) => change({ at: readings[index]?.[0], why: "" });
  const legend = [
    data.usual?.length &&
      `The grey band is what was usual, from ${data.usual_from ?? "its own past"}.`,
    data.span && "Red marks the incident.",
    flags.length && "A flag marks a missed fault.",
    answer.isLoading ? "Reading this range…" : "Drag to zoom.",
  ];
  return html`
    <${Plots} label="Readings of ${titleOf(about)}" view=${view} inputs=${[data, chosen, flags.join(), about.unit]}
      charts=${() => chartsOf({ ...data, unit: data.unit ?? about.unit, mark: chosen }, flags)}
      onZoom=${zoomTo} onPick=${(/** @type {number} */ time) => choose(nearest(readings, time))} />
    <small>${legend.filter(Boolean).join(" ")}</small>
    <${RangeBar} view=${view} focus=${wanted && seconds(wanted)} />
    ${
      readings.length > 0 &&
      html`
      <div class="row">
        <input type="range" aria-label="Choose a reading" max=${readings.length - 1} value=${place}
          aria-valuetext=${when(readings[place][0], "medium")}
          onInput=${(/** @type {{currentTarget: HTMLInputElement}} */ event) => choose(event.currentTarget.valueAsNumber)} />
        ${
          chosen
            ? html`
            <span>${when(chosen[0], "medium")}: ${`${digits(chosen[1] ?? 0, decimals)} ${data.unit ?? about.unit ?? ""}`}</span>
            <button aria-expanded=${Boolean(why)} onClick=${() => change({ at: chosen[0], why: why ? "" : "yes" })}>Why?</button>
            ${actions?.(chosen)}`
            : html`<span class="soft">Choose a reading in the plot or with the slider, to ask why or to mark it as missed.</span>`
        }
      </div>`
    }
    ${linked.isMissing && html`<p class="trouble">No reading at ${inZone(at)} is kept, so none is chosen.</p>`}
    ${why && linked.reading && html`<${Why} sensor=${about.sensor} ts=${at} decimals=${decimals} />`}`;
}
