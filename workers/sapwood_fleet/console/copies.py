"""A copy of one machine as its scorer has it, so that the console asks the same engine.

It is a takeover in small: the machine's pages, its block of relations and its partition's journal,
and then the readings that those lack, with alerts off.
"""

import threading
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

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

Pick = Callable[[str, int, Sequence[int]], list[bytes]]  # by topic, partition and offsets


class Kept(NamedTuple):
    """`blocks` has its group's, if that has been written."""

    blocks: list[bytes]
    journal: list[bytes]


class StoredState:
    """No index says where a partition's journal and blocks lie. So its state is read through when
    it is first asked for, and then only followed. Just one partition's journal is held."""

    def __init__(self, fleet: Fleet, pick: Pick) -> None:
        self._fleet, self._pick, self._lock = fleet, pick, threading.Lock()
        self._positions = defaultdict[int, int](int)
        self._offsets = defaultdict[int, dict[bytes, int]](dict)
        self._journal: dict[tuple[int, int], list[bytes]] = {}  # by partition and offset

    def of(self, partition: int, group: str) -> Kept:
        client, topic = self._fleet.client, self._fleet.topics.state
        with self._lock:
            if (partition_id := (topic, partition)) not in tail.partitions_of(client, topic):
                return Kept([], [])
            if tail.ends(client, [partition_id])[partition_id] > self._positions[partition]:
                self._follow(topic, partition)
            offsets, held = self._offsets[partition], self._journal
            self._journal = {
                (partition, at): held.get((partition, at)) or self._pick(topic, partition, [at])
                for key, at in offsets.items()
                if key.startswith(state.JOURNAL_PREFIX)
            }
            key = state.block_key(int(block_of(name_hashes([group]))[0]))
            blocks = (
                self._pick(topic, partition, [offsets[key]]) if group and key in offsets else []
            )
            return Kept(blocks, [entry for each in self._journal.values() for entry in each])

    def _follow(self, topic: str, partition: int) -> None:
        offsets = self._offsets[partition]
        with Tail(self._fleet.settings, self._fleet.client, wait_ms=10, **SPARING) as reader:
            tail.fetch_metadata(reader.consumer, topic)
            reader.seek({(topic, partition): self._positions[partition]})
            for key, value, offset in reader.changes():
                self._journal.pop((partition, offsets.pop(key, -1)), None)
                if value and key.startswith((state.JOURNAL_PREFIX, state.BLOCK_PREFIX)):
                    offsets[key] = offset
                if value and key.startswith(state.JOURNAL_PREFIX):
                    self._journal[partition, offset] = [value]
            self._positions[partition] = reader.positions[topic, partition]


def load_snapshots(
    engine: Engine, members: Sequence[Place], pages: Sequence[bytes], stored: Kept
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
        for data in stored.blocks:
            relations.load(data)
        times = relations.members["ts"][relations.members["group"] == hashes[0]]
        # A block may have been written in the middle of a row. A reading counts only once.
        relations.offsets[block] = times.max(initial=EARLIEST + 1) - 1
        since = min(since, int(relations.offsets[block]))
    return since


def catch_up(engine: Engine, recording: Recording, stored: Kept) -> None:
    """After `load_snapshots`. Incidents and unanswered precedents are those that were committed."""
    if len(recording):
        batch, now = recording.batch(0, len(recording)), service.now()
        engine.replay(batch, np.asarray(recording.times), Arrival(now, now), NEVER)
    journals.load(engine, list(map(journals.open_entry, stored.journal)))
