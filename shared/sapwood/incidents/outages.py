"""Whether a sensor's gap was its own, or one that all of its engine's sensors share."""

import numpy as np

from sapwood.arrays import Array, Ints
from sapwood.jit import kernel
from sapwood.messages.times import SECOND
from sapwood.sensors import clock
from sapwood.sensors.arrivals import LIVE_WITHIN
from sapwood.sensors.period import LONG_GAP
from sapwood.sensors.resolved import Resolved
from sapwood.sensors.table import SensorTable

# The slots that are asked, ever further apart, so that the choice does not change as a fleet grows.
ASKED = np.unique(np.geomspace(1, 2**24, 90).astype(np.int64)) - 1


@kernel
def _advance(sensors: Array, places: Ints, readings: Resolved) -> None:
    for row in range(len(places)):
        sensor = sensors[places[row]]
        clock.advance(sensor, readings.times[row], readings.values[row], readings.on_arrival[row])


class OutageCheck:
    """A gap that they all share is an outage on the readings' way.

    Made before a batch is observed. It follows the batch on copies of their clocks, only as far as
    the row that asks, so the answer does not depend on where the batch ends.
    """

    def __init__(self, table: SensorTable, readings: Resolved, now: int) -> None:
        self._slots = ASKED[: np.searchsorted(ASKED, table.registry.slots)]
        self._sensors, self._now = table.sensors[self._slots], now
        self._readings, self._followed = readings._replace(times=readings.times.copy()), 0

    def confirm(self, row: int, start: int, end: int) -> bool:
        """Ask in the order of the rows. If nobody could have reported, only a past gap counts."""
        self._follow(row)
        sensors, middle = self._sensors, (start + end) // 2
        asked = (sensors["readings"] > 0) & (sensors["first_ts"] <= start)
        asked &= self._slots != self._readings.slots[row]
        older = sensors["older_gaps"]
        was_away = ((older[..., 0] < middle) & (middle < older[..., 1])).any(axis=1)
        was_away |= (sensors["anchor_ts"] < middle) & (middle < sensors["gap_end_ts"])
        # A clock remembers only long gaps, so it cannot say that it had no shorter one.
        would_know = end - start > LONG_GAP * SECOND * sensors["period"]
        has_reported = asked & would_know & (sensors["last_ts"] >= middle) & ~was_away
        return bool(has_reported.any() if asked.any() else end < self._now - LIVE_WITHIN)

    def _follow(self, row: int) -> None:
        slots = self._readings.slots[self._followed : row]
        places = np.searchsorted(ASKED, slots).clip(max=len(ASKED) - 1)
        if len(theirs := np.flatnonzero(ASKED[places] == slots)):
            _advance(self._sensors, places[theirs], self._readings.only(self._followed + theirs))
        self._followed = max(row, self._followed)
