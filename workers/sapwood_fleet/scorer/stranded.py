"""After a loss of state: finding a partition's open alerts whose incidents are no longer known."""

import dataclasses

from confluent_kafka import Message, TopicPartition
from confluent_kafka.admin import OffsetSpec

from sapwood.engine import Engine
from sapwood.incidents.alerts import TYPES
from sapwood.messages.alert import RESOLVED, RETIRED, Alert, alert_id
from sapwood_fleet.kafka import tail
from sapwood_fleet.kafka.tail import Tail
from sapwood_fleet.kafka.topics import Topics
from sapwood_fleet.stores.alerts import PARTITION_HEADER, id_of, read_alert

REASON = "Closed: the scorer lost this sensor's state, and it is warming up again"


def _starts(reader: Tail, topics: Topics, number: int) -> dict[tail.PartitionId, int]:
    """Where its oldest open alert may lie, by the note on the partition's committed offset."""
    partition_ids = tail.partitions_of(reader.client, topics.alerts)
    [committed] = reader.consumer.committed([TopicPartition(topics.scored, number)], timeout=15)
    note = committed.metadata or ""
    if not (note.isdecimal() and 0 < len(note) < 18):
        return tail.starts(reader.client, partition_ids)
    ends = tail.ends(reader.client, partition_ids)
    found = tail.offsets(reader.client, partition_ids, OffsetSpec.for_timestamp(int(note) // 1000))
    return {each: offset if offset >= 0 else ends[each] for each, offset in found.items()}


def endings(reader: Tail, topics: Topics, number: int, engine: Engine, now: int) -> list[Alert]:
    firing: dict[str, Message] = {}
    own = PARTITION_HEADER, b"%d" % number
    for message in reader.seek(_starts(reader, topics, number)).catch_up():
        if own in (message.headers() or ()):
            firing.pop(id := id_of(message), None)
            if b'"status":"firing"' in (message.value() or b"")[:200]:
                firing[id] = message
    for sort, pool in enumerate(engine.incidents.pools):
        rows = engine.incidents.open_rows(sort)
        names = engine.table.registry.names_of(pool.slots[rows])
        for (sensor, _, _), opened in zip(names, pool.rows["opened"][rows].tolist(), strict=True):
            firing.pop(alert_id(sensor, TYPES[sort], opened), None)
    return [
        dataclasses.replace(
            alert, status=RESOLVED, ts=max(now, alert.ts), reason=REASON, score=0.0, ending=RETIRED
        )
        for alert in filter(None, map(read_alert, firing.values()))
    ]
