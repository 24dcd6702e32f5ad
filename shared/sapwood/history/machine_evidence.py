"""What to draw of a machine: its health, and its sensors against their healthy bands."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from sapwood.baselines.baseline import Baseline
from sapwood.baselines.columns import METER
from sapwood.baselines.review import Review, review
from sapwood.baselines.rows import Stretch
from sapwood.baselines.teaching import LEAD_ROWS
from sapwood.baselines.trace import EXACT_POINTS, Trace
from sapwood.history.evidence import MOST_POINTS, Span, drawing, named, points
from sapwood.history.series import Series
from sapwood.messages.alert import Alert
from sapwood.messages.recording import Recording
from sapwood.messages.times import EARLIEST, LATEST, format_time
from sapwood.sensors.catalog import About, nothing_about

MOST_DRAWN = 12  # sensors of one machine
MOST_TRACED = 2_000_000  # rows times sensors


def health_points(trace: Trace) -> list[list[Any]]:
    """As [ts, health], where null stands for an abstention."""
    times, healths = trace.thinned(4 * MOST_POINTS)
    return [
        [format_time(ts), None if math.isnan(health) else round(health, 4)]
        for ts, health in zip(times.tolist(), healths.tolist(), strict=True)
    ]


def _plain(recordings: Sequence[Recording], between: Stretch) -> dict[str, Series]:
    parts: dict[str, list[tuple[Any, Any]]] = {}
    for recording in recordings:
        own = recording.only((between[0] <= recording.times) & (recording.times <= between[1]))
        for (sensor, _, _), times, values in own.series():
            parts.setdefault(sensor, []).append((times, values))
    found = {}
    for sensor, own_parts in parts.items():
        times, values = map(np.concatenate, zip(*own_parts, strict=True))
        order, unknown = np.argsort(times, kind="stable"), np.full(len(times), np.nan)
        found[sensor] = Series(times[order], values[order], unknown, unknown)
    return found


def _reviewed(
    baseline: Baseline, recordings: Sequence[Recording], between: Stretch, focus: int
) -> Review:
    most = MOST_TRACED // len(baseline.gauges) * baseline.declared.period
    start, end = max(between[0], focus - most // 2), min(between[1], focus + most // 2)
    return review(baseline, recordings, True, (start - LEAD_ROWS * baseline.declared.period, end))


def _banded(
    baseline: Baseline, found: Review, series: Series, sensor: str, kept: int
) -> dict[str, Any]:
    """As `evidence.drawing`, but the band is the healthy one."""
    at, drawn = baseline.declared.sensors.index(sensor), drawing(series, kept)
    level, usual, low, high = (
        found.traced(name)[:, at] for name in ("level", "usual", "low", "high")
    )
    gauge = baseline.gauges[at]
    rows = np.flatnonzero(found.times >= series.times.min(initial=2**62))
    thin = Series(found.times[rows], level[rows], usual[rows], rows.astype(float)).thinned(
        MOST_POINTS, kept
    )
    rows = thin.scatter.astype(int)
    if gauge["turn"]:  # The band goes beside each reading, on whichever side of the seam that is.
        shift = level[rows] % gauge["turn"] - level[rows]
        usual[rows], low[rows], high[rows] = (
            usual[rows] + shift,
            low[rows] + shift,
            high[rows] + shift,
        )
    drawn["usual"] = points(thin, usual[rows], low[rows], high[rows])
    drawn["rises"] = points(thin, level[rows]) if gauge["type"] == METER else None
    return drawn


def _in_detail(stored: Trace, again: Trace) -> Trace:
    """Before the stored health begins, and where it has been thinned, what the readings give
    stands in for it."""
    if not len(again.times):
        return stored
    start, exact_from = int(again.times[0]), int(stored.times[-EXACT_POINTS:].min(initial=LATEST))
    end = max(min(exact_from, int(again.times[-1]) + 1), start)
    return stored.between(EARLIEST, start - 1).then(
        again.between(start, end - 1), stored.between(end, LATEST)
    )


def machine(
    baseline: Baseline | None, recordings: Sequence[Recording], stored: Trace, between: Stretch,
    about: About, first: Sequence[str] = (),
) -> tuple[list[dict[str, Any]], list[list[Any]], int | None]:  # fmt: skip
    """Its sensors, its health, and when the fault began that it has at the end.

    The leading sensors are drawn: the `first`, and then those that went furthest out. A fault also
    upsets the predictions that lean on it, so that alone does not tell the culprit.
    """
    plain = {name: each for name, each in _plain(recordings, between).items() if len(each.times)}
    furthest, found = dict.fromkeys(sorted(plain), 0.0), None
    if baseline and plain:
        found = _reviewed(
            baseline, recordings, between, max(int(each.times[-1]) for each in plain.values())
        )
        shares = np.nan_to_num(found.traced("share"))[found.times >= between[0]].max(
            axis=0, initial=0
        )
        furthest |= {
            name: float(share)
            for name, share in zip(baseline.declared.sensors, shares, strict=True)
            if name in plain
        }
    listed = []
    leading = [each for each in first if each in furthest]
    order = dict.fromkeys(leading + sorted(furthest, key=lambda each: -furthest[each]))
    for rank, name in enumerate(order):
        is_judged = baseline and name in baseline.declared.sensors and name not in baseline.inputs
        drawn = (
            {}
            if rank >= MOST_DRAWN
            else (
                _banded(baseline, found, plain[name], name, 0)
                if baseline and found and is_judged
                else drawing(plain[name])
            )
        )
        listed.append(
            named(name, about)
            | {"furthest": round(furthest[name], 3) if is_judged else None}
            | drawn
        )
    trace = _in_detail(stored, found.trace_of_health) if found else stored
    began = next((a for a, b in found.incidents if b == LATEST), None) if found else None
    return listed, health_points(trace.between(*between)), began


def evidence(
    baseline: Baseline,
    recordings: Sequence[Recording],
    opening: Alert,
    closing: Alert | None,
    view: Span,
    about: About = nothing_about,
) -> dict[str, Any]:
    """As `evidence.evidence`, for a baseline's alert. The related sensors are its contributors."""
    found, plain = _reviewed(baseline, recordings, view, opening.ts), _plain(recordings, view)
    nothing = Series(np.zeros(0, np.int64), *np.zeros((3, 0)))
    first, *others = (
        named(name, about) | _banded(baseline, found, plain.get(name, nothing), name, opening.ts)
        for name in dict.fromkeys([opening.sensor, *(each.sensor for each in opening.contributors)])
        if name in baseline.declared.sensors
    )
    return first | {
        "usual_from": "its baseline",
        "view": list(map(format_time, view)),
        "span": [format_time(opening.ts), format_time(closing.ts) if closing else None],
        "mark": [format_time(opening.ts), opening.value],
        "related": others[:3],
        "health": health_points(found.trace_of_health.between(*view)),
    }
