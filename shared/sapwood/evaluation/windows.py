"""Scoring alerts against labelled windows, by NAB's standard profile."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import astuple, dataclass
from pathlib import PurePosixPath

import numpy as np

from sapwood.arrays import Ints
from sapwood.errors import InputError, MessageError
from sapwood.messages.alert import Alert
from sapwood.messages.recording import Recording
from sapwood.messages.times import parse_time

FALSE_ALERT_COST = 0.11
Window = tuple[int, int]


@dataclass(frozen=True, slots=True)
class Tally:
    windows: int = 0
    found: int = 0
    false_alerts: int = 0
    points: float = 0.0

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))

    @property
    def score(self) -> float | None:
        """100 for finding every window at its start, and 0 for raising nothing."""
        return 100 * (self.points + self.windows) / (2 * self.windows) if self.windows else None


@dataclass(frozen=True, slots=True)
class Labelled:
    """One key of a windows file: a sensor, or all the sensors of a file."""

    sensors: frozenset[str]
    times: Ints
    windows: list[Window]

    def meets(self, first: int, last: int) -> bool:
        return any(start <= last and first <= end for start, end in self.windows)


def match_windows(document: object, recordings: Sequence[Recording]) -> dict[str, Labelled]:
    """Pair each key of a parsed windows file with its sensor or file. Other keys are left out."""
    if not isinstance(document, Mapping):
        raise InputError("a windows file is a JSON object of names and lists of [start, end]")
    series = {names[0]: times for each in recordings for names, times, _ in each.series()}
    files, matched = {each.name: each for each in recordings}, {}
    for key, spans in document.items():
        try:
            windows = sorted((parse_time(start), parse_time(end)) for start, end in spans)
        except (MessageError, TypeError, ValueError) as error:
            raise InputError(
                f"the windows of {key!r} must be a list of [start, end]: {error}"
            ) from None
        path = PurePosixPath(key.replace("\\", "/").removesuffix(".gz"))
        if key in series:
            matched[key] = Labelled(frozenset([key]), series[key], windows)
        elif file := files.get(path.stem) or files.get(path.name):
            times = file.times if len(file.sensors) == 1 else np.unique(file.times)
            matched[key] = Labelled(frozenset(names[0] for names in file.sensors), times, windows)
    if not matched:
        raise InputError("no key of the windows file names one of these sensors or files")
    return matched


def _curve(y: float) -> float:
    return 2 / (1 + math.exp(5 * y)) - 1 if y <= 3 else -1.0


def tally_rows(rows: Iterable[int], windows: Sequence[Window], length: int) -> Tally:
    """Score alerts, by row, against windows given as first and last rows."""
    probation = min(math.floor(0.15 * length), 750)
    windows = [window for window in windows if window[1] >= probation]
    earned: dict[Window, float] = {}
    false_alerts, points = 0, 0.0
    for row in sorted(row for row in set(rows) if row >= probation):
        begun = [window for window in windows if window[0] <= row]
        first, last = begun[-1] if begun else (0, -1)
        if row <= last:
            earned.setdefault(
                (first, last), _curve(-(last - row + 1) / (last - first + 1)) / _curve(-1)
            )
        else:
            false_alerts += 1
            points += FALSE_ALERT_COST * (
                _curve((row - last) / max(last - first, 1)) if begun else -1
            )
    points += sum(earned.values()) - (len(windows) - len(earned))
    return Tally(len(windows), len(earned), false_alerts, points)


def window_rows(labelled: Labelled) -> list[Window]:
    clock = np.maximum.accumulate(labelled.times)
    rows = [
        (int(clock.searchsorted(start)), int(clock.searchsorted(end, "right")) - 1)
        for start, end in labelled.windows
    ]
    return [(first, last) for first, last in rows if first <= last]


def tally(labelled: Labelled, anomalies: Iterable[Alert]) -> Tally:
    clock = np.maximum.accumulate(labelled.times)
    rows = clock.searchsorted([each.ts for each in anomalies if each.sensor in labelled.sensors])
    return tally_rows(rows.tolist(), window_rows(labelled), len(clock))


def answer_from(matched: Mapping[str, Labelled], alert: Alert) -> str | None:
    """A simulated operator, who knows the windows and answers only what was raised.

    An incident that has ended is real if it met a window at any time.
    """
    about = [each for each in matched.values() if alert.sensor in each.sensors]
    return (
        ("anomaly" if any(each.meets(alert.opened, alert.ts) for each in about) else "normal")
        if about
        else None
    )


def known_from(matched: Mapping[str, Labelled], question: Alert) -> int:
    """When the window of a question has ended, so that its answer cannot find that same fault."""
    about = (each.windows for each in matched.values() if question.sensor in each.sensors)
    ends = (end for windows in about for start, end in windows if start <= question.ts <= end)
    return max(ends, default=question.ts)
