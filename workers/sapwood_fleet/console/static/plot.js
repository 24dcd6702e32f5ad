// The plots of the console, and of a backtest's report, which embeds this file. So it imports nothing.

/** @typedef {InstanceType<typeof uPlot>} Plot */

const LEAST_HEALTH = 0.05;
const LEAST_DRAG = 8; // pixels
const FINGER = 14; // pixels either side of a tap
const MOST_DECIMALS = 6;
const DAY = 86_400;

/** @param {string} time */
const seconds = (time) => Date.parse(time) / 1000;
/** @param {string} name */
const colour = (name) =>
  getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
/** @param {number | null} value */
const short = (value) =>
  value == null ? "" : `${Number(value.toPrecision(Math.abs(value) < 1e4 ? 5 : 10))}`;

/**
 * @param {Point[]} readings
 * @returns {number | undefined} the decimals that they have, unless those are a computer's
 */
export function decimalsOf(readings) {
  /** @param {number} decimals */
  const suffices = (decimals) =>
    readings.every(([, value]) => {
      if (value === null) return true;
      const rounded = Number(value.toFixed(decimals));
      // Many gateways send 21.7 as 217 times 0.1, or as the nearest float32.
      return Math.abs(rounded - value) <= 1e-11 * Math.abs(value) || Math.fround(rounded) === value;
    });
  return readings.length ? [...Array(MOST_DECIMALS + 1).keys()].find(suffices) : undefined;
}

/** @param {number} value @param {number} [decimals] */
export const digits = (value, decimals) =>
  decimals === undefined ? short(value) : value.toFixed(decimals).replace(/^-(?=[0.]+$)/, "");

/** The axis of time, in the browser's locale. @param {number[]} ticks @param {boolean} isUtc */
function timeLabels(ticks, isUtc) {
  const step = ticks[1] - ticks[0] || 60;
  /** @param {number} at @param {Intl.DateTimeFormatOptions} parts */
  const written = (at, parts) =>
    new Date(at * 1000).toLocaleString([], { ...parts, timeZone: isUtc ? "UTC" : undefined });
  /** @type {Intl.DateTimeFormatOptions[]} the second line is written only where it changes */
  const [fine, coarse] =
    step > 0.9 * DAY
      ? [{ month: "short", day: "numeric" }, { year: "numeric" }]
      : [{ timeStyle: step < 60 ? "medium" : "short" }, { month: "short", day: "numeric" }];
  return ticks.map((at, place) => {
    const isNew = !place || written(at, coarse) !== written(ticks[place - 1], coarse);
    return written(at, fine) + (isNew ? `\n${written(at, coarse)}` : "");
  });
}

/**
 * A spike is too thin to hit, so one within a finger's width is meant.
 * @param {Plot} plot
 * @param {number} pixel
 * @returns {number} the time that a tap there means
 */
function tapped(plot, pixel) {
  const near = [...plot.data[0]].flatMap((time, at) => {
    const value = plot.data[1][at];
    const isNear = value != null && Math.abs(plot.valToPos(time, "x") - pixel) <= FINGER;
    return isNear ? [{ time, height: plot.valToPos(value, "y") }] : [];
  });
  /** @param {number[]} values */
  const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];
  const level = median(near.map((each) => each.height));
  const distances = near.map((each) => Math.abs(each.height - level));
  const furthest = Math.max(...distances);
  const isSpike = furthest > Math.max(6 * median(distances), FINGER);
  return isSpike ? near[distances.indexOf(furthest)].time : plot.posToVal(pixel, "x");
}

/** Wide enough for the longest number of any, so that their axes of time line up. @param {Chart[]} charts */
function axisWidth(charts) {
  const longest = charts
    .flatMap(({ drawing }) => drawing?.rises ?? drawing?.readings ?? [])
    .map(([, value]) => (Math.abs(value ?? 0) < 1e30 ? short(value).length : 0))
    .reduce((most, each) => Math.max(most, each), 0);
  return Math.max(64, 22 + 7 * longest);
}

const plainAxis = () => ({
  stroke: colour("soft"),
  grid: { stroke: colour("grid") },
  ticks: { stroke: colour("grid") },
});

/** @param {HTMLElement} parent @param {string} name @param {string} className */
function part(parent, name, className, text = "") {
  return parent.appendChild(
    Object.assign(document.createElement(name), { className, textContent: text }),
  );
}

/** Readings and the usual band on one axis of times. A long pause breaks the line. @param {Point[]} points @param {Point[]} usual */
function columns(points, usual) {
  const bands = new Map(usual.map(([ts, ...band]) => [ts, band]));
  const none = [null, null, null];
  const times = points.map(([ts]) => seconds(ts));
  const gaps = times.slice(1).map((time, at) => time - times[at]);
  const longest = 8 * (gaps.toSorted((a, b) => a - b)[Math.floor(gaps.length * 0.95)] || Infinity);
  const rows = points.flatMap(([ts, value], at) => {
    const row = [times[at], Math.abs(value ?? 0) < 1e30 ? value : null, ...(bands.get(ts) ?? none)];
    return gaps[at - 1] > longest ? [[times[at] - gaps[at - 1] / 2, null, ...none], row] : [row];
  });
  return /** @type {import("uplot").AlignedData} */ (
    [0, 1, 2, 3, 4].map((column) => rows.map((row) => row[column]))
  );
}

/** @param {Point[]} health @returns {Shade[]} */
function abstentions(health) {
  return health.flatMap(([ts, value], at) => {
    if (value !== null || health[at - 1]?.[1] === null) return [];
    const end =
      health.find((each, later) => later > at && each[1] !== null) ?? health[health.length - 1];
    return [{ span: [ts, end[0]], colour: "band" }];
  });
}

/** @param {Plot} plot @param {Marks} marks @param {boolean} hasLimit */
function decorate(plot, { shades = [], ring, flags = [], range }, hasLimit) {
  const { ctx, bbox } = plot;
  const unit = devicePixelRatio;
  /** @param {string} time */
  const x = (time) => plot.valToPos(seconds(time), "x", true);
  /** @param {number} value */
  const y = (value) =>
    Math.min(Math.max(plot.valToPos(value, "y", true), bbox.top), bbox.top + bbox.height);
  ctx.save();
  ctx.beginPath();
  ctx.rect(bbox.left - 8, bbox.top - 8, bbox.width + 16, bbox.height + 16);
  ctx.clip();
  for (const {
    span: [start, end],
    colour: name,
    isStrip,
  } of shades) {
    ctx.fillStyle = colour(name);
    ctx.fillRect(
      x(start) - 1,
      bbox.top,
      Math.max((end ? x(end) : bbox.left + bbox.width) - x(start), 3),
      isStrip ? 5 * unit : bbox.height,
    );
  }
  ctx.fillStyle = colour("chosen");
  if (range)
    ctx.fillRect(
      bbox.left,
      y(range[1] ?? 1e30),
      bbox.width,
      y(range[0] ?? -1e30) - y(range[1] ?? 1e30),
    );
  ctx.fillStyle = colour("red");
  if (hasLimit) ctx.fillRect(bbox.left, y(1), bbox.width, unit);
  for (const each of flags) {
    ctx.fillRect(x(each), bbox.top, unit, bbox.height);
    ctx.fillRect(x(each), bbox.top, 10 * unit, 7 * unit);
  }
  if (ring) {
    ctx.beginPath();
    ctx.setLineDash([]);
    ctx.arc(x(ring[0]), y(ring[1] ?? 0), 6 * unit, 0, 7);
    Object.assign(ctx, { strokeStyle: colour("red"), lineWidth: 2.5 * unit }).stroke();
  }
  ctx.restore();
}

/**
 * A mouse or one finger drags over a stretch, and two fingers pinch.
 * @param {Plot} plot
 * @param {(view: View) => void} onDrag
 * @param {(view?: View) => void} onZoom
 * @param {(at: number) => void} [onPick]
 */
function followPointers(plot, onDrag, onZoom, onPick) {
  const { over } = plot;
  /** @type {Map<number, [number, number]>} where each pointer came down, and where it is */
  const pointers = new Map();
  /** @param {PointerEvent} event */
  const place = (event) =>
    Math.min(Math.max(event.clientX - over.getBoundingClientRect().left, 0), over.clientWidth);
  /** @param {number} pixel */
  const time = (pixel) => plot.posToVal(pixel, "x");
  const select = (left = 0, right = 0) =>
    plot.setSelect(
      {
        left: Math.min(left, right),
        width: Math.abs(right - left),
        top: 0,
        height: over.clientHeight,
      },
      false,
    );
  function finish() {
    pointers.clear();
    select();
  }
  over.onpointerdown = (event) => {
    if (event.button) return;
    over.setPointerCapture(event.pointerId);
    pointers.set(event.pointerId, [place(event), place(event)]);
  };
  over.onpointermove = (event) => {
    const own = pointers.get(event.pointerId);
    if (!own) return;
    own[1] = place(event);
    select(...(pointers.size > 1 ? [] : own));
  };
  over.onpointerup = () => {
    const [one, other] = pointers.values();
    finish();
    if (other) {
      const pace = (time(other[0]) - time(one[0])) / (other[1] - one[1]);
      const start = time(one[0]) - pace * one[1];
      if (pace > 0 && pace < Infinity) onZoom([start, start + pace * over.clientWidth]);
    } else if (one && Math.abs(one[1] - one[0]) > LEAST_DRAG) {
      onDrag([time(Math.min(...one)), time(Math.max(...one))]);
    } else if (one) {
      onPick?.(tapped(plot, one[0]));
    }
  };
  over.onpointercancel = finish;
  over.ondblclick = () => onZoom();
}

/** uPlot's own ticks never end on some ranges that are not round. @param {number} low @param {number} high */
function decades(low, high) {
  const step = Math.ceil(Math.log10(high / low) / 4);
  return [-1, 0, 1, 2, 3, 4]
    .map((count) => 10 ** (count * step))
    .filter((each) => low <= each && each <= high);
}

/** @param {HTMLElement} node @param {Chart} chart @param {boolean} isUtc @param {number} axis its width */
function drawChart(node, { drawing, health, height, ...marks }, isUtc, axis) {
  const decimals = drawing?.rises ? undefined : decimalsOf(drawing?.readings ?? []);
  /** @type {Point[]} */
  const points =
    health?.map(([ts, value]) => [ts, value === null ? null : Math.max(value, LEAST_HEALTH)]) ??
    drawing?.rises ??
    drawing?.readings ??
    [];
  const ring = drawing?.rises ? points.find(([ts]) => ts === marks.ring?.[0]) : marks.ring;
  const shades = [...abstentions(health ?? []), ...(marks.shades ?? [])];
  const edge = { stroke: "transparent", points: { show: false }, class: "unlisted" };
  /** @param {Plot} _ @param {number} at */
  const time = (_, at) =>
    at
      ? new Date(at * 1000).toLocaleString([], {
          dateStyle: "medium",
          timeStyle: "medium",
          timeZone: isUtc ? "UTC" : undefined,
        })
      : "";
  /** @param {Plot} _ @param {number | null} read */
  const value = (_, read) =>
    read == null ? "" : `${digits(read, decimals)} ${drawing?.unit ?? ""}`;
  /** @type {import("uplot").Options} */
  const options = {
    width: node.clientWidth,
    height,
    ...(isUtc && { tzDate: (at) => uPlot.tzDate(new Date(at * 1000), "Etc/UTC") }),
    ...(health && {
      scales: {
        y: {
          distr: 3,
          range: (_, low, high) => [Math.min(low || 1, 0.5), Math.max(high || 1, 2) * 1.2],
        },
      },
    }),
    series: [
      { label: "Time", value: time },
      {
        label: health ? "Health" : drawing?.rises ? "Rise" : "Read",
        stroke: colour(health ? "ink" : "green"),
        width: 1.5,
        points: { size: 4 },
        value,
      },
      {
        ...edge,
        ...(!health && {
          label: "Usual",
          class: undefined,
          stroke: colour("soft"),
          width: 1,
          dash: [5, 4],
          value,
        }),
      },
      edge,
      edge,
      { ...edge, stroke: colour("blue"), width: 2, dash: [6, 3] },
    ],
    bands: [{ series: [4, 3], fill: colour("band") }],
    axes: [
      { ...plainAxis(), space: 80, values: (_, ticks) => timeLabels(ticks, isUtc) },
      {
        ...plainAxis(),
        size: axis,
        space: 28,
        values: (_, ticks) =>
          ticks.map((each) => (each == null ? "" : `${Number(each.toPrecision(12))}`)),
        ...(health && {
          splits: (_, __, low, high) => decades(low, high),
          filter: (_, all) => all,
        }),
      },
    ],
    cursor: {
      points: { show: false },
      y: false,
      drag: { x: false },
      bind: { mousedown: () => null, dblclick: () => null },
    },
    hooks: { draw: [(plot) => decorate(plot, { ...marks, shades, ring }, Boolean(health))] },
  };
  const shape = drawing?.nearest_shape ?? [];
  const data = uPlot.join([
    columns(points, drawing?.usual ?? []),
    [shape.map(([ts]) => seconds(ts)), shape.map(([, value]) => value)],
  ]);
  return new uPlot(options, data, node);
}

/** @param {HTMLElement} node @param {Plot[]} plots @returns {() => void} what removes them */
function fitted(node, plots) {
  const watcher = new ResizeObserver(() => {
    for (const plot of node.clientWidth ? plots : [])
      plot.setSize({ width: node.clientWidth, height: plot.height });
  });
  watcher.observe(node);
  return () => {
    watcher.disconnect();
    // Or the page would jump while they are drawn again.
    node.style.minHeight = `${node.clientHeight}px`;
    for (const plot of plots) plot.destroy();
    node.replaceChildren();
  };
}

/** @param {Point[][]} series @returns {View} */
export function viewOf(series) {
  const times = series
    .flatMap((each) => (each.length ? [each[0], each[each.length - 1]] : []))
    .map(([ts]) => seconds(ts));
  return times.length ? [Math.min(...times), Math.max(...times) + 1] : [0, 0];
}

/** @param {Evidence} evidence @returns {View} */
export function wholeView({ readings, view, span }) {
  const [start, end] = viewOf([readings]);
  const first = Math.max(view ? seconds(view[0]) : start, start);
  const last = Math.max(end, ...(span ?? []).map((each) => (each ? seconds(each) : end)));
  return [first, Math.min(view ? seconds(view[1]) : Infinity, last + (last - first) * 0.03)];
}

/** @param {Drawing} drawing */
export function captionOf({ name, sensor, unit, rises }) {
  return [name || sensor, unit && `in ${unit}`, rises && "a meter, drawn as its rise in one period"]
    .filter(Boolean)
    .join(", ");
}

/** @param {Evidence} evidence @param {string[]} [flags] @returns {Chart[]} the sensor, and under it its like */
export function chartsOf(evidence, flags) {
  const shades = evidence.span && [{ span: evidence.span, colour: "span" }];
  const related = (evidence.related ?? []).map((each) => ({
    caption: captionOf(each),
    drawing: evidence.health ? each : { ...each, usual: [] },
    height: 130,
    shades,
  }));
  const health = evidence.health
    ? [
        {
          caption: "Its machine's health, where 1 is the limit",
          health: evidence.health,
          height: 130,
          shades,
        },
      ]
    : [];
  return [
    {
      caption: captionOf(evidence),
      drawing: evidence,
      height: 240,
      shades,
      ring: evidence.mark,
      flags,
    },
    ...related,
    ...health,
  ];
}

/**
 * Draws them on one axis of time. Without `onZoom` they zoom by themselves.
 * @param {HTMLElement} node
 * @param {Chart[]} charts
 * @param {PlotOptions} options
 */
export function drawCharts(node, charts, { isUtc, view, onZoom, onDrag, onPick }) {
  const drawable = charts.filter((each) => (each.health ?? each.drawing?.readings)?.length);
  if (!drawable.length) part(node, "p", "soft", "No readings of this time are kept.");
  const whole = view ?? viewOf(drawable.map((each) => each.health ?? each.drawing?.readings ?? []));
  const axis = axisWidth(drawable);
  const plots = drawable.map((each) => {
    if (each.caption) part(node, "p", "caption", each.caption);
    if (each.drawing?.nearest_shape?.length)
      part(node, "p", "caption dashed", "The nearest shape that it has had");
    return drawChart(part(node, "div", "chart"), each, isUtc, axis);
  });
  function show([min, max] = whole) {
    for (const plot of plots) plot.setScale("x", { min, max });
  }
  for (const [at, plot] of plots.entries())
    followPointers(plot, onDrag ?? onZoom ?? show, onZoom ?? show, at ? undefined : onPick);
  show();
  node.style.minHeight = "";
  return fitted(node, plots);
}

/** @param {HTMLElement} node @param {Point[]} points percentages, one for each day in UTC @param {string} label */
export function drawDailyShares(node, points, label) {
  /** @param {number} at */
  const day = (at) =>
    new Date(at * 1000).toLocaleDateString([], { month: "short", day: "numeric", timeZone: "UTC" });
  /** @type {import("uplot").Options} */
  const options = {
    width: node.clientWidth,
    height: 200,
    series: [
      { label: "Day", value: (_, at) => (at ? day(at) : "") },
      { label, stroke: colour("green"), width: 1.5 },
    ],
    scales: {
      x: { time: false, range: (_, first, last) => [first - 43_200, last + 43_200] },
      y: { range: [0, 100] },
    },
    axes: [
      {
        ...plainAxis(),
        incrs: [1, 2, 7, 14, 30, 90, 365].map((days) => days * DAY),
        space: 70,
        size: 30,
        values: (_, ticks) => ticks.map(day),
      },
      { ...plainAxis(), values: (_, ticks) => ticks.map((share) => `${share}%`) },
    ],
  };
  return fitted(node, [
    new uPlot(options, [points.map(([ts]) => seconds(ts)), points.map(([, share]) => share)], node),
  ]);
}
