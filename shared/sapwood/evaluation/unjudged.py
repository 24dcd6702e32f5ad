"""The time for which a machine was not judged in a backtest, by cause."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sapwood.arrays import Flags, Ints
from sapwood.baselines.baseline import Baseline
from sapwood.baselines.review import AT_ONCE, feed_of
from sapwood.baselines.rows import merged, within
from sapwood.baselines.standing import NOT_JUDGED, OLD, SILENT, Standing, old_after, standing
from sapwood.baselines.table import MachineTable
from sapwood.baselines.trace import Trace
from sapwood.baselines.watching import Feed
from sapwood.decision.policy import DECISION
from sapwood.messages.recording import Recording
from sapwood.messages.times import EARLIEST, LATEST

PIECE = 16  # rows in a row, which are taken to have one cause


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


def _abstentions(
    baseline: Baseline, recordings: Sequence[Recording], times: Ints, has_abstained: Flags
) -> Iterator[tuple[slice, Standing]]:
    """A trace holds no causes, so the readings are judged again, with a look at each piece."""
    edges = np.flatnonzero(np.diff(has_abstained, prepend=False, append=False)).reshape(-1, 2)
    if not len(edges):
        return
    table, feed, reached = MachineTable(), feed_of(baseline, recordings, (EARLIEST, LATEST)), 0
    table.put(baseline)
    for first, end in edges.tolist():
        for rows in (slice(at, min(at + PIECE, end)) for at in range(first, end, PIECE)):
            now = int(times[(rows.start + rows.stop) // 2])
            while reached < (until := feed.times.searchsorted(now, "right")):
                part = Feed._make(each[reached : min(until, reached + AT_ONCE)] for each in feed)
                table.watch(part, np.zeros(len(part.times), DECISION))
                reached += len(part.times)
            state = table.state(0)
            found = standing(state, baseline, int(state.machine["judged_ts"][0]))
            if not (found.out_of_range or found.cause == SILENT):  # The row still awaits sensors.
                found = Standing(NOT_JUDGED, SILENT)
            yield rows, found._replace(cause_since=int(times[first]))


def unjudged(baseline: Baseline, recordings: Sequence[Recording], trace: Trace) -> list[Unjudged]:
    """The most time first. A row counts until the next, or until it is old."""
    (times, healths), healthy = trace.between(EARLIEST, LATEST), baseline.declared.stretches
    if not len(times):
        return []
    ends = np.append(times[1:], max(end_of(baseline, recordings), times[-1]))
    lengths = np.minimum(ends - times, old_after(baseline)) * ~within(times, healthy)
    spells, total = Counter[tuple[str, int]](), int(lengths.sum())
    standings: dict[tuple[str, int], Standing] = {}
    for rows, found in _abstentions(baseline, recordings, times, np.isnan(healths) & (lengths > 0)):
        standings[key := (found.cause, found.cause_since or 0)] = found
        spells[key] += int(lengths[rows].sum())
    for at in np.flatnonzero(ends - times > old_after(baseline)).tolist():
        gap = merged([(times[at] + old_after(baseline), ends[at])], healthy)
        key = OLD, int(times[at])
        standings[key] = Standing(NOT_JUDGED, *key)
        spells[key] = sum(end - start for start, end in gap)
        total += spells[key]
    by_cause, longest = Counter[str](), dict[str, Standing]()
    for key, time in (+spells).most_common():
        by_cause[key[0]] += time
        longest.setdefault(key[0], standings[key])
    return [Unjudged(time, time / total, longest[cause]) for cause, time in by_cause.most_common()]
