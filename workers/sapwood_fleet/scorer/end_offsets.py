"""Asks the brokers each second where the readings end. That gives lag, and tells silence from
backlog."""

import threading
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress

from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient, OffsetSpec

from sapwood_fleet import service
from sapwood_fleet.kafka import tail


class EndOffsets:
    """`answers` holds the time of asking, the topic's partition count, and the ends that came."""

    def __init__(
        self,
        client: AdminClient,
        topic: str,
        owned: Callable[[], Iterable[int]],
        stop: threading.Event,
    ) -> None:
        self.answers: deque[tuple[int, int, dict[int, int]]] = deque(maxlen=10)
        self._client, self._topic, self._owned, self._stop = client, topic, owned, stop

    def run(self) -> None:
        while not self._stop.wait(1):
            asked, ends = service.now(), {}
            places = [(self._topic, number) for number in self._owned()]
            for (_, number), answer in tail.ask_offsets(
                self._client, places, OffsetSpec.latest()
            ).items():
                with suppress(KafkaException):
                    ends[number] = answer.result().offset
            with suppress(KafkaException):
                if ends or not places:
                    count = len(
                        self._client.list_topics(self._topic, timeout=2)
                        .topics[self._topic]
                        .partitions
                    )
                    self.answers.append((asked, count, ends))
            self._client.poll(0)
