"""The time for which a machine was not judged in a backtest, by cause."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sapwood.arrays import Array
from sapwood.baselines import lapses
from sapwood.baselines.baseline import Baseline
from sapwood.baselines.outlook import Known
from sapwood.baselines.review import AT_ONCE, feed_of
from sapwood.baselines.rows import merged
from sapwood.baselines.standing import NOT_JUDGED, OLD, Standing, old_after, standing
from sapwood.baselines.table import MachineTable
from sapwood.baselines.watching import Feed
from sapwood.decision.policy import DECISION
from sapwood.messages.recording import Recording
from sapwood.messages.times import EARLIEST


class Unjudged(NamedTuple):
    """All the `time` with one cause, its `share` of that outside the healthy stretches, and how the
    machine stood in the `longest` spell of it."""

    time: int
    share: float
    longest: Standing


def end_of(baseline: Baseline, recordings: Sequence[Recording]) -> int:
    """The present, for a machine in files: the last time of those that hold its sensors."""
    sensors = set(baseline.declared.sensors)
    own = (each for each in recordings if any(names[0] in sensors for names in each.sensors))
    return max((int(each.times.max()) for each in own if len(each)), default=0)


def _standing_in(lapse: Array, baseline: Baseline, recordings: Sequence[Recording]) -> Standing:
    """A lapse names no sensors, so the readings up to its middle are judged again."""
    start, cause = int(lapse["start"]), lapses.CAUSES[lapse["cause"]]
    if cause == OLD:
        return Standing(NOT_JUDGED, OLD, start - old_after(baseline))
    table, middle = MachineTable(), start + int(lapse["time"]) // 2
    feed = feed_of(baseline, recordings, (EARLIEST, middle + baseline.declared.period))
    table.put(baseline)
    for at in range(0, len(feed.times), AT_ONCE):
        part = Feed._make(each[at : at + AT_ONCE] for each in feed)
        table.watch(part, np.zeros(len(part.times), DECISION))
    state = table.state(0)
    found = standing(state, baseline, int(state.machine["judged_ts"][0]))
    found = found if found.cause == cause else Standing(NOT_JUDGED, cause)
    return found._replace(cause_since=start)


def unjudged(machine: Known, recordings: Sequence[Recording]) -> list[Unjudged]:
    """The most time first."""
    baseline, _, state, trace = machine
    end = end_of(baseline, recordings)
    if not (state and len(trace.times) and trace.times.min() < end):
        return []
    others = merged([(trace.times.min(), end)], baseline.declared.stretches)
    found, total = state.lapses(old_after(baseline), end), sum(b - a for a, b in others)
    times = sum((lapses.time_between(found, *each) for each in others), np.zeros(len(found), int))
    causes = []
    for cause in np.unique(found["cause"][times > 0]):
        own = times * (found["cause"] == cause)
        longest = _standing_in(found[own.argmax()], baseline, recordings)
        causes.append(Unjudged(int(own.sum()), own.sum() / total, longest))
    return sorted(causes, key=lambda each: -each.time)
