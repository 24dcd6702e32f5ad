import { el, fill, isUtc } from "./common.js";
import { drawEvidence } from "./plot.js";

const iso = (at) => new Date(at * 1000).toISOString();

// A plot that can be zoomed and widened. `load(range)` gives its evidence, and `focus` is the time to keep in view.
export function evidencePanel(load, { focus, onLoad, onPick } = {}) {
  const [plots, legend] = [el("div.plots", {}, el("p.soft", {}, "Reading from Kafka…")), el("p.soft")];
  let control, evidence, turn = 0;

  function draw(view) {
    control = drawEvidence(plots, evidence, { isUtc: isUtc(), onPick, view });
  }

  async function fetchRange(view) {
    const own = ++turn;
    try {
      const found = await load(view ? { from: iso(view[0]), until: iso(view[1]) } : {});
      if (own !== turn || !plots.isConnected) return;
      evidence = found;
      draw();
      const band = found.usual.length && `The grey band is what was usual, from ${found.usual_from ?? "its own past"}.`;
      fill(legend, [band, found.span && "Red marks the incident.", "Drag to zoom."].filter(Boolean).join(" "));
      onLoad?.(found);
    } catch (error) {
      fill(control ? legend : plots, el("span.soft", {}, error.message));
      if (error.isKafkaAway) setTimeout(() => own === turn && plots.isConnected && fetchRange(view), 2000);
    }
  }

  function scaled(factor) {
    const [start, end] = control.view;
    const centre = Math.min(Math.max(focus ?? end, start), end);
    return [Math.max(centre - (centre - start) * factor, 0), centre + (end - centre) * factor];
  }
  const closer = () => control?.show(scaled(1 / 3));
  const wider = () => control && fetchRange(scaled(4));
  const button = (text, key, onclick) => el("button", { onclick }, text, el("kbd", {}, key));
  setTimeout(() => plots.isConnected && fetchRange(), 150); // Not for what is only stepped past.
  return {
    node: el("div", {}, plots, el("div.row", {}, button("Closer", "+", closer), button("Wider", "−", wider), legend)),
    keys: { "+": closer, "=": closer, "-": wider },
    ring(mark) {
      evidence.mark = mark;
      draw(control.view);
    },
  };
}
