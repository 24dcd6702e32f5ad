"""A baseline's say on recorded readings, by itself: for plots, previews and verdicts."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sapwood.arrays import Array, Floats, Ints
from sapwood.baselines.baseline import Baseline
from sapwood.baselines.course import Course
from sapwood.baselines.judging import TRACED
from sapwood.baselines.rows import Stretch
from sapwood.baselines.signals import SIGNALS
from sapwood.baselines.state import RECENT
from sapwood.baselines.table import MachineTable
from sapwood.baselines.trace import Trace
from sapwood.baselines.watching import Feed
from sapwood.decision.policy import DECISION
from sapwood.messages.recording import Recording
from sapwood.messages.times import EARLIEST, LATEST

AT_ONCE = 50_000  # readings


class Review(NamedTuple):
    """`trace` is by row, sensor and signal, and NaN where a sensor was not judged. `incidents`
    are the times for which some sensor was out; one that still is ends at LATEST."""

    times: Ints
    health: Array
    incidents: list[Stretch]
    trace: Floats
    course: Course  # of a class's member

    @property
    def trace_of_health(self) -> Trace:
        return Trace(self.times, self.health)

    def traced(self, name: str) -> Floats:
        """One of TRACED, by row and sensor."""
        return self.trace[:, :, len(SIGNALS) + TRACED.index(name)]


def feed_of(baseline: Baseline, recordings: Sequence[Recording], between: Stretch) -> Feed:
    places, parts = {name: at for at, name in enumerate(baseline.declared.sensors)}, []
    parts.append([np.zeros(0, each) for each in (np.int32, np.int64, float)])
    for each in recordings:
        members = np.array([places.get(names[0], -1) for names in each.sensors], np.int32)[
            each.which
        ]
        kept = (members >= 0) & (between[0] <= each.times) & (each.times <= between[1])
        parts.append([own[kept] for own in (members, each.times, each.values)])
    members, times, values = map(np.concatenate, zip(*parts, strict=True))
    order = np.argsort(times, kind="stable")
    return Feed(members[order], times[order], values[order])


def review(
    baseline: Baseline,
    recordings: Sequence[Recording],
    is_traced: bool = False,
    between: Stretch = (EARLIEST, LATEST),
) -> Review:
    table, feed = MachineTable(), feed_of(baseline, recordings, between)
    trace = np.full((RECENT * is_traced, len(baseline.gauges), len(SIGNALS) + len(TRACED)), np.nan)
    table.room, traces = table.room._replace(trace=trace), []
    table.put(baseline)

    def keep_trace() -> None:
        traces.append(trace.copy())
        trace[:] = np.nan

    [machine], spells = table.state(0).machine, dict[int, int]()
    for start in range(0, len(feed.times), AT_ONCE):
        part = Feed._make(each[start : start + AT_ONCE] for each in feed)
        decided, _ = table.watch(part, np.zeros(len(part.times), DECISION), keep_trace)
        out = decided[(decided["is_finding"] > 0) & (decided["out_since"] > 0)]
        spells |= zip(out["out_since"].tolist(), out["ts"].tolist(), strict=True)
    spells |= {int(machine["out_since"]): LATEST} if machine["out_since"] else {}
    traced = np.concatenate([*traces, trace[: machine["points"]]])
    return Review(
        *table.traces()[baseline.group], list(spells.items()), traced, table.state(0).course
    )
