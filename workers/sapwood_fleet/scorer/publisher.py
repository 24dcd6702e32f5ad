"""Writes history and the index, off the scoring thread. Scoring never waits for it."""

import logging
import queue
import threading
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import msgspec
import numpy as np
from confluent_kafka import KafkaError, KafkaException, Message
from confluent_kafka.admin import AdminClient

from sapwood.history.segments import SHARDS, Segment, pack_shard
from sapwood_fleet import metrics, service
from sapwood_fleet.kafka import clients, topics
from sapwood_fleet.service import Every
from sapwood_fleet.settings import Settings
from sapwood_fleet.stores import sensor_index
from sapwood_fleet.stores.sensor_index import SegmentNote

log = logging.getLogger(__name__)

MOST_WAITING = 32


class Stretch(NamedTuple):
    """A segment of `partition`, with its readings up to the offset `until`."""

    segment: Segment
    partition: int
    until: int


class Publisher:
    def __init__(self, settings: Settings, client: AdminClient, stop: threading.Event) -> None:
        self._client, self._stop, self._topics = client, stop, topics.Topics.of(settings)
        # One shard in each batch, so that a reader can fetch just that.
        # An idempotent producer spins while over five of them are in flight, and a copy is
        # harmless.
        options = {"batch.num.messages": 1, "linger.ms": 0, "enable.idempotence": False}
        self._producer = clients.producer(settings, "", **options)
        self._waiting: queue.Queue[Stretch | dict[bytes, bytes]] = queue.Queue(MOST_WAITING)
        self._partitions, self._look_again = 0, Every(10)
        self.losses = 0

    def offer(self, work: Stretch | dict[bytes, bytes]) -> None:
        """A segment, or blocks of the index by their keys."""
        try:
            self._waiting.put_nowait(work)
        except queue.Full:
            self._lose("Kafka is not taking it fast enough")

    def run(self) -> None:
        while not (self._stop.is_set() and self._waiting.empty()):
            with suppress(queue.Empty):
                work = self._waiting.get(timeout=0.2)
                try:
                    self._write(work)
                except KafkaException as error:
                    self._partitions = 0
                    self._lose(clients.explain(error))

    def _lose(self, why: str) -> None:
        log.warning(
            "Scoring goes on, but the console's history and list of sensors have a gap: %s", why
        )
        metrics.HISTORY_LOSSES.inc()
        self.losses += 1

    def _write(self, work: Stretch | dict[bytes, bytes]) -> None:
        names = self._topics
        if not self._partitions and self._look_again.tick():
            counts = topics.partition_counts(self._client)
            self._partitions = counts.get(names.history, 0) if names.roster in counts else 0
        if not self._partitions:
            return self._lose(
                f"{names.history} or {names.roster} is missing, or this user may not see it; run "
                f"`sapwood init`"
            )
        if isinstance(work, Stretch):
            note = self._write_segment(work)
            work = {note.key: msgspec.json.encode(note)}
        self._send(names.roster, 0, work)

    def _write_segment(self, stretch: Stretch) -> SegmentNote:
        segment, partition, until = stretch
        stored_in, times = partition % self._partitions, segment.rows["ts"]
        shards = {
            b"%d" % at: pack_shard(rows) for at, rows in enumerate(segment.split()) if len(rows)
        }
        found = self._send(self._topics.history, stored_in, shards)
        return SegmentNote(
            sensor_index.FORMAT_VERSION, partition, stored_in, [found.get(b"%d" % at,
            -1) for at in range(SHARDS)],
            int(times.min()), int(np.median(times[:: len(times) // 99 + 1])), int(times.max()),
            until,
            segment.is_coarse, service.now(),
        )  # fmt: skip

    def _send(self, topic: str, partition: int, values: dict[bytes, bytes]) -> dict[bytes, int]:
        """Gives each key's offset."""
        offsets, errors = {}, []

        def note(key: bytes, error: KafkaError | None, message: Message) -> None:
            offsets[key] = message.offset() or 0
            errors.extend([error] if error else [])

        for key, value in values.items():
            self._producer.produce(topic, value, key, partition, on_delivery=partial(note, key))
        while self._producer.flush(1) and not self._stop.is_set():
            pass
        if errors or len(offsets) < len(values):
            raise KafkaException(errors[0] if errors else KafkaError(KafkaError._TIMED_OUT))
        return offsets
