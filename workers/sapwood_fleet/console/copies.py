"""A copy of one machine as its scorer has it, so that the console asks the same engine.

It is a takeover in small: the machine's pages, its block of relations and its partition's journal,
and then the readings that those lack, with alerts off.
"""

import threading
from collections.abc import Sequence

import numpy as np

from sapwood.engine import Engine
from sapwood.messages.recording import Recording
from sapwood.messages.times import EARLIEST
from sapwood.relations.table import block_of
from sapwood.sensors.arrivals import NEVER, Arrival
from sapwood.sensors.registry import name_hashes
from sapwood.upgrading import journals
from sapwood_fleet import service
from sapwood_fleet.console.alert_feed import SPARING
from sapwood_fleet.kafka import tail
from sapwood_fleet.kafka.tail import Tail
from sapwood_fleet.operations import Fleet
from sapwood_fleet.stores import state
from sapwood_fleet.stores.sensor_index import SILENT, Place


class StoredState:
    """The journal and the blocks of the partition that was last asked for. No index says where
    they lie, so its state is read through once, and then only followed."""

    def __init__(self, fleet: Fleet) -> None:
        self._fleet, self._lock = fleet, threading.Lock()
        self._partition, self._position, self._records = -1, 0, dict[bytes, bytes]()

    def of(self, partition: int) -> dict[bytes, bytes]:
        fleet, partition_id = self._fleet, (self._fleet.topics.state, partition)
        with self._lock:
            if partition_id not in tail.partitions_of(fleet.client, partition_id[0]):
                return {}
            if partition != self._partition:
                self._partition, self._position, self._records = partition, 0, {}
            if tail.ends(fleet.client, [partition_id])[partition_id] > self._position:
                self._follow(partition_id)
            return dict(self._records)

    def _follow(self, partition_id: tail.PartitionId) -> None:
        with Tail(self._fleet.settings, self._fleet.client, wait_ms=10, **SPARING) as reader:
            tail.fetch_metadata(reader.consumer, partition_id[0])
            for key, value, _ in reader.seek({partition_id: self._position}).changes():
                if value is None:
                    self._records.pop(key, None)
                elif key.startswith((state.JOURNAL_PREFIX, state.BLOCK_PREFIX)):
                    self._records[key] = value
            self._position = reader.positions[partition_id]


def load_snapshots(
    engine: Engine, members: Sequence[Place], pages: Sequence[bytes], stored: dict[bytes, bytes]
) -> int:
    """Gives the time from which they lack readings. History knows no offsets, so from here on the
    readings' times stand in for those."""
    for page in pages:
        engine.load_page(page)
    table, relations, group = engine.table, engine.relations, members[0].names.group
    table.registry.reindex()
    for name in ("skew", "nudge", "is_wrong"):  # The history has corrected times.
        table.sensors[name] = 0
    table.arrivals["offset"] = table.sensors["last_ts"]
    heard = [each for each in members if each.state != SILENT] or members
    slots = table.find([each.names.sensor for each in heard])
    since = int(table.sensors["last_ts"][slots].min()) if (slots >= 0).all() else EARLIEST
    if group and relations.is_on:
        hashes = name_hashes([group])
        [block] = block_of(hashes).tolist()
        if data := stored.get(state.block_key(block)):
            relations.load(data)
        times = relations.members["ts"][relations.members["group"] == hashes[0]]
        # A block may have been written in the middle of a row. A reading counts only once.
        relations.offsets[block] = times.max(initial=EARLIEST + 1) - 1
        since = min(since, int(relations.offsets[block]))
    return since


def catch_up(engine: Engine, recording: Recording, stored: dict[bytes, bytes]) -> None:
    """After `load_snapshots`. Incidents and unanswered precedents are those that were committed."""
    if len(recording):
        batch, now = recording.batch(0, len(recording)), service.now()
        engine.replay(batch, np.asarray(recording.times), Arrival(now, now), NEVER)
    entries = [value for key, value in stored.items() if key.startswith(state.JOURNAL_PREFIX)]
    journals.load(engine, list(map(journals.open_entry, entries)))
