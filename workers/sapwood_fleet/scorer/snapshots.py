"""When to write each page of sensors: often enough to bound a takeover, and no more."""

import numpy as np

from sapwood.arrays import Ints, grown
from sapwood.sensors.pages import PAGE

READINGS_PER_SENSOR = 48  # A sensor's state is some 25 readings in size.
FEWEST_READINGS = 20_000
PAGES_AT_ONCE = 8
_DEBT = np.dtype(
    [("is_owed", "?"), ("offset", "i8"), ("live_from", "i8"), ("readings", "i8"), ("time", "i8")]
)


class Snapshots:
    """For each page that lacks readings, where and when it began to."""

    def __init__(self, longest: int) -> None:
        self.longest = longest
        self.readings = 0
        self.written: set[int] = set()
        self._debts = np.zeros(0, _DEBT)

    def touch(self, slots: Ints, offset: int, live_from: int, now: int) -> None:
        """The batch that starts at `offset` changed these slots."""
        touched = np.bincount(slots // PAGE) > 0
        self._debts = grown(self._debts, len(touched))
        debts = self._debts[: len(touched)]
        debts[touched & ~debts["is_owed"]] = True, offset, live_from, self.readings, now
        self.readings += len(slots)

    def due(self, sensors: int, now: int) -> list[int]:
        most = max(READINGS_PER_SENSOR * sensors, FEWEST_READINGS)
        overdue = (self.readings - self._debts["readings"] >= most) | (
            now - self._debts["time"] >= self.longest
        )
        pages = np.flatnonzero(self._debts["is_owed"] & overdue)
        return pages[
            np.argsort(self._debts["offset"][pages], kind="stable")[:PAGES_AT_ONCE]
        ].tolist()

    def settle(self, page: int) -> None:
        self.written.add(page)
        self._debts["is_owed"][page : page + 1] = False

    def replay_point(self, offset: int, live_from: int) -> tuple[int, int]:
        """The oldest debt's offset and `live_from`, or else the ones given."""
        owed = self._debts[self._debts["is_owed"]]
        if not len(owed):
            return offset, live_from
        oldest = owed[owed["offset"].argmin()]
        return int(oldest["offset"]), int(oldest["live_from"])
