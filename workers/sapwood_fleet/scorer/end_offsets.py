"""Asks each second where the readings end. That gives lag, and tells silence from backlog."""

import threading
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import closing, suppress

from confluent_kafka import Consumer, KafkaException
from confluent_kafka.admin import AdminClient, OffsetSpec

from sapwood_fleet import service
from sapwood_fleet.kafka import clients, tail
from sapwood_fleet.kafka.topics import Topics
from sapwood_fleet.settings import Settings


class EndOffsets:
    """`answers` holds a moment, the partition count, and ends that cover all readings till then."""

    def __init__(
        self,
        settings: Settings,
        client: AdminClient,
        owned: Callable[[], Iterable[int]],
        stop: threading.Event,
    ) -> None:
        self.answers: deque[tuple[int, int, dict[int, int]]] = deque(maxlen=10)
        self._settings, self._client, self._owned, self._stop = settings, client, owned, stop
        self._topics = Topics.of(settings)
        self._unkeyed: deque[tuple[int, dict[tail.PartitionId, int]]] = deque(maxlen=10)

    def run(self) -> None:
        if not self._settings.rekey:
            return self._ask(service.now)
        with closing(clients.consumer(self._settings, "rekeyed")) as observer:
            self._ask(lambda: self._rekeyed_until(observer))

    def _ask(self, moment: Callable[[], int]) -> None:
        topic = self._topics.scored
        while not self._stop.wait(1):
            with suppress(KafkaException):
                asked, ends = moment(), {}
                partition_ids = [(topic, number) for number in self._owned()]
                futures = tail.ask_offsets(self._client, partition_ids, OffsetSpec.latest())
                for (_, number), answer in futures.items():
                    with suppress(KafkaException):
                        ends[number] = tail.offset_in(answer)
                if ends or not partition_ids:
                    described = self._client.list_topics(topic, timeout=2).topics[topic]
                    self.answers.append((asked, len(described.partitions), ends))
            self._client.poll(0)

    def _rekeyed_until(self, observer: Consumer) -> int:
        """The latest recent moment whose readings are all copied, or 0: a stall is no silence."""
        partition_ids = tail.partitions_of(self._client, self._topics.readings)
        self._unkeyed.append((service.now(), tail.ends(self._client, partition_ids)))
        copied = tail.starts(self._client, partition_ids)
        for partition_id, offset in tail.committed(observer, partition_ids).items():
            copied[partition_id] = max(copied[partition_id], offset)
        done = (
            at
            for at, ends in self._unkeyed
            if all(copied.get(partition_id, 0) >= end for partition_id, end in ends.items())
        )
        return max(done, default=0)
