"""A bounded look back through the readings topic for one sensor."""

import threading
from typing import NamedTuple

import numpy as np
from confluent_kafka.admin import AdminClient, OffsetSpec

from sapwood.arrays import Floats, Ints
from sapwood.messages.reading import Reading
from sapwood.messages.times import SECOND
from sapwood.sensors.registry import SENSOR_HASH, hashes_of, name_hashes
from sapwood_fleet.kafka import tail
from sapwood_fleet.kafka.intake import Intake
from sapwood_fleet.kafka.tail import PartitionId, Tail
from sapwood_fleet.kafka.topics import Topics
from sapwood_fleet.settings import Settings

FIRST_LOOK = 5000  # messages a partition; each further look is four times the last
DELIVERY_SLACK = 600 * SECOND


class History(NamedTuple):
    """`latest` is the sensor's last reading that was found."""

    partition: int
    latest: Reading
    times: Ints
    values: Floats


def _scan(
    reader: Tail, settings: Settings, sensor: str, spans: dict[PartitionId, tuple[int, int]]
) -> History | None:
    [wanted] = name_hashes([sensor])
    reader.seek({partition_id: start for partition_id, (start, _) in spans.items()})
    times, values, last, intake = [], [], None, Intake.of_scored(settings)
    for messages in reader.batches({partition_id: end for partition_id, (_, end) in spans.items()}):
        messages = [
            each for each in messages if (each.offset() or 0) < spans[tail.partition_of(each)][1]
        ]
        batch = intake.decode(messages).batch
        if len(own := batch[hashes_of(batch.text, batch.spans)[:, SENSOR_HASH] == wanted]):
            times.append(own.times)
            values.append(own.values)
            last = messages[own.source[-1]].partition() or 0, own.reading(len(own) - 1)
    return last and History(*last, np.concatenate(times), np.concatenate(values))


def look_back(
    settings: Settings,
    client: AdminClient,
    sensor: str,
    until: int | None,
    enough: int,
    stop: threading.Event | None = None,
) -> History | None:
    """A sensor's readings up to about `until` or now: `enough` of them, if they can be found.

    No partition is read further back than `look_back_messages`.
    """
    partition_ids = tail.partitions_of(client, Topics.of(settings).scored)
    low, high = tail.starts(client, partition_ids), tail.ends(client, partition_ids)
    if until is not None and until > 0:
        # Replayed history is much older than its messages, so those are searched from the end.
        after = tail.offsets(
            client, partition_ids, OffsetSpec.for_timestamp((until + DELIVERY_SLACK) // 1000)
        )
        high |= {
            partition_id: offset
            for partition_id, offset in after.items()
            if offset > low[partition_id]
        }
    found, done, look = None, 0, FIRST_LOOK
    with Tail(settings, client, stop, wait_ms=10) as reader:
        while done < settings.look_back_messages:
            reach = min(done + look, settings.look_back_messages)
            spans = {
                partition_id: (
                    max(low[partition_id], high[partition_id] - reach),
                    high[partition_id] - done,
                )
                for partition_id in partition_ids
            }
            if not (
                spans := {
                    partition_id: span for partition_id, span in spans.items() if span[0] < span[1]
                }
            ):
                break
            if older := _scan(reader, settings, sensor, spans):
                partition_ids = [
                    partition_id
                    for partition_id in partition_ids
                    if partition_id[1] == older.partition
                ]
                if found:
                    older = found._replace(
                        times=np.append(older.times, found.times),
                        values=np.append(older.values, found.values),
                    )
                found = older
                if np.count_nonzero(found.times <= (until or found.times.max())) >= enough:
                    break
            done, look = reach, look * 4
    return found
