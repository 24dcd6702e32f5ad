// The plots of the console, and of a backtest's report, which embeds this file. So it imports nothing.
const seconds = (iso) => Date.parse(iso) / 1000;
const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
const isDrawn = (value) => value !== null && Math.abs(value) < 1e30;
const short = (value) => (value == null ? "" : Number(value.toPrecision(Math.abs(value) < 1e4 ? 5 : 10)).toString());

function part(parent, name, className, text = "") {
  return parent.appendChild(Object.assign(document.createElement(name), { className, textContent: text }));
}

// Readings and the usual band on one axis of times. A long pause breaks the line.
function columns(points, usual) {
  const bands = new Map(usual.map(([ts, ...band]) => [ts, band]));
  const rows = points.map(([ts, value]) => [seconds(ts), isDrawn(value) ? value : null, ...(bands.get(ts) ?? [null, null, null])]);
  const gaps = rows.slice(1).map((row, at) => row[0] - rows[at][0]);
  const longest = 8 * ([...gaps].sort((a, b) => a - b)[Math.floor(gaps.length * 0.95)] || Infinity);
  const broken = rows.flatMap((row, at) => (gaps[at - 1] > longest ? [[row[0] - gaps[at - 1] / 2, null, null, null, null], row] : [row]));
  return [0, 1, 2, 3, 4].map((column) => broken.map((row) => row[column]));
}

function decorate({ span, mark, range }) {
  return (plot) => {
    const { ctx, bbox } = plot;
    const x = (iso) => plot.valToPos(seconds(iso), "x", true);
    const y = (value) => Math.min(Math.max(plot.valToPos(value, "y", true), bbox.top), bbox.top + bbox.height);
    ctx.save();
    ctx.beginPath();
    ctx.rect(bbox.left - 8, bbox.top - 8, bbox.width + 16, bbox.height + 16);
    ctx.clip();
    ctx.fillStyle = colour("span");
    if (span) ctx.fillRect(x(span[0]) - 1, bbox.top, Math.max((span[1] ? x(span[1]) : bbox.left + bbox.width) - x(span[0]), 3), bbox.height);
    if (range) ctx.fillRect(bbox.left, y(range[1] ?? 1e30), bbox.width, y(range[0] ?? -1e30) - y(range[1] ?? 1e30));
    if (mark) {
      ctx.beginPath();
      ctx.arc(x(mark[0]), y(mark[1]), 6 * devicePixelRatio, 0, 7);
      Object.assign(ctx, { strokeStyle: colour("red"), lineWidth: 2.5 * devicePixelRatio }).stroke();
    }
    ctx.restore();
  };
}

// `marks` has the `span` of an incident, a point to ring as `mark`, and a `range` of values to shade.
function chart(node, drawing, marks, { height, isUtc, onZoom, onPick }) {
  const points = drawing.rises ?? drawing.readings;
  const data = columns(points, drawing.usual ?? []);
  const mark = marks.mark && (drawing.rises ? points.find(([ts]) => ts === marks.mark[0]) : marks.mark);
  const axis = { stroke: colour("soft"), grid: { stroke: colour("grid") }, ticks: { stroke: colour("grid") } };
  const edge = { stroke: "transparent", points: { show: false }, class: "unlisted" };
  const time = (at) => new Date(at * 1000).toLocaleString([], { dateStyle: "medium", timeStyle: "medium", timeZone: isUtc ? "UTC" : undefined });
  const options = {
    width: node.clientWidth,
    height,
    tzDate: isUtc ? (at) => uPlot.tzDate(new Date(at * 1000), "Etc/UTC") : undefined,
    series: [
      { label: "Time", value: (_, at) => (at ? time(at) : "") },
      { label: drawing.rises ? "Rise" : "Read", stroke: colour("green"), width: 1.5, points: { size: 4 }, value: (_, value) => short(value) },
      { label: "Usual", stroke: colour("soft"), width: 1, dash: [5, 4], points: { show: false }, value: (_, value) => short(value) },
      edge,
      edge,
    ],
    bands: [{ series: [4, 3], fill: colour("band") }],
    axes: [{ ...axis, space: 80 }, { ...axis, size: 64, space: 28, values: (_, ticks) => ticks.map(short) }],
    cursor: { points: { show: false }, y: false, drag: { setScale: false }, bind: { dblclick: () => () => onZoom() } },
    hooks: {
      draw: [decorate({ ...marks, mark })],
      setSelect: [({ select, posToVal }) => select.width > 5 && onZoom([select.left, select.left + select.width].map((at) => posToVal(at, "x")))],
    },
  };
  if (!isUtc) delete options.tzDate;
  const plot = new uPlot(options, data, node);
  if (onPick) plot.over.onclick = () => plot.cursor.idx != null && onPick(data[0][plot.cursor.idx]);
  return plot;
}

// Draws `evidence` with its related sensors under it, on one axis of time. Gives `view` and `show(view)`.
export function drawEvidence(node, evidence, { isUtc, onPick, height = 240, view } = {}) {
  node.close?.();
  node.replaceChildren();
  const times = [evidence.readings[0], evidence.readings.at(-1)].map((point) => point && seconds(point[0]));
  if (!evidence.readings.length) return part(node, "p", "soft", "No readings of this time are kept.") && null;
  const asked = evidence.view?.map(seconds) ?? times;
  const last = Math.max(times[1], ...(evidence.span ?? []).filter(Boolean).map(seconds));
  const first = Math.max(asked[0], times[0]);
  const whole = [first, Math.min(asked[1], last + (last - first) * 0.03 + 1)];
  const plots = [];
  const control = {
    view: view ?? whole,
    show(wanted = whole) {
      control.view = wanted;
      for (const plot of plots) {
        plot.setSelect({ left: 0, width: 0 }, false);
        plot.setScale("x", { min: wanted[0], max: wanted[1] });
      }
    },
  };
  const shared = { isUtc, onZoom: control.show };
  if (evidence.rises) part(node, "p", "caption", "A meter, drawn as its rise in one period");
  plots.push(chart(part(node, "div", "chart"), evidence, evidence, { ...shared, height, onPick }));
  for (const related of evidence.related ?? []) {
    part(node, "p", "caption", related.sensor + (related.rises ? ", as its rise" : ""));
    plots.push(chart(part(node, "div", "chart"), { ...related, usual: [] }, { span: evidence.span }, { ...shared, height: 130 }));
  }
  control.show(control.view);
  const watcher = new ResizeObserver(() => node.clientWidth && plots.forEach((plot) => plot.setSize({ width: node.clientWidth, height: plot.height })));
  watcher.observe(node);
  node.close = () => [watcher.disconnect(), plots.forEach((plot) => plot.destroy())];
  return control;
}

// Percentages, one for each day in UTC.
export function drawDailyShares(node, points, label) {
  node.close?.();
  node.replaceChildren();
  const day = (at) => new Date(at * 1000).toLocaleDateString([], { month: "short", day: "numeric", timeZone: "UTC" });
  const axis = { stroke: colour("soft"), grid: { stroke: colour("grid") }, ticks: { stroke: colour("grid") } };
  const options = {
    width: node.clientWidth,
    height: 200,
    series: [{ label: "Day", value: (_, at) => (at ? day(at) : "") }, { label, stroke: colour("green"), width: 1.5 }],
    scales: { x: { time: false, range: (_, first, last) => [first - 43_200, last + 43_200] }, y: { range: [0, 100] } },
    axes: [
      { ...axis, incrs: [1, 2, 7, 14, 30, 90, 365].map((count) => count * 86_400), space: 70, size: 30, values: (_, ticks) => ticks.map(day) },
      { ...axis, values: (_, ticks) => ticks.map((share) => `${share}%`) },
    ],
  };
  const plot = new uPlot(options, [points.map(([ts]) => seconds(ts)), points.map(([, share]) => share)], node);
  const watcher = new ResizeObserver(() => node.clientWidth && plot.setSize({ width: node.clientWidth, height: 200 }));
  watcher.observe(node);
  node.close = () => [watcher.disconnect(), plot.destroy()];
}
