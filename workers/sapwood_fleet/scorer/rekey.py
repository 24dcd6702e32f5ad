"""Re-keying: copies unkeyed readings to an internal topic, keyed by group or sensor, exactly once.

One process does it for all partitions, merging them by Kafka time. Several could not keep a
scattered sensor's readings in order.
"""

import threading
from collections import Counter, defaultdict, deque

import numpy as np
import orjson
from confluent_kafka import Message, TopicPartition

from sapwood.formats.decoder import Decoded
from sapwood_fleet import metrics
from sapwood_fleet.kafka import clients, intake, tail
from sapwood_fleet.kafka.tail import PartitionId, Tail
from sapwood_fleet.kafka.topics import Topics
from sapwood_fleet.kafka.writing import Record, Transactor
from sapwood_fleet.scorer.follower import Follower
from sapwood_fleet.service import Every
from sapwood_fleet.settings import Settings
from sapwood_fleet.stores import devices

MOST_WAITING = 20_000  # messages of one partition, past which it is paused
ARRAY_LENGTH = 200
MOST_MET = 1_000_000  # sensors


def _behind(reader: Tail) -> list[PartitionId]:
    ends = tail.ends(reader.client, reader.positions)
    return [
        partition_id for partition_id, end in ends.items() if reader.positions[partition_id] < end
    ]


def _ready(waiting: dict[PartitionId, deque[Message]], behind: list[PartitionId]) -> list[Message]:
    """Take messages, oldest first, until a partition that is behind could hold an older one."""
    taken = []
    while all(waiting[partition_id] for partition_id in behind) and (
        queues := [each for each in waiting.values() if each]
    ):
        taken.append(min(queues, key=lambda queue: queue[0].timestamp()[1]).popleft())
    return taken


def _copies(
    topics: Topics, messages: list[Message], decoded: Decoded, met: set[str]
) -> tuple[list[Record], dict[str, int]]:
    """A unit goes along with the first reading of a sensor that has not been `met`."""
    by_key, batch, on_change = defaultdict(list), decoded.batch, set(decoded.on_change)
    for row in batch.times.argsort(kind="stable").tolist():
        reading = batch.reading(row)
        [unit] = [""] if reading.sensor in met else decoded.units(np.array([row]))
        met.add(reading.sensor)
        # A reading without a time of its own keeps none: its message's time goes along instead.
        millis = int(batch.times[row]) // 1000 if batch.on_arrival[row] else 0
        by_key[reading.key, millis].append(
            (reading._replace(ts=None) if millis else reading).to_dict()
            | ({"on_change": True} if batch.source[row] in on_change else {})
            | ({"unit": unit} if unit else {})
        )
    records = [
        Record(
            topics.scored,
            key.encode(),
            orjson.dumps(own[start : start + ARRAY_LENGTH]),
            millis=millis,
        )
        for (key, millis), own in by_key.items()
        for start in range(0, len(own), ARRAY_LENGTH)
    ]
    causes = Counter({at: error.cause for at, error in reversed(decoded.errors)}.values())
    records += intake.dead_letters(topics.dead_letters, messages, decoded.errors, batch)
    return records, causes


def rekey(settings: Settings, follower: Follower, ended: threading.Event) -> None:
    topics, client = Topics.of(settings), clients.admin(settings)
    transactor = Transactor(settings, f"{settings.prefix}.rekeyer", ended)
    transactor.start()
    waiting: dict[PartitionId, deque[Message]] = defaultdict(deque)
    met: set[str] = set()
    paused: set[PartitionId] = set()
    look_for_partitions, decoder = (
        Every(10),
        intake.Intake(settings, settings.field_names, devices=follower.devices),
    )
    with Tail(settings, client, ended, "rekeyed") as reader:
        known = tail.committed(reader.consumer, tail.partitions_of(client, topics.readings))
        if not known and clients.skips_history(settings):
            reader.follow(topics.readings, last=0)
        while not ended.is_set():
            if look_for_partitions.tick():
                reader.follow(topics.readings, known=known)
            for message in reader.poll(0.2, MOST_WAITING):
                waiting[tail.partition_of(message)].append(message)
            messages = _ready(waiting, _behind(reader)) if any(waiting.values()) else []
            # Positions pass transaction markers too, so that scorers can tell when all is copied.
            reached = reader.positions | {
                partition_id: queue[0].offset() or 0
                for partition_id, queue in waiting.items()
                if queue
            }
            if reached != known:
                decoded = decoder.decode_with_retries(messages, ended)
                records, causes = _copies(topics, messages, decoded, met)
                met = met if len(met) < MOST_MET else set()
                if follower.has_notices:
                    records += devices.records(topics.sensors, decoded.devices.values())
                offsets = [
                    TopicPartition(*partition_id, offset)
                    for partition_id, offset in reached.items()
                ]
                transactor.commit(records, offsets, reader.consumer)
                known = reached
                metrics.READINGS.labels("skipped").inc(decoded.skipped)
                metrics.READINGS.labels("missing").inc(decoded.missing)
                for cause, count in causes.items():
                    metrics.DEAD_LETTERS.labels(cause).inc(count)
            full = {
                partition_id for partition_id, queue in waiting.items() if len(queue) > MOST_WAITING
            }
            reader.consumer.pause([TopicPartition(*partition_id) for partition_id in full - paused])
            reader.consumer.resume(
                [TopicPartition(*partition_id) for partition_id in paused - full]
            )
            paused = full
