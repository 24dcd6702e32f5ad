"""When to write each page of sensors and block of groups: often enough to bound a takeover."""

import numpy as np

from sapwood.arrays import Ints, grown

READINGS_PER_SENSOR = 96  # A sensor's state is some 50 readings in size.
FEWEST_READINGS = 20_000
# A small partition waits longer, since its replay is over in a few seconds all the same.
MOST_PER_SENSOR, QUICK_REPLAY = 400, 1_000_000
PAGES_AT_ONCE = 8

_DEBT = np.dtype(
    [("is_owed", "?"), ("offset", "i8"), ("live_from", "i8"), ("readings", "i8"), ("time", "i8")]
)


class Snapshots:
    """For each part that lacks readings, where and when it began to. `planned` are to be
    written."""

    def __init__(self, longest: int) -> None:
        self.longest = longest
        self.readings = 0
        self.written: set[int] = set()
        self.planned: dict[int, None] = {}
        self._debts = np.zeros(0, _DEBT)

    def touch(self, parts: Ints, readings: int, offset: int, live_from: int, now: int) -> None:
        """The batch of so many `readings` that starts at `offset` changed these parts."""
        touched = np.bincount(parts) > 0
        self._debts = grown(self._debts, len(touched))
        debts = self._debts[: len(touched)]
        debts[touched & ~debts["is_owed"]] = True, offset, live_from, self.readings, now
        self.readings += readings

    def make_due(self, parts: Ints) -> None:
        """These parts, which have been touched, are to be written as soon as there is room."""
        self._debts["time"][parts] = 0

    def plan(self, sensors: int, now: int, at_once: int) -> None:
        if self.planned:
            return
        most = max(
            READINGS_PER_SENSOR * sensors,
            min(MOST_PER_SENSOR * sensors, QUICK_REPLAY),
            FEWEST_READINGS,
        )
        overdue = (self.readings - self._debts["readings"] >= most) | (
            now - self._debts["time"] >= self.longest
        )
        if not len(parts := (self._debts["is_owed"] & overdue).nonzero()[0]):
            return
        oldest = parts[np.argsort(self._debts["offset"][parts], kind="stable")[:at_once]]
        self.planned = dict.fromkeys(oldest.tolist())

    def settle(self, part: int) -> None:
        self.written.add(part)
        self._debts["is_owed"][part : part + 1] = False

    def replay_point(self, offset: int, live_from: int) -> tuple[int, int]:
        """The oldest debt's offset and `live_from`, or else the ones given."""
        owed = self._debts[self._debts["is_owed"]]
        if not len(owed):
            return offset, live_from
        oldest = owed[owed["offset"].argmin()]
        return int(oldest["offset"]), int(oldest["live_from"])
