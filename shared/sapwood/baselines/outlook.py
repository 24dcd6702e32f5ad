"""The outlook: the machines in service by urgency, each with its trend and the time it has left."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from sapwood.baselines import standing
from sapwood.baselines.baseline import Baseline
from sapwood.baselines.course import Course
from sapwood.baselines.logged import Logbook
from sapwood.baselines.signals import LEVEL, RESIDUAL
from sapwood.baselines.standing import UNHEALTHY, Standing
from sapwood.baselines.stored_state import MachineState
from sapwood.baselines.time_left import FEWEST_FAILURES
from sapwood.baselines.trace import Trace
from sapwood.messages.times import EARLIEST, LATEST, SECOND, format_time
from sapwood.messages.wording import counted

LATEST_ROWS, TREND_ROWS = 8, 64  # whose median is its health, and over which its trend is taken
DAY = 86_400 * SECOND
FILLED_IN = "A sensor is missing or silent, so the others stand in for it."
UNLIKE = "A sensor is far beyond any logged failure: it is broken, or this is another fault."
UNSEEN_WEAR = "The sensors that show its wear are missing, silent or broken."


class Known(NamedTuple):
    """All that the outlook needs of one machine."""

    baseline: Baseline
    standing: Standing
    state: MachineState | None
    trace: Trace

    def is_in_service(self, logbook: Logbook) -> bool:
        heard = int(self.state.machine["ts"][0]) if self.state else EARLIEST
        return logbook.is_in_service(self.baseline.group, heard, self.baseline.declared.period)


class Prospect(NamedTuple):
    """A row of the outlook. Times left are hours from `as_of`, and `trend` is health per day.

    One that is not judged has no rank, and a `cause`. `note` says that in words, or why the hours
    are empty or less sure.
    """

    group: str
    rank: int | None = None
    health: float | None = None
    sensor: str = ""
    time_left_low: float | None = None
    time_left: float | None = None
    time_left_high: float | None = None
    trend: float | None = None
    state: str = ""
    cause: str = ""
    machine_class: str = ""
    as_of: int | None = None
    note: str = ""

    def named(self) -> dict[str, object]:
        """By HEADINGS."""
        cells = self._asdict() | {"as_of": None if self.as_of is None else format_time(self.as_of)}
        return dict(zip(HEADINGS, cells.values(), strict=True))


HEADINGS = tuple("class" if each == "machine_class" else each for each in Prospect._fields)


def _health_and_trend(known: Known, state: MachineState) -> tuple[float, float | None]:
    times, healths = (each[-TREND_ROWS:] for each in known.trace)
    is_kept = ~np.isnan(healths) & (times >= state.members["renewed_at"].max())
    times, healths = times[is_kept], healths[is_kept]
    if not len(times):
        return known.standing.health or 0.0, None
    health, half = float(np.median(healths[-LATEST_ROWS:])), len(times) // 2
    days = float(times[half:].mean() - times[: half or 1].mean()) / DAY
    if half < LATEST_ROWS or days <= 0:
        return health, None
    return health, round(float(np.median(healths[half:]) - np.median(healths[:half])) / days, 3)


def _most_to_blame(baseline: Baseline, state: MachineState) -> str:
    """By its running means, since one row's share is mostly noise."""
    members = state.members
    if not np.array_equal(members["sensor"], baseline.hashes):
        return ""
    tightest = baseline.taught["limits"][:, (RESIDUAL + 2, LEVEL + 2), 0]
    sizes = np.maximum((np.abs(members["sizes"]) / tightest).max(axis=1), members["is_out"])
    is_leader = np.arange(len(members)) == state.machine["leader"][0] - 1
    return baseline.declared.sensors[np.lexsort((sizes, members["is_out"], is_leader))[-1]]


def _prospect(known: Known) -> Prospect:
    baseline, found, state, _ = known
    name = baseline.machine_class
    row = Prospect(baseline.group, state=found.state, machine_class=name, as_of=found.as_of)
    if found.cause or not state:
        return row._replace(cause=found.cause, note=standing.sentence(found, baseline))
    health, trend = _health_and_trend(known, state)
    sensor = _most_to_blame(baseline, state)
    return row._replace(health=round(health, 2), trend=trend, sensor=sensor)


def _with_hours(
    members: Sequence[tuple[Prospect, Known]], own: Baseline, logbook: Logbook
) -> list[Prospect]:
    """For the judged members of one class."""
    if not own.time_left:
        note = (
            f"Its class has {counted(len(own.failures), 'logged failure')} with readings up to the "
            f"end, and the time left takes {FEWEST_FAILURES}."
        )
        return [each._replace(note=note) for each, _ in members]
    found, courses = list[Prospect](), dict[int, Course]()
    for at, (row, known) in enumerate(members):
        note = "It has no rows yet since it was new."
        life = logbook.new_since(row.group, LATEST), LATEST
        if len((course := course_of(known.state, known.baseline).between(*life)).rows):
            is_silent = np.isin(known.baseline.declared.sensors, known.standing.silent)
            mended, has_missing, has_far = own.time_left.mended(course, is_silent)
            note = UNSEEN_WEAR if not mended else UNLIKE if has_far else FILLED_IN * has_missing
            courses |= {at: mended} if mended else {}
        found.append(row._replace(note=note))
    hours = own.time_left.hours(list(courses.values())).round(1) if courses else ()
    for at, (low, likeliest, high) in zip(courses, np.asarray(hours).tolist(), strict=True):
        found[at] = found[at]._replace(time_left_low=low, time_left=likeliest, time_left_high=high)
    return found


def _ranked(rows: Sequence[Prospect]) -> list[Prospect]:
    """By the time left. One without it follows the unhealthy machines that have it if it is
    unhealthy itself, and else comes last; those go by their health as it will be in a day. An
    unhealthy one that is UNLIKE the failures comes no later than it would without its hours."""
    hours = [each.time_left for each in rows if each.state == UNHEALTHY and each.note != UNLIKE]
    unhealthy = max((each for each in hours if each is not None), default=0.0)

    def urgency(row: Prospect) -> tuple[float, bool, float, str]:
        instead = unhealthy if row.state == UNHEALTHY else math.inf
        health = (row.health or 0) + min(max(row.trend or 0, 0), row.health or 0)
        if row.time_left is None or (row.note == UNLIKE and row.time_left > instead):
            return instead, True, -health, row.group
        return row.time_left, False, -health, row.group

    return [each._replace(rank=rank) for rank, each in enumerate(sorted(rows, key=urgency), 1)]


def course_of(state: MachineState | None, baseline: Baseline) -> Course:
    """In its baseline's order, as another version may have written the state."""
    if not state or state.machine_class != baseline.machine_class:
        return Course()
    return state.course.moved(state.members["sensor"].tolist(), baseline.hashes.tolist())


def outlook(machines: Iterable[Known], logbook: Logbook) -> list[Prospect]:
    """Of those in service. Those that are not judged follow the others, without a rank."""
    unjudged, judged = list[Prospect](), list[Prospect]()
    classes: dict[Baseline, list[tuple[Prospect, Known]]] = defaultdict(list)
    for known in (each for each in machines if each.is_in_service(logbook)):
        if (row := _prospect(known)).cause:
            unjudged.append(row)
        elif known.baseline.of_class:
            classes[known.baseline.of_class].append((row, known))
        else:
            judged.append(row._replace(note="The time left takes a class, with logged failures."))
    for own, members in classes.items():
        judged += _with_hours(members, own, logbook)
    return _ranked(judged) + sorted(unjudged, key=lambda each: each.group)
