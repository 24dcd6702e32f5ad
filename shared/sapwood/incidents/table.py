"""The incidents of one engine, in arrays that only sensors with an incident have a row in."""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from sapwood.arrays import Array, Ints, grown
from sapwood.constants import CONSTANTS
from sapwood.incidents import severity
from sapwood.incidents.episodes import Episodes
from sapwood.incidents.records import (
    ANOMALY,
    ENDED,
    LAYOUTS,
    NONE,
    OPEN,
    PRECEDENTS,
    RULE,
    SORTS,
    episode_of,
)
from sapwood.messages.alert import Alert
from sapwood.sensors.descriptions import Descriptions
from sapwood.sensors.registry import SENSOR_HASH
from sapwood.sensors.table import SensorTable

RULE_MEMORY = 4096  # readings for which an ended rule incident still knows its resends


class Pool:
    """The incidents of one sort. Row 0 stays empty, for the sensors that have none.

    `saved_in` numbers the journal's entry that holds each row.
    """

    def __init__(self, layout: np.dtype[np.void]) -> None:
        self.rows = np.zeros(1, layout)
        self.slots, self.saved_in = np.full(1, -1), np.zeros(1, np.int64)
        self.changed = np.zeros(1, bool)
        self.free = np.zeros(0, np.int64)

    def __len__(self) -> int:
        return len(self.rows) - len(self.free) - 1

    def take(self, count: int) -> Ints:
        if (before := len(self.rows)) and count > len(self.free):
            for name in ("rows", "slots", "saved_in", "changed"):
                setattr(self, name, grown(getattr(self, name), before + count - len(self.free)))
            self.slots[before:] = -1
            self.free = np.append(self.free, np.arange(before, len(self.rows)))
        taken, self.free = self.free[:count], self.free[count:]
        return taken


class IncidentTable:
    """`places` has each slot's row in each pool. `watched` marks the slots that have any.

    `suppressed` counts the incidents that verdicts or a rule kept from alerting, by cause.
    `signals` names the lanes.
    """

    def __init__(self, sensors: SensorTable, signals: Mapping[int, str]) -> None:
        self.sensors, self.signals, self.episodes = sensors, signals, Episodes()
        self.descriptions = Descriptions(sensors)
        self.suppressed: Counter[str] = Counter()
        self.pools = [Pool(layout) for layout in LAYOUTS]
        self.places = np.zeros((0, len(SORTS)), np.int32)
        self.watched = np.zeros(0, bool)

    def make_room(self) -> None:
        count = self.sensors.registry.slots
        self.places, self.watched = grown(self.places, count), grown(self.watched, count)

    def of(self, sort: int, slots: Ints | int) -> Array:
        """Copies of these sensors' incidents, which have the status NONE where there is none."""
        self.make_room()
        return self.pools[sort].rows[self.places[slots, sort]]

    def claim(self, sort: int, slots: Ints) -> Array:
        """Give each of these sensors a row, and return the rows."""
        self.make_room()
        if len(slots) and len(new := np.unique(slots[self.places[slots, sort] == 0])):
            pool = self.pools[sort]
            self.places[new, sort] = rows = pool.take(len(new))
            pool.rows["sensor"][rows] = self.sensors.registry.entries["hashes"][new, SENSOR_HASH]
            pool.slots[rows], self.watched[new] = new, True
        return self.places[slots, sort]

    def release(self, sort: int, rows: Ints) -> None:
        """Free rows that have the status NONE, once that is saved."""
        pool = self.pools[sort]
        slots = pool.slots[rows]
        slots = slots[slots >= 0]
        self.places[slots, sort] = 0
        self.watched[slots] = self.places[slots].any(axis=1)
        pool.rows[rows], pool.saved_in[rows] = np.zeros((), pool.rows.dtype), 0
        pool.slots[rows], pool.free = -1, np.append(rows, pool.free)

    def clear(self, sort: int, slots: Ints) -> None:
        """Remove incidents at once from their sensors, whose slots may be used again."""
        pool, rows = self.pools[sort], self.places[slots, sort]
        rows = rows[rows > 0]
        pool.rows["status"][rows], pool.changed[rows], pool.slots[rows] = NONE, True, -1
        self.places[slots, sort] = 0

    def open(self, sort: int, slots: Ints, alerts: list[Alert], now: int) -> None:
        """For incidents that open outside the kernel."""
        rows, pool = self.claim(sort, slots), self.pools[sort]
        pool.rows["status"][rows], pool.changed[rows] = OPEN, True
        pool.rows["opened"][rows] = [each.opened for each in alerts]
        self.note_raised(sort, slots, alerts, now)

    def note_raised(self, sort: int, slots: Ints, alerts: list[Alert], now: int) -> None:
        """Complete these sensors' incidents from the alerts that opened them."""
        incidents, rows = self.pools[sort].rows, self.places[slots, sort]
        episodes = bytes.fromhex("".join([each.episode for each in alerts]))
        incidents["episode"][rows] = np.frombuffer(episodes, np.uint8).reshape(len(rows), -1)
        incidents["raised"][rows] = now
        incidents["severity"][rows] = [severity.stored(each.severity) for each in alerts]

    def open_rows(self, sort: int) -> Ints:
        return np.flatnonzero(self.pools[sort].rows["status"] == OPEN)

    def oldest_raised(self, now: int) -> int:
        """No alert that is still open was raised before this wall time."""
        raised = (pool.rows["raised"][self.open_rows(sort)] for sort, pool in enumerate(self.pools))
        return min(int(each.min(initial=now)) for each in raised)

    def drop_forgotten(self) -> None:
        for sort in (ANOMALY, *PRECEDENTS):  # Records that were claimed, and never used.
            pool = self.pools[sort]
            self.release(
                sort,
                np.flatnonzero((pool.rows["status"] == NONE) & (pool.slots >= 0) & ~pool.changed),
            )
        readings, last = self.sensors.sensors["readings"], self.sensors.sensors["last_ts"]
        for sort, memory in ((ANOMALY, CONSTANTS.echo_readings), (RULE, RULE_MEMORY)):
            pool = self.pools[sort]
            ended = np.flatnonzero(pool.rows["status"] == ENDED)
            if sort == ANOMALY:
                ended = ended[last[pool.slots[ended]] >= pool.rows["echo_until"][ended]]
            since = readings[pool.slots[ended]] - pool.rows["evident_at"][ended]
            self.clear(sort, pool.slots[ended[(since < 0) | (since >= memory)]])
        if count := self.sensors.registry.slots:
            episodes = self.pools[ANOMALY].rows["episode"][self.open_rows(ANOMALY)]
            self.episodes.drop_before(int(np.median(last[:count])), set(map(episode_of, episodes)))
