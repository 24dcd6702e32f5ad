"""Sensors that leave an engine: retired by someone, moved to another, or giving way to others.

One that leaves is first dismissed: its incidents end and its record is emptied. It keeps its slot
until no replay can meet its readings, which would bring it back.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from sapwood import envelope
from sapwood.arrays import Array, Flags, Ints, grown
from sapwood.incidents import closing
from sapwood.incidents.records import OPEN, SILENCE
from sapwood.incidents.table import IncidentTable
from sapwood.messages.alert import Alert
from sapwood.sensors.arrivals import DISMISSED, NEVER
from sapwood.sensors.pages import PAGE

FORMAT_VERSION = 1
EVERYWHERE = -1
RETIRED = "Closed: this sensor was retired, and is forgotten"
MOVED = "Closed: this sensor was retired, or has moved to another partition"
GAVE_WAY = "Closed: this sensor was seen only once, and gave way to one that keeps reporting"
_KIND = "notice of sensors"
_TYPES = {"sensors": "<u8", "times": "<i8"}


class Notice(NamedTuple):
    """These `sensors`, by their names' hashes, began to report in a `partition` at these `times`.

    For the partition EVERYWHERE, they were retired then.
    """

    partition: int
    sensors: Array
    times: Ints

    def to_bytes(self) -> bytes:
        arrays = dict(zip(_TYPES, self[1:], strict=True))
        meta = {"partition": self.partition}
        return envelope.pack(_KIND, FORMAT_VERSION, meta, arrays, squeeze=False)

    @classmethod
    def from_bytes(cls, data: bytes) -> "Notice":
        meta, arrays = envelope.unpack(data, _KIND, FORMAT_VERSION, _TYPES)
        with envelope.reading(_KIND):
            sensors, times = arrays["sensors"], arrays["times"]
            envelope.require(sensors.shape == times.shape == (len(times),), _KIND, "a bad shape")
            return cls(int(meta["partition"]), sensors, times)


class Departures:
    def __init__(self, incidents: IncidentTable) -> None:
        self._incidents, self._table = incidents, incidents.sensors
        self._elsewhere = np.zeros(0, np.int64)  # by slot: the latest time of a notice
        self._leaving: deque[tuple[Ints, Ints, str]] = deque()  # with their offsets, and why

    @property
    def is_behind(self) -> bool:
        return bool(self._leaving)

    def take(self, notice: Notice) -> None:
        """One that still reports here has not moved, so a move counts only once it is silent."""
        table = self._table
        slots = table.registry.find(notice.sensors)
        slots, times = slots[slots >= 0], notice.times[slots >= 0]
        self._elsewhere = grown(self._elsewhere, table.registry.slots)
        np.maximum.at(self._elsewhere, slots, times)
        if notice.partition == EVERYWHERE:
            self.leave(slots[table.arrivals["heard"][slots] <= times], RETIRED)
        elif len(slots):
            self.drop_moved(slots[self._incidents.of(SILENCE, slots)["status"] == OPEN])

    def drop_moved(self, silent: Ints) -> Flags:
        """Which of these sensors have since been heard of elsewhere. They leave."""
        self._elsewhere = grown(self._elsewhere, self._table.registry.slots)
        elsewhere = self._elsewhere[silent]
        has_moved = (elsewhere > 0) & (elsewhere > self._table.sensors["last_ts"][silent])
        self.leave(silent[has_moved], MOVED)
        return has_moved

    def leave(self, slots: Ints, reason: str) -> None:
        slots = np.unique(slots[self._table.arrivals["heard"][slots] > DISMISSED])
        if len(slots):
            self._table.due[slots] = NEVER
            self._leaving.append((slots, self._table.arrivals["offset"][slots], reason))

    def dismiss(self, now: int, most_pages: int) -> tuple[list[Alert], list[int]]:
        """Some of those that leave. Gives their pages too, to be saved with the alerts."""
        (slots, offsets, reason), arrivals = self._leaving.popleft(), self._table.arrivals
        pages = np.unique(slots // PAGE)[:most_pages]
        if (is_later := slots // PAGE > pages[-1]).any():
            self._leaving.appendleft((slots[is_later], offsets[is_later], reason))
        is_quiet = (arrivals["offset"][slots] == offsets) & (arrivals["heard"][slots] > DISMISSED)
        slots = slots[~is_later & is_quiet]
        ended = closing.retire(self._incidents, slots, reason, now)
        self._table.dismiss(slots)
        self.forget(slots)
        return ended, pages.tolist()

    def forget(self, slots: Ints) -> None:
        self._elsewhere[slots[slots < len(self._elsewhere)]] = 0
