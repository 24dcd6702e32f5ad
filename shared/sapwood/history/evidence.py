"""What to draw so that an operator can see why an incident opened."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from sapwood.arrays import Array, Floats
from sapwood.features.near_miss import APART
from sapwood.history.series import Series
from sapwood.messages.alert import SILENCE, Alert
from sapwood.messages.times import SECOND, format_time
from sapwood.sensors.catalog import About, nothing_about

DAY = 86_400 * SECOND
BAND = 3.0  # scatters either side of the usual value
MOST_POINTS = 1500
MOST_RELATED = 3
AVERAGED = 256  # readings, where the scorer's own band is stale
ALIKE = 0.5  # the correlation from which another sensor of the group counts as related

# The readings, and at least the time, that it takes to see each cause.
_LOOK_BACK = {
    **dict.fromkeys(("value", "step", "slope", "curvature", "new_jump"), (100, 0)),
    **dict.fromkeys(
        ("off_rhythm", "off_rhythm_short", "off_rhythm_long", "new_level"), (200, 3 * DAY)
    ),
    **dict.fromkeys(("shape_8", "shape_32"), (150, 0)),
    **dict.fromkeys(("trend", "mean", "balance", "new_cycle"), (700, 0)),
}
_OTHERWISE = (300, 0)
_LONGEST = 6000  # readings


class Span(NamedTuple):
    start: int
    end: int


def view_of(opening: Alert, closing: Alert | None, period: float) -> Span:
    """A range that fits the incident's cause."""
    readings, least = _LOOK_BACK.get(next(iter(opening.drivers), ""), _OTHERWISE)
    least = 15 * DAY if "of the week" in opening.reason and period >= 600 * SECOND else least
    before = min(max(readings * period, least), _LONGEST * period)
    if opening.type == SILENCE:
        before = max(60 * period, (closing.ts - opening.ts if closing else 0))
    lasted = closing.ts - opening.ts if closing else math.inf
    return Span(
        round(opening.ts - before), round(opening.ts + min(lasted + before / 5, 1.5 * before))
    )


def _filled(values: Floats) -> Floats:
    """Short holes take the last value that is known."""
    known = np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))))
    return np.where(np.arange(len(values)) - known <= 24, values[known], np.nan)


def _beside(series: Series, other: Series) -> Floats:
    judged = other.judged()
    known = ~np.isnan(judged)
    return (
        np.interp(series.times, other.times[known], judged[known])
        if known.any()
        else np.zeros(len(series.times))
    )


def _related(
    series: Series, others: Mapping[str, Series], opening: Alert, together: set[str], about: About
) -> list[str]:
    """Those that the reason names, then those that alerted with it, then those that move like
    it."""
    before = series.only((series.times < opening.ts) & ~np.isnan(series.judged()))

    def rank(name: str) -> float:
        own, other = before.judged(), _beside(before, others[name])
        own, other = own[~np.isnan(own)], other[~np.isnan(own)]
        alike = (
            abs(np.corrcoef(own, other)[0, 1])
            if len(own) > 8 and own.std() and other.std()
            else 0.0
        )
        titles = name.removeprefix(opening.group + "/"), about(name).name
        is_named = any(each and f" {each} at " in opening.reason for each in titles)
        return 4 * is_named + 2 * (name in together) + alike

    ranks = {name: rank(name) for name, other in others.items() if len(other.times) > 1}
    best = sorted(ranks, key=lambda name: -ranks[name])[:MOST_RELATED]
    return [name for name in best if ranks[name] >= ALIKE or len(ranks) <= MOST_RELATED]


def _predicted(series: Series, partners: list[Series], opening: Alert) -> Series:
    """With what its partners predict for usual, by how they went together before the incident.

    At the opening it is what the scorer predicted, and the reason quotes.
    """
    inputs = np.column_stack(
        [np.ones(len(series.times)), *(_beside(series, each) for each in partners)]
    )
    end = max(0, int(series.times.searchsorted(opening.ts)) - 12)
    rows = np.flatnonzero(~np.isnan(series.judged()[:end]))[-300:]
    if not opening.expected:
        return series
    low, high = opening.expected
    if len(rows) < 2:  # After a long gap, the scorer's prediction is all that is known.
        at_opening = np.where(series.times == opening.ts, 1, np.nan)
        return series._replace(
            usual=at_opening * (low + high) / 2, scatter=at_opening * (high - low) / 2
        )
    inputs[:, 1:] -= inputs[rows, 1:].mean(axis=0)
    usual = inputs @ np.linalg.lstsq(inputs[rows], series.judged()[rows])[0]
    scatter = np.abs(usual[rows] - series.judged()[rows]).mean()
    usual += (low + high) / 2 - np.interp(opening.ts, series.times, usual)
    return series._replace(usual=usual, scatter=np.full(len(usual), scatter))


def _is_quoted(series: Series, opening: Alert) -> bool:
    """Whether the reason gives the band's middle as the usual value."""
    if not (opening.excursion and opening.reason.startswith("Read ") and "usual" in opening.reason):
        return False
    usual = opening.value - opening.excursion.above + opening.excursion.below
    # History keeps the distance from the reading, as a float32.
    stored = series.usual[series.times == opening.ts]
    return bool(np.isclose(stored - opening.value, usual - opening.value).any())


def _is_stale(series: Series, since: int, opened: int) -> bool:
    """Whether the band missed most readings before the incident, as it does after a new level."""
    before = series.only((series.times >= since) & (series.times < opened))
    is_outside = np.abs(before.judged() - before.usual) > BAND * before.scatter
    return len(is_outside) >= 20 and bool(is_outside.mean() > 0.5)


def _trailing_mean(values: Floats) -> Floats:
    """Of the readings before each."""
    sums, counts = (
        np.convolve(each, np.append(0, np.ones(AVERAGED)))[: len(values)]
        for each in (np.nan_to_num(values), ~np.isnan(values))
    )
    return sums / np.where(counts, counts, np.nan)


def _averaged(series: Series) -> Series:
    usual = _trailing_mean(series.judged())
    return series._replace(usual=usual, scatter=_trailing_mean(np.abs(series.judged() - usual)))


def points(series: Series, *columns: Array) -> list[list[Any]]:
    """Rows of a time and numbers, in which JSON's null stands for NaN."""
    rows = zip(
        map(format_time, series.times.tolist()), *(each.tolist() for each in columns), strict=True
    )
    return [list(row) for row in rows if not math.isnan(row[1])]


def _thinned(series: Series, at: int, most: int) -> tuple[Series, Floats]:
    thin = series.thinned(most, at)
    return thin, series.judged()[
        series.times.searchsorted(thin.times)
    ] if series.is_meter else thin.judged()


def named(sensor: str, about: About) -> dict[str, Any]:
    said = about(sensor)
    return {"sensor": sensor, "name": said.name or None, "unit": said.unit or None}


def drawing(series: Series, at: int = 0, most: int = MOST_POINTS) -> dict[str, Any]:
    """`readings` as [ts, value], and `usual` as [ts, middle, low, high]. A meter has `rises`
    too."""
    thin, judged = _thinned(
        series._replace(usual=_filled(series.usual), scatter=_filled(series.scatter)), at, most
    )
    reach = BAND * thin.scatter
    return {
        "readings": points(thin, thin.values),
        "usual": points(thin, thin.usual, thin.usual - reach, thin.usual + reach),
        "rises": points(thin, judged) if series.is_meter else None,
    }


def evidence(
    opening: Alert,
    closing: Alert | None,
    series: Series,
    others: Mapping[str, Series],
    together: Iterable[str],
    view: Span,
    about: About = nothing_about,
) -> dict[str, Any]:
    """`others` are the rest of its group, and those `together` alerted in the same episode."""
    related = _related(series, others, opening, set(together), about) if len(series.times) else []
    usual_from = "its own past"
    if APART in opening.drivers[:1]:
        partners = [others[name] for name in related]
        series, usual_from = _predicted(series, partners, opening), "its group"
    elif not _is_quoted(series, opening) and _is_stale(series, view.start, opening.ts):
        series, usual_from = _averaged(series), "its recent average"
    return drawing(series, opening.ts) | {
        **named(opening.sensor, about),
        "usual_from": usual_from,
        "view": list(map(format_time, view)),
        "span": [format_time(opening.ts), format_time(closing.ts) if closing else None],
        "mark": None if opening.type == SILENCE else [format_time(opening.ts), opening.value],
        "nearest_shape": [[format_time(ts), value] for ts, value in opening.nearest_shape],
        "related": [named(name, about) | drawing(others[name], opening.ts) for name in related],
    }
