"""What a partition tells others of its sensors: how many there are, and how each stands."""

import zlib

import msgspec
import numpy as np

from sapwood.arrays import Array
from sapwood.engine import Engine
from sapwood.features.starting import MATURE_AT
from sapwood.incidents import records
from sapwood.messages.alert import Alert
from sapwood.messages.times import SECOND
from sapwood.sensors.arrivals import DISMISSED
from sapwood.sensors.pages import PAGE
from sapwood.sensors.registry import GROUP_HASH, KIND_HASH, name_hashes
from sapwood_fleet.stores import sensor_index
from sapwood_fleet.stores.alerts import PARTITION_HEADER, PEERS_HEADER
from sapwood_fleet.stores.sensor_index import BLOCK_SLOTS, IndexBlock, Pulse

RECOUNT_AFTER = 100  # microseconds for each sensor, so that counting stays a small part of the work
REFRESH_AFTER = 6 * 3600 * SECOND  # well inside the index's retention
PULSE_EVERY = 5 * SECOND

Headers = list[tuple[str, bytes]]


class Indexer:
    """`page_offsets` are those of the latest pages in the state topic."""

    def __init__(self, number: int, engine: Engine) -> None:
        self.page_offsets: dict[int, int] = {}
        self.is_keyed_by_sensor = False
        self._number, self._engine, self._registry = number, engine, engine.table.registry
        self._counts: list[tuple[Array, Array]] = []
        self._counted, self._recount_at = (-1, -1), 0
        self._published: dict[int, int] = {}  # a checksum of each block
        self._publish_at = self._refresh_at = self._pulse_at = 0

    def headers(self, alerts: list[Alert], partitions: int, now: int) -> list[Headers]:
        if self._counted != self._registry.revision and now >= self._recount_at:
            hashes = self._registry.entries["hashes"][: self._registry.slots]
            self._counts = [
                np.unique(hashes[:, part], return_counts=True) for part in (GROUP_HASH, KIND_HASH)
            ]
            self._counted, self._recount_at = (
                self._registry.revision,
                now + RECOUNT_AFTER * len(self._registry),
            )
        groups = self._sizes(0, [each.group for each in alerts])
        kinds = self._sizes(1, [each.kind for each in alerts])
        rest = len(self._registry), partitions, partitions if self.is_keyed_by_sensor else 1
        pairs = list(zip(groups, kinds, strict=True))
        made = {
            pair: [
                (PARTITION_HEADER, b"%d" % self._number),
                (PEERS_HEADER, b"%d %d %d %d %d" % (*pair, *rest)),
            ]
            for pair in set(pairs)
        }
        return [made[pair] for pair in pairs]

    def _sizes(self, which: int, names: list[str]) -> list[int]:
        (known, counts), distinct = self._counts[which], list(set(names))
        hashes = name_hashes(distinct)
        if not len(known):
            return [0] * len(names)
        at = np.minimum(known.searchsorted(hashes), len(known) - 1)
        sizes = dict(zip(distinct, (counts[at] * (known[at] == hashes)).tolist(), strict=True))
        return [sizes[name] for name in names]

    def publish_again(self) -> None:
        self._published.clear()

    def pulse(self, read_until: int, now: int) -> dict[bytes, bytes]:
        """If it is time for one."""
        if now < self._pulse_at or not read_until:
            return {}
        self._pulse_at = now + PULSE_EVERY
        return {sensor_index.pulse_key(self._number): msgspec.json.encode(Pulse(read_until))}

    def blocks(self, now: int) -> dict[bytes, bytes]:
        """Those of the index that have changed, if it is time to look."""
        if now < self._publish_at:
            return {}
        self._publish_at = now + SECOND + RECOUNT_AFTER * len(self._registry)
        if now >= self._refresh_at:
            self._published, self._refresh_at = {}, now + REFRESH_AFTER
        states, changed = self._states(), {}
        lateness = self._lateness(now) * (states != sensor_index.SILENT)
        for number, first in enumerate(range(0, len(states), BLOCK_SLOTS)):
            own = states[first : first + BLOCK_SLOTS]
            pages = np.array(
                [
                    self.page_offsets.get(page, -1)
                    for page in range(first // PAGE, (first + BLOCK_SLOTS) // PAGE)
                ]
            )
            names = np.ascontiguousarray(self._registry.entries["hashes"][first : first + len(own)])
            stays = self._engine.table.arrivals["heard"][first : first + len(own)] != DISMISSED
            late = lateness[:, first : first + len(own)]
            checksum = zlib.crc32(
                own.tobytes() + late.tobytes() + pages.tobytes() + stays.tobytes(),
                zlib.crc32(names.data),
            )
            if self._published.get(number) != checksum:
                self._published[number] = checksum
                text, lengths = self._registry.export(first, first + len(own))
                text = text[np.repeat(stays, lengths.sum(axis=1))]
                block = IndexBlock(
                    text,
                    lengths * stays[:, None],
                    own,
                    pages,
                    *(np.flatnonzero(each).tolist() for each in late),
                )
                changed[sensor_index.block_key(self._number, number)] = block.to_bytes()
        return changed

    def _lateness(self, now: int) -> Array:
        """Whether each sensor is overdue by the arrival of its readings, and by their own times."""
        table, count = self._engine.table, self._registry.slots
        allowed = np.maximum(
            table.arrivals["usual_wait"][:count], self._engine.config.min_silence_seconds
        )
        allowed = np.where(
            table.arrivals["is_on_change"][:count], np.inf, allowed.astype(float) * SECOND
        )
        return (
            now - np.stack([table.arrivals["heard"][:count], table.sensors["last_ts"][:count]])
            > allowed
        )

    def _states(self) -> Array:
        incidents, ages = (
            self._engine.incidents,
            self._engine.table.sensors["age"][: self._registry.slots],
        )
        states = np.where(ages < MATURE_AT, sensor_index.WARMING, sensor_index.REPORTING).astype(
            np.uint8
        )
        with_open = [
            incidents.pools[sort].slots[incidents.open_rows(sort)]
            for sort in range(len(records.SORTS))
        ]
        states[np.concatenate(with_open)] = sensor_index.INCIDENT
        states[with_open[records.SILENCE]] = sensor_index.SILENT
        return states
