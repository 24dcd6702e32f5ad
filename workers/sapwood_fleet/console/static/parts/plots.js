// Plots whose time range is the URL's `from` and `to`.
import { iso, seconds } from "../format.js";
import { html } from "../html.js";
import { useKeys } from "../keys.js";
import { drawCharts } from "../plot.js";
import { change } from "../route.js";
import { state } from "../store.js";
import { useLayoutEffect, useRef, useState } from "../vendor/hooks.js";
import { TimeField } from "./fields.js";

export const PLOT_EVERY = 10; // seconds
const LATEST = { hour: 3600, day: 86_400, week: 604_800 };

export const askedRange = () => ({ from: state.route.query.from, until: state.route.query.to });

/** @param {View} whole @returns {View} */
export function viewWithin(whole) {
  const { from, to } = state.route.query;
  return [seconds(from) || whole[0], seconds(to) || whole[1]];
}

/** @param {View} [view] */
export function zoomTo(view) {
  change({
    from: view && iso(Math.max(Math.floor(view[0]), 1)),
    to: view && iso(Math.ceil(view[1])),
  });
}

/**
 * `charts` is called again only when one of `inputs` has changed.
 * @param {{charts: () => Chart[], inputs: unknown[], label: string} & Omit<PlotOptions, "isUtc">} props
 */
export function Plots({ charts, inputs, label, view, ...handlers }) {
  const node = useRef(/** @type {HTMLElement | null} */ (null));
  const latest = useRef(handlers);
  latest.current = handlers;
  // Drawing again would end a drag, so new readings wait until the plot is let go.
  const [isHeld, setHeld] = useState(false);
  const drawn = useRef(inputs);
  if (!isHeld) drawn.current = [...inputs, view?.join(), state.isUtc, state.isDark];
  /** @param {PointerEvent & {target: Element}} event */
  const hold = ({ target, pointerId }) => setHeld(target.hasPointerCapture(pointerId));
  useLayoutEffect(() => {
    if (!node.current) return;
    return drawCharts(node.current, charts(), {
      isUtc: state.isUtc,
      view,
      onZoom: handlers.onZoom && ((wanted) => latest.current.onZoom?.(wanted)),
      onDrag: handlers.onDrag && ((wanted) => latest.current.onDrag?.(wanted)),
      onPick: (at) => latest.current.onPick?.(at),
    });
  }, drawn.current);
  return html`
    <div class="plots" role="group" aria-label=${label} ref=${node}
      onPointerDown=${hold} onLostPointerCapture=${() => setHeld(false)}></div>`;
}

/** @param {{view: View, focus?: number}} props `focus` is the time to keep in view */
export function RangeBar({ view: [start, end], focus = end }) {
  const centre = Math.min(Math.max(focus, start), end);
  /** @param {number} factor */
  const scale = (factor) => () =>
    zoomTo([centre - (centre - start) * factor, centre + (end - centre) * factor]);
  const [closer, wider] = [scale(1 / 3), scale(4)];
  useKeys({ "+": closer, "=": closer, "-": wider });
  const { from, to } = state.route.query;
  /** @param {number} length */
  const latest = (length) => zoomTo([Date.now() / 1000 - length, Date.now() / 1000]);
  return html`
    <div class="row fields">
      <button onClick=${closer}>Closer<kbd>+</kbd></button>
      <button onClick=${wider}>Wider<kbd>−</kbd></button>
      <button aria-disabled=${!(from || to)} onClick=${() => zoomTo()}>Reset</button>
      ${Object.entries(LATEST).map(([name, length]) => html`<button onClick=${() => latest(length)}>Last ${name}</button>`)}
      <${TimeField} label="Plot from" name="from" value=${from ?? (start ? iso(start) : "")} />
      <${TimeField} label="Plot to" name="to" value=${to ?? (end ? iso(end) : "")} />
    </div>`;
}
