"""Who gets into a scorer that is full: sensors seen once give way to those that keep reporting."""

import logging
from collections.abc import Collection

import numpy as np

from sapwood.arrays import Array
from sapwood.incidents.departures import GAVE_WAY
from sapwood.messages.fields import MAX_KINDS
from sapwood.messages.reading import Batch
from sapwood.sensors.registry import SENSOR_HASH, hashes_of
from sapwood_fleet import metrics
from sapwood_fleet.scorer.partition import Partition

log = logging.getLogger(__name__)

REMEMBERED = 1 << 21  # names that were refused; a newer one takes an older one's place
MOST_AT_ONCE = 2048  # so that their pages fit in one transaction
OVERSHOOT = 0.25  # of the limit: those that gave way keep their slots for a while


class Admission:
    def __init__(self, most: int) -> None:
        self._most, self._refused = most, np.zeros(REMEMBERED, np.uint64)

    def make_room(self, partition: Partition, batch: Batch, owned: Collection[Partition]) -> int:
        """Take in the batch's new sensors that come a second time. Gives the room for others."""
        table, held = partition.engine.table, sum(len(each.engine.table) for each in owned)
        is_near_limit = held + len(batch) > self._most or table.registry.kinds >= MAX_KINDS
        if is_near_limit and len(rows := self._seen_twice(partition, batch)):
            free = max(self._most - held, 0)
            spare = max(round(self._most * (1 + OVERSHOOT)) + MOST_AT_ONCE - held, 0)
            rows = rows[: min(spare, max(MOST_AT_ONCE, free))]
            rows = rows[: free + self._clear(len(rows) - free, owned, partition, batch)]
            partition.admit(batch[rows], is_over_limit=len(rows) > free)
            held += len(rows)
        return max(self._most - held, 0)

    def _seen_twice(self, partition: Partition, batch: Batch) -> Array:
        """The first row of each unknown sensor that was seen before, or is in the batch twice."""
        hashes = hashes_of(batch.text, batch.spans)[:, SENSOR_HASH]
        unknown = np.flatnonzero(partition.engine.table.registry.find(hashes) < 0)
        names, firsts, counts = np.unique(hashes[unknown], return_index=True, return_counts=True)
        is_known = self._refused[names % REMEMBERED] == names
        self._refused[names % REMEMBERED] = names
        return np.sort(unknown[firsts[is_known | (counts > 1)]])

    def _clear(
        self, wanted: int, owned: Collection[Partition], own: Partition, batch: Batch
    ) -> int:
        """Have up to so many leave. Gives how many do."""
        left = max(wanted, 0)
        for partition in owned if left else ():
            table = partition.engine.table
            slots = table.seen_once()
            if partition is own:
                here = table.registry.find(hashes_of(batch.text, batch.spans)[:, SENSOR_HASH])
                slots = slots[~np.isin(slots, here)]
            partition.engine.departures.leave(slots := slots[:left], GAVE_WAY)
            partition.remove_departed()
            left -= len(slots)
        if count := max(wanted, 0) - left:
            metrics.GAVE_WAY.inc(count)
            log.warning("The scorer is full, and %d sensors that were seen once gave way", count)
        return count
