"""Whether a sensor's gap was its own, or one that all of its engine's sensors share."""

import numpy as np

from sapwood.sensors.arrivals import LIVE_WITHIN
from sapwood.sensors.table import SensorTable

MOST_ASKED = 64


class Witnesses:
    """Some sensors, evenly spread. A gap that all share is an outage on the readings' way."""

    def __init__(self, table: SensorTable, now: int) -> None:
        count, self._now = table.registry.slots, now
        self._slots = np.arange(0, count, -(-count // MOST_ASKED))
        sensors = table.sensors[self._slots]
        self._first = np.where(sensors["readings"] > 0, sensors["first_ts"], np.iinfo(np.int64).max)
        self._last = sensors["last_ts"]
        latest = np.column_stack([sensors["anchor_ts"], sensors["gap_end_ts"]])
        self._gaps = np.concatenate([sensors["older_gaps"], latest[:, None]], axis=1)

    def confirm(self, slot: int, start: int, end: int) -> bool:
        """Where nobody could have reported, only a gap in the past counts."""
        middle, asked = (start + end) // 2, (self._first <= start) & (self._slots != slot)
        was_away = ((self._gaps[..., 0] < middle) & (middle < self._gaps[..., 1])).any(axis=1)
        has_reported = asked & (self._last >= middle) & ~was_away
        return bool(has_reported.any() if asked.any() else end < self._now - LIVE_WITHIN)
