// Elements are built from nodes and never from markup, so a sensor's name stays text.
export function el(tag, attributes = {}, ...children) {
  const [name, ...classes] = tag.split(".");
  const node = document.createElement(name);
  node.classList.add(...classes);
  for (const [key, value] of Object.entries(attributes)) {
    if (key.startsWith("on")) node[key] = value;
    else if (value || value === 0 || value === "") node.setAttribute(key, value);
  }
  return fill(node, ...children);
}

export function fill(node, ...children) {
  node.replaceChildren(...children.flat(2).filter((child) => child || child === 0));
  return node;
}

export async function api(path, query = {}, method = "GET") {
  const isRead = method === "GET";
  const url = new URL(`api/${path}`, location.origin + location.pathname);
  if (isRead) url.search = new URLSearchParams(query);
  const body = isRead ? {} : { body: JSON.stringify(query), headers: { "Content-Type": "application/json" } };
  const response = await fetch(url, { method, ...body });
  const document = await response.json();
  if (!response.ok) throw new Error(document.error);
  return document;
}

let toastTimer;
export function toast(text, seconds = 5) {
  const node = fill(document.querySelector("#toast"), text);
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => fill(node), seconds * 1000);
}

// Gives whether the change was saved, and tells the user either way.
export async function save(path, body, done, method = "POST") {
  try {
    const { advice } = await api(path, body, method);
    toast(advice || done, advice ? 20 : 5);
    return true;
  } catch (error) {
    toast(`Not saved: ${error.message}`);
    return false;
  }
}

export const seconds = (iso) => Date.parse(iso) / 1000;
export const when = (iso) => new Date(iso).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });
export const amount = (value) => Number(value.toPrecision(Math.abs(value) < 1000 ? 4 : 9)).toString();
export const sensorLink = (name) => el("a.name", { href: `#/sensor/${encodeURIComponent(name)}` }, name);

const WORDS = { firing: "open", resolved: "ended", "not-real": "not real" };
export const tag = (word) => word && el(`span.tag.${word}`, {}, WORDS[word] ?? word);

const DAYS = [1, 2, 7, 14, 30, 90, 365].map((count) => count * 86_400);
const dayName = (at) => new Date(at * 1000).toLocaleDateString([], { month: "short", day: "numeric", timeZone: "UTC" });

// `band` is an expected range to shade, `mark` a point to ring, and `onPick` gets a clicked point's index.
// With `isDailyShare`, the points are percentages, one for each day in UTC.
export function chart(node, points, { label = "Value", band, mark, onPick, isDailyShare } = {}) {
  node.plot?.destroy();
  node.watcher?.disconnect();
  fill(node);
  const values = points.map((point) => (Math.abs(point[1]) < 1e30 ? point[1] : null));
  const shown = [...values.filter((value) => value !== null), ...(band ?? []).filter((end) => Math.abs(end) < 1e30)];
  const decorate = (plot) => {
    const { ctx, bbox } = plot;
    ctx.save();
    if (band) {
      const [bottom, top] = band.map((end) => plot.valToPos(end, "y", true));
      ctx.fillStyle = "#2f6b4f1f";
      ctx.fillRect(bbox.left, top, bbox.width, bottom - top);
    }
    if (mark) {
      ctx.beginPath();
      ctx.arc(plot.valToPos(seconds(mark[0]), "x", true), plot.valToPos(mark[1], "y", true), 6 * devicePixelRatio, 0, 7);
      Object.assign(ctx, { strokeStyle: "#b8332a", lineWidth: 2.5 * devicePixelRatio }).stroke();
    }
    ctx.restore();
  };
  const axis = { stroke: "#58685e", grid: { stroke: "#eef1ee" } };
  const options = {
    width: node.clientWidth,
    height: 230,
    series: [isDailyShare ? { label: "Day", value: (_, at) => (at ? dayName(at) : "") } : { label: "Time" }, { label, stroke: "#2f6b4f", width: 1.5 }],
    axes: [{ ...axis, space: 75 }, { ...axis, size: 64 }],
    scales: { y: { range: uPlot.rangeNum(Math.min(...shown), Math.max(...shown), 0.1, true) } },
    hooks: { draw: [decorate] },
  };
  if (isDailyShare) {
    options.scales = { x: { time: false, range: (_, first, last) => [first - 43_200, last + 43_200] }, y: { range: [0, 100] } };
    options.axes = [
      { ...axis, incrs: DAYS, space: 70, size: 30, values: (_, ticks) => ticks.map(dayName) },
      { ...axis, values: (_, ticks) => ticks.map((share) => `${share}%`) },
    ];
  }
  const plot = (node.plot = new uPlot(options, [points.map((point) => seconds(point[0])), values], node));
  if (onPick) plot.over.onclick = () => plot.cursor.idx != null && onPick(plot.cursor.idx);
  node.watcher = new ResizeObserver(() => node.isConnected && plot.setSize({ width: node.clientWidth, height: 230 }));
  node.watcher.observe(node);
}
