"""Saving and restoring a partition's machines, and publishing its incidents' repeats."""

import numpy as np

from sapwood.baselines.state import OUTCOMES
from sapwood.baselines.trace import EXACT_OF_MEMBER, EXACT_POINTS, Trace
from sapwood.engine import Engine
from sapwood.incidents.records import OPEN, PRECEDENTS
from sapwood.messages.alert import ANOMALY, RECURRING, RESOLVED, Alert, alert_id
from sapwood_fleet.kafka import tail, topics
from sapwood_fleet.kafka.tail import Tail
from sapwood_fleet.kafka.writing import Record
from sapwood_fleet.stores import health
from sapwood_fleet.stores.health import HealthBook, Repeats

MOST_TRACES, MOST_STATES = 200, 1000  # which are large, before a commit is due


class HealthKeeper:
    """`partition` is its place in the health topic, once that is known to exist."""

    def __init__(self, number: int, topic: str, engine: Engine) -> None:
        self._number, self._topic, self._engine = number, topic, engine
        self._traces: dict[str, Trace] = {}
        self._ended: list[str] = []  # recurring incidents
        self._partitions = 0

    def restore(self, reader: Tail) -> None:
        """Call it once the sensors are loaded. Partitions that were added later share a place."""
        if not (count := topics.partition_counts(reader.client).get(self._topic, 0)):
            return
        book, registry = HealthBook(), self._engine.table.registry
        reader.seek(tail.starts(reader.client, [(self._topic, self._number % count)]))
        for key, value in reader.latest().items():
            book.take(key, value)
        for group, state in book.states.items():
            if (registry.find(state.members["sensor"]) >= 0).any():
                self._engine.machines.stored[group] = state
                self._traces[group] = book.traces.get(group, Trace())
        self._partitions = count

    def note_partitions(self, count: int) -> None:
        self._partitions = self._partitions or count

    @property
    def is_due(self) -> bool:
        table = self._engine.machines.table
        return len(table.points) >= MOST_TRACES or table.arrays.changed.sum() >= MOST_STATES

    @property
    def has_news(self) -> bool:
        machines = self._engine.machines
        return bool(machines.removed or machines.table.arrays.changed.any())

    def take_counts(self) -> dict[str, int]:
        counts = self._engine.machines.table.arrays.counts
        taken, counts[:] = dict(zip(OUTCOMES, counts.tolist(), strict=True)), 0
        return taken

    def note_alerts(self, alerts: list[Alert]) -> None:
        self._ended += (
            each.id for each in alerts if each.basis == RECURRING and each.status == RESOLVED
        )

    def _take_repeats(self) -> dict[bytes, bytes | None]:
        stored: dict[bytes, bytes | None] = {
            health.key(health.REPEATS, id): None for id in self._ended
        }
        self._ended = []
        for pool in (self._engine.incidents.pools[sort] for sort in PRECEDENTS):
            rows = np.flatnonzero(pool.changed)
            if len(rows := rows[pool.rows["status"][rows] == OPEN]):
                names = self._engine.table.registry.names_of(pool.slots[rows])
                for (sensor, _, _), known in zip(names, pool.rows[rows], strict=True):
                    id = alert_id(sensor, ANOMALY, int(known["opened"]))
                    so_far = Repeats(int(known["count"]), int(known["times"][0]))
                    stored[health.key(health.REPEATS, id)] = so_far.to_bytes()
        return stored if self._partitions else {}

    def take(self) -> list[Record]:
        """What has changed since the last call. Call it before the journal's changes are taken."""
        machines, stored = self._engine.machines, self._take_repeats()
        table = machines.table
        for group in machines.removed:
            self._traces.pop(group, None)
            stored |= dict.fromkeys(
                health.key(each, group) for each in (health.STATE, health.TRACE)
            )
        grown = {group for group, _ in table.points if group in table.numbers}
        for group, more in table.points:
            if group in grown:
                is_member = table.assignment(table.numbers[group]).names is not None
                whole = self._traces.get(group, Trace()).then(more)
                self._traces[group] = whole.bounded(EXACT_OF_MEMBER if is_member else EXACT_POINTS)
        stored |= {
            health.key(health.TRACE, group): self._traces[group].to_bytes() for group in grown
        }
        for state in map(table.state, np.flatnonzero(table.arrays.changed).tolist()):
            stored[health.key(health.STATE, state.group)] = state.to_bytes()
        machines.removed, table.points, table.arrays.changed[:] = [], [], False
        return [
            Record(self._topic, key, value, self._number % self._partitions)
            for key, value in stored.items()
        ]
