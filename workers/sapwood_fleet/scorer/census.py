"""Counting a scorer's machines for Prometheus, a few at a time so that scoring never waits long."""

import math
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field

from sapwood.baselines import standing
from sapwood.baselines.logged import Logbook
from sapwood.baselines.outlook import outlook
from sapwood_fleet import metrics
from sapwood_fleet.scorer.partition import Partition
from sapwood_fleet.scorer.split_groups import SplitGroups

AT_ONCE = 250  # machines
HOURS = {"1d": 24, "7d": 7 * 24, "30d": 30 * 24}


@dataclass
class Counts:
    states: Counter[str] = field(default_factory=Counter)
    causes: Counter[str] = field(default_factory=Counter)
    due: Counter[str] = field(default_factory=Counter)  # by HOURS
    without_time_left: int = 0
    worst_health: float = 0.0


class Census:
    """The gauges change when a round of all the machines in service is complete."""

    def __init__(self, split: SplitGroups) -> None:
        self._split = split
        self._counts, self._left = Counts(), dict[int, list[str]]()

    def go_on(self, partitions: Collection[Partition], logbook: Logbook, now: int) -> None:
        if not self._left:
            self._left = {it.number: list(it.engine.machines.table.numbers) for it in partitions}
        left, self._left, room = self._left, {}, AT_ONCE
        for partition in partitions:
            groups = left.get(partition.number, [])
            self._count(partition, groups[:room], logbook, now)
            self._left |= {partition.number: groups[room:]} if groups[room:] else {}
            room -= len(groups[:room])
        if not self._left:
            self._publish()

    def _count(self, partition: Partition, groups: list[str], logbook: Logbook, now: int) -> None:
        engine, counts = partition.engine, self._counts
        if not (groups := [each for each in groups if each in engine.machines.table.numbers]):
            return
        known = engine.known_machines(now, groups, self._split.found)
        for each in (each.standing for each in known if each.is_in_service(logbook)):
            counts.states[each.state] += 1
            counts.causes[each.cause] += 1
            counts.worst_health = max(counts.worst_health, each.health or 0)
        for row in outlook(known, logbook):
            hours = math.inf if row.time_left is None else row.time_left
            counts.due.update(name for name, most in HOURS.items() if hours <= most)
            counts.without_time_left += row.time_left is None

    def _publish(self) -> None:
        counts, self._counts = self._counts, Counts()
        for state in standing.STATES:
            label = "abstaining" if state == standing.NOT_JUDGED else state
            metrics.MACHINES.labels(label).set(counts.states[state])
        for cause in standing.CAUSES.keys() - {standing.UNWATCHED}:
            metrics.NOT_JUDGED.labels(cause).set(counts.causes[cause])
        for name in HOURS:
            metrics.DUE.labels(name).set(counts.due[name])
        metrics.WITHOUT_TIME_LEFT.set(counts.without_time_left)
        metrics.WORST_HEALTH.set(counts.worst_health)
