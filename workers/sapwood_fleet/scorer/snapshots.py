"""When to write each page of sensors and block of groups: often enough to bound a takeover."""

import numpy as np

from sapwood.arrays import Ints, grown

READINGS_PER_SENSOR = 160  # A sensor's state is some 100 readings in size.
FEWEST_READINGS = 20_000
# A small partition waits longer, since its replay is over in a few seconds all the same.
MOST_PER_SENSOR, QUICK_REPLAY = 400, 1_000_000
PAGES_AT_ONCE = 8

_PART = np.dtype(
    [("is_dirty", "?"), ("offset", "i8"), ("live_from", "i8"), ("readings", "i8"), ("time", "i8")]
)


class Snapshots:
    """For each part that lacks readings, where and when it began to. `planned` are to be
    written."""

    def __init__(self, longest: int) -> None:
        self.longest = longest
        self.readings = 0
        self.written: set[int] = set()
        self.planned: dict[int, None] = {}
        self._parts = np.zeros(0, _PART)

    def touch(self, parts: Ints, readings: int, offset: int, live_from: int, now: int) -> None:
        """The batch of so many `readings` that starts at `offset` changed these parts."""
        touched = np.bincount(parts) > 0
        self._parts = grown(self._parts, len(touched))
        states = self._parts[: len(touched)]
        states[touched & ~states["is_dirty"]] = True, offset, live_from, self.readings, now
        self.readings += readings

    def make_due(self, parts: Ints) -> None:
        """These parts, which have been touched, are to be written as soon as there is room."""
        self._parts["time"][parts] = 0

    def plan(self, sensors: int, now: int, at_once: int) -> None:
        if self.planned:
            return
        most = max(
            READINGS_PER_SENSOR * sensors,
            min(MOST_PER_SENSOR * sensors, QUICK_REPLAY),
            FEWEST_READINGS,
        )
        overdue = (self.readings - self._parts["readings"] >= most) | (
            now - self._parts["time"] >= self.longest
        )
        if not len(parts := (self._parts["is_dirty"] & overdue).nonzero()[0]):
            return
        oldest = parts[np.argsort(self._parts["offset"][parts], kind="stable")[:at_once]]
        self.planned = dict.fromkeys(oldest.tolist())

    def mark_written(self, part: int) -> None:
        self.written.add(part)
        self._parts["is_dirty"][part : part + 1] = False

    def replay_point(self, offset: int, live_from: int) -> tuple[int, int]:
        """The oldest dirty part's offset and `live_from`, or else the ones given."""
        dirty = self._parts[self._parts["is_dirty"]]
        if not len(dirty):
            return offset, live_from
        oldest = dirty[dirty["offset"].argmin()]
        return int(oldest["offset"]), int(oldest["live_from"])
