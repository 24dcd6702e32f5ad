"""Would it have caught these? Known faults, each beside the incidents that met it."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from sapwood.arrays import Ints
from sapwood.baselines.logged import FAILURE, Logbook
from sapwood.evaluation.spans import Directory, Span
from sapwood.evaluation.windows import Labelled
from sapwood.incidents.listing import Incident
from sapwood.messages.alert import BASELINE, SILENCE, SUPERSEDED, Alert
from sapwood.messages.recording import Recording
from sapwood.messages.times import LATEST, SECOND, format_time
from sapwood.messages.wording import duration

ABOUT_THEN = 1800 * SECOND  # either side of a fault that has only one time
LATELY, LATELY_ROWS = 86_400 * SECOND, 3  # A machine may stop before its failure is logged.
HEADER = ("Fault", "From", "Until", "Outcome", "Alerted", "Covered", "Blamed", "Note")


def stretch_of(span: Span) -> tuple[int, int]:
    margin = ABOUT_THEN * (span.start == span.end)
    return span.start - margin, span.end + margin


def failures_in(logbook: Logbook) -> list[Span]:
    failures = (each for each in logbook.given if each.event == FAILURE)
    return [Span(each.group, each.ts, each.ts, event=FAILURE) for each in failures]


class Meetings:
    """A baseline may blame another sensor, so one without incidents gets its machine's."""

    def __init__(self, incidents: Iterable[Incident], directory: Directory) -> None:
        self._groups = directory.groups
        self._of_sensor = defaultdict[str, list[Incident]](list)
        self._of_machine = defaultdict[str, list[Incident]](list)
        self._superseded: dict[tuple[str, int], Incident] = {}
        for opening, closing in incidents:
            if closing and closing.ending == SUPERSEDED:
                self._superseded[opening.sensor, closing.ts] = opening, closing
            self._of_sensor[opening.sensor].append((opening, closing))
            if opening.basis == BASELINE and opening.group:
                self._of_machine[opening.group].append((opening, closing))

    def during(self, span: Span, sensors: Collection[str]) -> list[Incident]:
        machines = {self._groups[each] for each in sensors}
        met = _met(span, self._of_sensor, sensors) or _met(span, self._of_machine, machines)
        found = {opening.id: (opening, closing) for opening, closing in met}
        for opening, _ in met if span.event else ():  # A failure's warning may have grown worse.
            while (earlier := self._superseded.get((opening.sensor, opening.opened))) and (
                earlier[0].id not in found
            ):
                opening = earlier[0]
                found[opening.id] = earlier
        return sorted(
            found.values(), key=lambda it: (_raised(span, it[0]), -it[0].score, it[0].sensor)
        )


def _met(span: Span, incidents: dict[str, list[Incident]], keys: Iterable[str]) -> list[Incident]:
    start, end = stretch_of(span)
    return [
        (opening, closing)
        for key in set(keys)
        for opening, closing in incidents.get(key, ())
        if opening.opened <= end and not (closing and closing.ts < start)
        # A silence is no early warning, and follows from any failure.
        if opening.type != SILENCE or (opening.opened >= start and not span.event)
    ]


def _raised(span: Span, opening: Alert) -> int:
    return max(opening.ts, span.start) if opening.type == SILENCE else opening.opened


class Fault(NamedTuple):
    """`incidents` met it. One that `has_readings` could have been found."""

    span: Span
    title: str
    has_readings: bool
    incidents: list[Incident]
    machines: Sequence[str] = ()

    @property
    def lead(self) -> int:
        """How long before its start the first of its incidents opened."""
        return self.span.start - _raised(self.span, self.incidents[0][0])

    @property
    def covered(self) -> float:
        (start, end), total = stretch_of(self.span), 0
        reached = start
        for opening, closing in self.incidents:
            until = min(closing.ts if closing else LATEST, end)
            total += max(until - max(opening.opened, reached), 0)
            reached = max(reached, until)
        return total / (end - start)

    def cells(self) -> list[str]:
        span, said = self.span, ["missed" if self.has_readings else "no readings", "", "", ""]
        if self.incidents:
            first = self.incidents[0][0]
            delay = -self.lead / SECOND
            when = f"{duration(abs(delay))} {'after' if delay > 0 else 'before'} its start"
            said = ["found", when if delay else "at its start", f"{self.covered:.0%}", first.title]
        times = (format_time(each // SECOND * SECOND) for each in (span.start, span.end))
        return [self.title, *times, *said, span.note]


def _has_readings(span: Span, times: Ints) -> bool:
    start, end = stretch_of(span)
    if span.event and len(times) > 1:
        start -= max(LATELY, LATELY_ROWS * int(np.median(np.diff(times))))
    return bool(times.searchsorted(start) < times.searchsorted(end, "right"))


def faults_of(
    spans: Iterable[Span], recordings: Sequence[Recording] | None, incidents: Iterable[Incident],
    directory: Directory,
) -> list[Fault]:  # fmt: skip
    """Those whose names are known, in order of time. Without `recordings`, all had readings."""
    meetings, times, found = Meetings(incidents, directory), defaultdict(list), []
    for names, own, _ in (each for recording in recordings or () for each in recording.series()):
        times[names[0]].append(np.sort(own))
    for span in sorted(spans, key=lambda each: each.start):
        if sensors := directory.meant_by(span):
            parts = (own for each in sensors for own in times[each])
            has_readings = recordings is None or any(_has_readings(span, own) for own in parts)
            machines = sorted({directory.groups[each] or each for each in sensors})
            met = meetings.during(span, sensors)
            found.append(Fault(span, directory.title(span), has_readings, met, machines))
    return found


def tally_of(faults: Collection[Fault]) -> str:
    found, missed = (
        sum(bool(each.incidents) for each in faults),
        sum(each.has_readings and not each.incidents for each in faults),
    )
    rest = len(faults) - found - missed
    early = sum(
        all(opening.opened < stretch_of(each.span)[0] for opening, _ in each.incidents)
        for each in faults
        if each.incidents and not each.span.event  # A failure is meant to be foreseen.
    )
    return (
        f"Known faults: {found:,} found, {missed:,} missed"
        + f", {rest:,} without readings" * bool(rest)
        + "."
        + f" Of those found, {early:,} had only an incident that was open already." * bool(early)
    )


def labelled_by(
    spans: Iterable[Span], recordings: Sequence[Recording], directory: Directory
) -> dict[str, Labelled]:
    """Rows that share a sensor are scored together, and the other sensors had no fault."""
    parts: list[tuple[set[str], list[tuple[int, int]]]] = []
    for span in spans:
        if sensors := set(directory.meant_by(span)):
            joined, windows = [each for each in parts if each[0] & sensors], [stretch_of(span)]
            parts = [each for each in parts if not each[0] & sensors]
            parts.append(
                (
                    sensors.union(*(each for each, _ in joined)),
                    windows + [window for _, own in joined for window in own],
                )
            )
    if rest := set(directory.groups).difference(*(each for each, _ in parts)):
        parts.append((rest, []))

    def clock(sensors: set[str]) -> Ints:
        own = [
            each.times[np.array([names[0] in sensors for names in each.sensors], bool)[each.which]]
            for each in recordings
        ]
        return np.unique(np.concatenate(own))

    return {
        min(own): Labelled(frozenset(own), clock(own), sorted(set(windows)))
        for own, windows in parts
    }
