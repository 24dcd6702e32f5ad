"""A backtest as one self-contained HTML page."""

import base64
import io
from collections import defaultdict
from collections.abc import Mapping, Sequence
from html import escape
from importlib.resources import files

import numpy as np
import orjson
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from sapwood.arrays import Floats, Ints
from sapwood.config import Config
from sapwood.evaluation.recorded_past import RecordedPast
from sapwood.evaluation.windows import Labelled, Window
from sapwood.features.observed import LARGEST_VALUE
from sapwood.incidents.events import Events
from sapwood.messages.alert import ANOMALY, FIRING, RESOLVED, Alert
from sapwood.messages.recording import Recording
from sapwood.messages.times import format_time

MOST_SERIES = 300
MOST_LISTED = 100
MOST_EPISODES = 100  # that are drawn
COLUMNS = 1500
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: var(--ink); background: var(--card) }
body { max-width: 70rem; margin: 2rem auto; padding: 0 1rem }
h2 { font-size: 1.05rem; margin: 2rem 0 0; overflow-wrap: anywhere }
td { padding: .1rem 1rem .1rem 0; vertical-align: top } td:first-child { white-space: nowrap }
img { width: 100% } .plots { min-height: 240px } p { overflow-wrap: anywhere }
"""
_DRAW = """
const evidence = JSON.parse(document.querySelector("#evidence").textContent);
document.querySelectorAll(".plots").forEach((node, at) =>
  drawEvidence(node, evidence[at], { isUtc: true }));
"""
_STATIC = files("sapwood_fleet.console").joinpath("static")


def _outline(values: Floats) -> Ints:
    """The rows that a plot needs: each column's lowest and highest, so that no spike is lost."""
    size = len(values) // COLUMNS
    if size < 3:
        return np.arange(len(values))
    blocks = values[: len(values) // size * size].reshape(-1, size)
    starts = np.arange(0, len(values) - size + 1, size)
    return np.unique(
        np.concatenate(
            [
                starts + blocks.argmin(axis=1),
                starts + blocks.argmax(axis=1),
                np.arange(blocks.size, len(values)),
            ]
        )
    )


def _plot(times: Ints, values: Floats, alerts: Sequence[Alert], windows: Sequence[Window]) -> str:
    def dates(micros: object) -> object:
        return np.array(micros, np.int64).astype("datetime64[us]")

    early, late = np.quantile(times, (0.02, 0.98))
    sane = (np.abs(values) <= LARGEST_VALUE) & (
        np.abs(times - (early + late) / 2) <= 5 * (late - early) + 1
    )
    times, values = times[sane], values[sane]
    figure = Figure(figsize=(11, 2.2), dpi=110)
    axes = figure.add_axes((0.07, 0.18, 0.92, 0.74))
    rows = _outline(values)
    axes.plot(dates(times[rows]), values[rows], linewidth=0.6, color="#2f6b4f")  # type: ignore[arg-type]
    for window in windows:
        axes.axvspan(*dates(window), color="#f3d98b", alpha=0.5, linewidth=0)  # type: ignore[misc]
    for alert in alerts[:2000]:
        if alert.type == ANOMALY and abs(alert.value) <= LARGEST_VALUE:
            axes.plot(dates([alert.ts]), [alert.value], "o", color="#c2372e", markersize=5)  # type: ignore[arg-type]
        else:
            axes.axvline(dates(alert.ts), color="#5b6b61", linestyle=":")  # type: ignore[arg-type]
    axes.xaxis.set_major_formatter(ConciseDateFormatter(AutoDateLocator()))  # type: ignore[no-untyped-call]
    axes.spines[["top", "right"]].set_visible(False)
    image = io.BytesIO()
    figure.savefig(image, format="png", metadata={"Software": None})
    return base64.b64encode(image.getvalue()).decode()


def _ending(closing: Alert | None) -> str:
    if not closing:
        return "Still open at the end."
    return escape(f"Ended as {closing.ending} at {format_time(closing.ts)}. {closing.reason}")


def _episodes(
    recordings: Sequence[Recording], alerts: Sequence[Alert], events: Events, config: Config
) -> list[str]:
    """Each event's sentence, and the console's own plots of its first alert."""
    by_status = {(each.id, each.status): each for each in alerts}
    chosen = sorted(set(events.of.values()), key=lambda each: each.first.opened)
    pasts, parts, drawn = RecordedPast(recordings, config), [], []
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
    alerts: Sequence[Alert],
    events: Events,
    windows: Mapping[str, Labelled],
    summary: Sequence[str],
    config: Config,
) -> str:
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
    parts += [*_episodes(recordings, alerts, events, config), "<h1>Sensors</h1>"]
    parts.append(
        "<p><small>Red dots open anomalies, dotted lines other alerts, and yellow marks "
        "labelled windows. Times are UTC.</small></p>"
    )
    for (sensor, _, _), times, values in series[:MOST_SERIES]:
        own = [
            window for each in windows.values() if sensor in each.sensors for window in each.windows
        ]
        parts.append(
            f"<h2>{escape(sensor)} <small>{len(times):,} readings, {len(firing[sensor]):,} "
            "alerts</small></h2>"
        )
        parts.append(
            '<img alt="Readings and alerts" src="data:image/png;base64,'
            f'{_plot(times, values, firing[sensor], own)}">'
        )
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
