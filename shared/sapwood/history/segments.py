"""Segments: a stretch of a partition's readings, in shards that can be fetched one at a time.

A group lies whole in one shard. A coarse segment has only each sensor's lowest and highest reading
of several others, so that days can be drawn from few of them.
"""

from typing import NamedTuple

import numpy as np

from sapwood import envelope, records
from sapwood.arrays import Array, grown
from sapwood.jit import kernel
from sapwood.messages.reading import Batch
from sapwood.sensors.registry import GROUP_HASH, SENSOR_HASH, Registry, name_hashes
from sapwood.sensors.resolved import Resolved

FORMAT_VERSION = 1
SHARDS = 64
READINGS_PER_SENSOR = 2  # in a segment ...
ROWS_RANGE = (60_000, 200_000)  # ... within these; what is newer is read from the readings topic
COARSE_EVERY = 24  # segments
_KIND = "shard of history"

# `offset` is the usual value less the reading. For a meter it is the usual rise itself, and
# `scatter` is negative. Both are NaN where they are not known.
ROW = np.dtype(
    [("ts", "<i8"), ("value", "<f8"), ("sensor", "<u4"), ("offset", "<f4"), ("scatter", "<f4")]
)


class Segment(NamedTuple):
    rows: Array
    shards: Array
    is_coarse: bool

    def split(self) -> list[Array]:
        order, ends = (
            np.argsort(self.shards, kind="stable"),
            np.bincount(self.shards, minlength=SHARDS).cumsum(),
        )
        return np.split(records.as_bytes(self.rows).take(order, axis=0), ends[:-1])


def pack_shard(rows: Array) -> bytes:
    return envelope.pack(_KIND, FORMAT_VERSION, {}, {"rows": rows}, squeeze=False)


def open_shard(data: bytes) -> Array:
    rows = envelope.unpack(data, _KIND, FORMAT_VERSION, {"rows": "u1"})[1]["rows"]
    envelope.require(rows.shape[1:] == (ROW.itemsize,), _KIND, "a bad shape")
    return rows.view(ROW).reshape(-1)


def tags_of(sensors: list[str]) -> Array:
    """How rows name these sensors."""
    return name_hashes(sensors).astype(np.uint32)


def shard_of(sensor: str, group: str) -> int:
    return int(name_hashes([group or sensor])[0] % np.uint64(SHARDS))


@kernel
def _fill(
    entries: Array, readings: Resolved, details: Array, rows: Array, shards: Array, extremes: Array
) -> int:
    slots, times, values, _ = readings
    count = 0
    for at in range(len(slots)):
        entry, detail, row = entries[slots[at]], details[at], rows[count]
        if detail.is_copy:
            continue
        row.ts, row.value, row.sensor = times[at], values[at], np.uint32(entry.hashes[SENSOR_HASH])
        row.offset = detail.home if detail.is_meter else detail.home - values[at]
        row.scatter = -detail.scatter - 1e-30 if detail.is_meter else detail.scatter
        shards[count] = entry.hashes[GROUP_HASH if entry.lengths[2] else SENSOR_HASH] % np.uint64(
            SHARDS
        )
        own = extremes[slots[at]]
        if own[0].sensor != row.sensor:
            own[0] = own[1] = row
        elif row.value < own[0].value:
            own[0] = row
        elif row.value > own[1].value:
            own[1] = row
        count += 1
    return count


def unjudged(batch: Batch, hashes: Array) -> Segment:
    """The rows of readings for which nothing is known to be usual."""
    rows = np.empty(len(batch), ROW)
    rows["ts"], rows["value"], rows["sensor"] = (
        batch.times,
        batch.values,
        hashes[:, SENSOR_HASH].astype(np.uint32),
    )
    rows["offset"] = rows["scatter"] = np.nan
    return Segment(rows, _shards(batch.spans[:, 5], hashes), False)


def _shards(group_lengths: Array, hashes: Array) -> Array:
    keys = np.where(group_lengths, hashes[:, GROUP_HASH], hashes[:, SENSOR_HASH])
    return (keys % np.uint64(SHARDS)).astype(np.uint8)


class Recorder:
    def __init__(self, registry: Registry) -> None:
        self.count = 0
        self._registry, self._parts = registry, list[tuple[Array, Array]]()
        self._extremes, self._taken = np.zeros((0, 2), ROW), 0

    @property
    def is_full(self) -> bool:
        least, most = ROWS_RANGE
        return self.count >= min(max(READINGS_PER_SENSOR * len(self._registry), least), most)

    def add(self, readings: Resolved, details: Array) -> None:
        self._extremes = grown(self._extremes, self._registry.slots)
        rows, shards = np.empty(len(details), ROW), np.empty(len(details), np.uint8)
        count = _fill(self._registry.entries, readings, details, rows, shards, self._extremes)
        self._parts.append((records.as_bytes(rows[:count]), shards[:count]))
        self.count += count

    def take(self) -> list[Segment]:
        """What has been added since the last call, and now and then a coarse segment too."""
        rows, shards = map(np.concatenate, zip(*self._parts, strict=True))
        taken = [Segment(rows.view(ROW).reshape(-1), shards, False)]
        self._parts, self.count, self._taken = [], 0, self._taken + 1
        if self._taken % (COARSE_EVERY * (1 + len(self._registry) // ROWS_RANGE[1])) == 0:
            slots = np.flatnonzero(self._extremes["sensor"][:, 0])
            entries = self._registry.entries[slots]
            shards = np.repeat(_shards(entries["lengths"][:, 2], entries["hashes"]), 2)
            taken.append(Segment(self._extremes[slots].reshape(-1), shards, True))
            self._extremes = np.zeros_like(self._extremes)
        return taken
