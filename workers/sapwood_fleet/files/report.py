"""A backtest as one self-contained HTML page."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from html import escape
from importlib.resources import files

import orjson

from sapwood.baselines.baseline import Baseline
from sapwood.baselines.trace import Trace
from sapwood.config import Config
from sapwood.evaluation import declaring
from sapwood.evaluation.backtest import Backtest
from sapwood.evaluation.recorded_past import RecordedPast
from sapwood.evaluation.windows import Labelled, Window
from sapwood.incidents.events import Events
from sapwood.messages.alert import BASELINE, FIRING, RESOLVED, Alert
from sapwood.messages.recording import Recording
from sapwood.messages.times import EARLIEST, LATEST, format_time
from sapwood.messages.wording import counted
from sapwood_fleet.files import report_plots

MOST_SERIES = 300
MOST_LISTED = 100
MOST_EPISODES = 100  # that are drawn
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: var(--ink); background: var(--card) }
body { max-width: 70rem; margin: 2rem auto; padding: 0 1rem }
h2 { font-size: 1.05rem; margin: 2rem 0 0; overflow-wrap: anywhere }
th { text-align: left }
td { padding: .1rem 1rem .1rem 0; vertical-align: top } td:first-child { white-space: nowrap }
img { width: 100% } .plots { min-height: 240px } p { overflow-wrap: anywhere }
"""
_DRAW = """
const evidence = JSON.parse(document.querySelector("#evidence").textContent);
document.querySelectorAll(".plots").forEach((node, at) =>
  drawEvidence(node, evidence[at], { isUtc: true }));
"""
_STATIC = files("sapwood_fleet.console").joinpath("static")


def _ending(closing: Alert | None) -> str:
    if not closing:
        return "Still open at the end."
    return escape(f"Ended as {closing.ending} at {format_time(closing.ts)}. {closing.reason}")


def _machine(baseline: Baseline, result: Backtest, windows: Sequence[Window]) -> list[str]:
    own = [
        each
        for each in result.alerts
        if each.basis == BASELINE and each.sensor in baseline.declared.sensors
    ]
    closings = {each.id: each for each in own if each.status == RESOLVED}
    openings = [each for each in own if each.status == FIRING]
    spans = [
        (each.ts, closings[each.id].ts if each.id in closings else LATEST) for each in openings
    ]
    trace = result.health.get(baseline.group, Trace()).between(EARLIEST, LATEST)
    rows = (
        f"<tr><td>{format_time(each.ts)}<td>{escape(each.reason)}<td>"
        + ", ".join(f"{escape(part.sensor)} {part.share:.0%}" for part in each.contributors)
        + f"<td>{_ending(closings.get(each.id))}"
        for each in openings[:MOST_LISTED]
    )
    return [
        f"<h2>{escape(baseline.group)} <small>{counted(len(openings), 'incident')}</small></h2>",
        f"<p>{escape(declaring.outcome(baseline, result))}</p>",
        report_plots.health(trace, baseline.declared.stretches, spans, windows)
        if len(trace.times)
        else "",
        "<table><tr><th>Opened<th>Why<th>Contributors<th>End" + "".join(rows) + "</table>"
        if openings
        else "",
    ]


def _episodes(alerts: Sequence[Alert], events: Events, pasts: RecordedPast) -> list[str]:
    """Each event's sentence, and the console's own plots of its first alert."""
    by_status = {(each.id, each.status): each for each in alerts}
    chosen = sorted(set(events.of.values()), key=lambda each: each.first.opened)
    parts, drawn = [], []
    for event in chosen[:MOST_EPISODES]:
        opening, closing = (
            by_status[event.first.id, FIRING],
            by_status.get((event.first.id, RESOLVED)),
        )
        drawn.append(
            pasts.evidence(opening, closing, {each.sensor for each in event.members.values()})
        )
        title = event.sentence() if event.is_shared else opening.sensor
        said = f"{opening.sensor}: {opening.reason}" if event.is_shared else opening.reason
        parts.append(
            f"<h2>{escape(title)} <small>{format_time(opening.ts)}</small></h2>"
            f'<p>{escape(said)}</p><p>{_ending(closing)}</p><div class="plots"></div>'
        )
    if chosen[MOST_EPISODES:]:
        parts.append(
            f"<p>{len(chosen) - MOST_EPISODES:,} later episodes are listed only under their "
            f"sensors.</p>"
        )
    data = orjson.dumps(drawn).decode().replace("<", "\\u003c")
    library, plots = (
        _STATIC.joinpath(name).read_text("utf-8")
        for name in ("vendor/uPlot.iife.min.js", "plot.js")
    )
    scripts = (
        f'<script id="evidence" type="application/json">{data}</script><script>{library}</script>'
    )
    legend = (
        "<p><small>The grey band is what was usual, and red marks the incident. Drag to "
        "zoom.</small></p>"
    )
    return (
        [
            "<h1>Episodes</h1>",
            legend,
            *parts,
            scripts,
            f'<script type="module">{plots}{_DRAW}</script>',
        ]
        if chosen
        else []
    )


def page(
    recordings: Sequence[Recording],
    result: Backtest,
    events: Events,
    windows: Mapping[str, Labelled],
    summary: Sequence[str],
    config: Config,
    baselines: Sequence[Baseline] = (),
) -> str:
    def windows_of(sensors: Collection[str]) -> list[Window]:
        return [
            span
            for each in windows.values()
            if each.sensors & set(sensors)
            for span in each.windows
        ]

    alerts, pasts = (
        result.alerts,
        RecordedPast(recordings, config, {each.id: each for each in baselines}),
    )
    firing: dict[str, list[Alert]] = defaultdict(list)
    closings = {each.id: each for each in alerts if each.status == RESOLVED}
    for alert in alerts:
        if alert.status == FIRING:
            firing[alert.sensor].append(alert)
    series = sorted(
        (each for one in recordings for each in one.series() if len(each[1])),
        key=lambda each: not firing[each[0][0]],
    )
    parts = ["<h1>Sapwood backtest</h1>", *(f"<p>{escape(line)}</p>" for line in summary)]
    if baselines:
        parts.append(
            "<h1>Machines</h1><p><small>Health above the red line is past the limit. Along the "
            "top, "
            "green is declared healthy and red is an incident. Grey is where the baseline "
            "abstained, and yellow a known fault.</small></p>"
        )
    for each in baselines[:MOST_SERIES]:
        parts += _machine(each, result, windows_of(each.declared.sensors))
    parts += [*_episodes(alerts, events, pasts), "<h1>Sensors</h1>"]
    parts.append(
        "<p><small>Red dots open anomalies, dotted lines other alerts, and yellow marks "
        "labelled windows. Times are UTC.</small></p>"
    )
    for (sensor, _, _), times, values in series[:MOST_SERIES]:
        parts.append(
            f"<h2>{escape(sensor)} <small>{len(times):,} readings, {len(firing[sensor]):,} "
            "alerts</small></h2>"
        )
        parts.append(report_plots.readings(times, values, firing[sensor], windows_of([sensor])))
        rows = (
            f"<tr><td>{format_time(each.ts)}<td>{each.type}<td>{escape(each.reason)}"
            f"<td>{_ending(closings.get(each.id))}"
            for each in firing[sensor][:MOST_LISTED]
        )
        parts.append(f"<table>{''.join(rows)}</table>")
    if len(series) > MOST_SERIES:
        parts.append(
            f"<p>{len(series) - MOST_SERIES:,} more sensors are not plotted. Those with "
            "alerts come first.</p>"
        )
    styles = "".join(
        _STATIC.joinpath(name).read_text("utf-8") for name in ("vendor/uPlot.min.css", "plot.css")
    )
    head = (
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width">'
        f"<title>Sapwood backtest</title><style>{styles}{_STYLE}</style>"
    )
    return (
        f'<!doctype html>\n<html lang="en"><head>{head}</head><body>\n'
        + "\n".join(parts)
        + "\n</body></html>\n"
    )
