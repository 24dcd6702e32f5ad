import { amount, api, chart, el, fill, seconds, sensorLink, tag, when } from "./common.js";

const SAID = { anomaly: "answered real", normal: "answered not real", retract: "took the answer back" };
const INSIDE = " It lies inside: the alert is about several readings together.";

// `plot` outlives redraws of the same incident, so that its readings are fetched once.
export function showIncident(node, incident, buttons) {
  const [first] = incident.alerts;
  const { low, high } = first.expected;
  const band = incident.type === "anomaly" && low !== null ? [low, high] : undefined;
  const isInside = low <= first.value && first.value <= high;
  const plotKey = incident.id + incident.status;
  const isNew = node.plotKey !== plotKey;
  const plot = isNew ? el("div.chart") : node.querySelector(".chart");
  const history = [
    ...incident.alerts.map((alert) => [alert.ts, alert.status === "firing" ? "Opened" : `Ended: ${alert.reason}`]),
    ...incident.verdicts.map((verdict) => [verdict.at, `${verdict.by || "Someone"} ${SAID[verdict.label]}`]),
  ];
  const forest = first.forest.id && `Judged by the forest ${first.forest.id}, version ${first.forest.version}.`;
  fill(
    node,
    el("h1", {}, sensorLink(incident.sensor), tag(incident.type), tag(incident.status), tag(incident.answer)),
    el("p.soft", {}, [when(incident.opened), incident.kind].filter(Boolean).join(" · ")),
    el("p.reason", {}, incident.reason),
    buttons,
    plot,
    band && el("p.soft", {}, `Shaded: ${amount(low)} to ${amount(high)}, the range expected of the ringed reading.${isInside ? INSIDE : ""}`),
    el("h2", {}, "History"),
    el("ul", {}, history.map(([at, text]) => el("li", {}, el("span.soft", {}, when(at)), " ", text))),
    forest && el("small", {}, forest),
  );
  if (!isNew) return;
  node.plotKey = plotKey;
  const isSilence = incident.type === "silence";
  const carried = incident.alerts.flatMap((alert) => [...alert.context, ...(isSilence ? [] : [[alert.ts, alert.value]])]);
  const draw = (more) => {
    const points = [...new Map([...more, ...carried])].sort((a, b) => seconds(a[0]) - seconds(b[0]));
    if (plot.isConnected && points.length) chart(plot, points, { band, mark: isSilence ? null : [first.ts, first.value] });
  };
  draw([]);
  // The alert carries a few readings. More come from Kafka, unless the user has moved on.
  const until = incident.alerts.at(-1).ts;
  const fetchMore = () => api("readings", { sensor: incident.sensor, until, limit: 300 });
  setTimeout(() => plot.isConnected && fetchMore().then(({ readings }) => draw(readings), console.warn), 300);
}
