"""Reading back what the evolver knows, in time and memory that follow what is in force."""

import zlib
from contextlib import suppress

from sapwood.learning.labels import LabelStore
from sapwood_fleet.kafka import tail
from sapwood_fleet.kafka.tail import Tail
from sapwood_fleet.kafka.topics import Topics
from sapwood_fleet.stores import forests, ledger
from sapwood_fleet.stores.forests import CacheAway, ForestCache
from sapwood_fleet.stores.ledger import Current, Ledger

THIN_EVERY = 2000  # labels


def read_ledger(reader: Tail, topics: Topics, labels: LabelStore, now: int) -> Ledger:
    """The labels go to `labels` as they come, which lets go of those that teach nothing."""
    others, count = {}, 0
    for key, value, _ in reader.seek(tail.starts(reader.client, [(topics.ledger, 0)])).changes():
        if not key.startswith(ledger.key(ledger.LABEL)):
            others[key] = value
            if value is None:
                del others[key]
            continue
        for label in Ledger().read({key: value}).label.values():
            labels.put(label)
        if (count := count + 1) % THIN_EVERY == 0:
            labels.let_go(now, only_crowded=count % (10 * THIN_EVERY) > 0)
    labels.let_go(now)
    return Ledger().read(others)


def current_forests(
    reader: Tail, topics: Topics, cache: ForestCache, noted: dict[str, Current]
) -> dict[str, tuple[int, bytes]]:
    """Each neighbourhood's version and its bytes: from Redis if that has just those, or else from
    Kafka."""
    with suppress(CacheAway):
        cached = {
            name: (each.number, cache.get(name) if each.checksum else b"")
            for name, each in noted.items()
        }
        if noted and all(
            Current.of(*cached[name]) == each and _is_whole(cached[name][1])
            for name, each in noted.items()
        ):
            return cached
    found = forests.newest(reader.seek(tail.starts(reader.client, [(topics.forests, 0)])).changes())
    return {name: (each.number, b"") for name, each in noted.items()} | found


def _is_whole(data: bytes) -> bool:
    return not data or zlib.crc32(data[:-4]).to_bytes(4, "little") == data[-4:]
