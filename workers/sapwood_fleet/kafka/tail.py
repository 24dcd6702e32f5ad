"""Reading topics by position, outside any consumer group."""

import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from operator import itemgetter
from typing import Any, Self

import numpy as np
from confluent_kafka import (
    OFFSET_BEGINNING,
    OFFSET_INVALID,
    Consumer,
    IsolationLevel,
    KafkaError,
    KafkaException,
    Message,
    TopicPartition,
)
from confluent_kafka.admin import AdminClient, OffsetSpec

from sapwood.arrays import Ints
from sapwood_fleet.kafka import clients
from sapwood_fleet.service import Stopped
from sapwood_fleet.settings import Settings

PartitionId = tuple[str, int]  # a topic and a partition
STALLED_SECONDS = 40.0  # longer than a dead writer's transaction can stay open


def partitions_of(client: AdminClient, *topics: str) -> list[PartitionId]:
    known, found = client.list_topics(timeout=5).topics, []
    for topic in topics:
        if topic not in known or known[topic].error:
            advice = f"there is no topic {topic}; run `sapwood init`"
            raise KafkaException(KafkaError(KafkaError.UNKNOWN_TOPIC_OR_PART, advice))
        found += [(topic, partition) for partition in sorted(known[topic].partitions)]
    return found


def _retrying(ask: Callable[[], dict[PartitionId, int]], seconds: float) -> dict[PartitionId, int]:
    """A new or moved partition has no leader at first, and a new cluster no coordinator."""
    deadline = time.monotonic() + seconds
    while True:
        try:
            return ask()
        except KafkaException as error:
            if time.monotonic() > deadline or error.args[0].code() in clients.DENIED:
                raise
            time.sleep(0.1)


def ask_offsets(
    client: AdminClient, partition_ids: Iterable[PartitionId], spec: Any
) -> dict[PartitionId, Any]:
    """Futures for `offset_in`. Ends lie past open transactions, which can hide later records."""
    if not (asked := {TopicPartition(*partition_id): spec for partition_id in partition_ids}):
        return {}
    level = IsolationLevel.READ_UNCOMMITTED
    futures = client.list_offsets(asked, isolation_level=level, request_timeout=5)
    return {(each.topic, each.partition): future for each, future in futures.items()}


def offset_in(answer: Any) -> int:
    """Wait for the offset. If its broker dies meanwhile, the client gives none, and no error."""
    if (offset := int(answer.result().offset)) == OFFSET_INVALID:
        raise KafkaException(
            KafkaError(KafkaError.LEADER_NOT_AVAILABLE, "a partition's leader did not answer")
        )
    return offset


def offsets(
    client: AdminClient, partition_ids: Iterable[PartitionId], spec: Any
) -> dict[PartitionId, int]:
    partition_ids = list(partition_ids)

    def ask() -> dict[PartitionId, int]:
        futures = ask_offsets(client, partition_ids, spec)
        return {partition_id: offset_in(future) for partition_id, future in futures.items()}

    return _retrying(ask, 5)


def starts(client: AdminClient, partition_ids: Iterable[PartitionId]) -> dict[PartitionId, int]:
    return offsets(client, partition_ids, OffsetSpec.earliest())


def ends(client: AdminClient, partition_ids: Iterable[PartitionId]) -> dict[PartitionId, int]:
    return offsets(client, partition_ids, OffsetSpec.latest())


def visible_ends(
    client: AdminClient, partition_ids: Iterable[PartitionId]
) -> dict[PartitionId, int]:
    """Up to the first open transaction, for a reader that must not wait."""
    asked = {TopicPartition(*partition_id): OffsetSpec.latest() for partition_id in partition_ids}
    futures = client.list_offsets(
        asked, isolation_level=IsolationLevel.READ_COMMITTED, request_timeout=5
    )
    return {(each.topic, each.partition): offset_in(future) for each, future in futures.items()}


def committed(
    consumer: Consumer, partition_ids: Iterable[PartitionId], seconds: float = 15
) -> dict[PartitionId, int]:
    """The group's offsets, where it has any. This waits for transactions that hold one."""
    asked = [TopicPartition(*partition_id) for partition_id in partition_ids]

    def ask() -> dict[PartitionId, int]:
        found = consumer.committed(asked, timeout=seconds)
        if failed := [each.error for each in found if each.error]:
            raise KafkaException(failed[0])
        return {(each.topic, each.partition): each.offset for each in found if each.offset >= 0}

    return _retrying(ask, seconds)


def partition_of(message: Message) -> PartitionId:
    return message.topic() or "", message.partition() or 0


def time_of(message: Message) -> int:
    """The message's Kafka time in microseconds, or now if it has none that can be right."""
    millis = message.timestamp()[1]
    return millis * 1000 if 0 < millis < 2e14 else time.time_ns() // 1000


def times_of(messages: Sequence[Message], earliest: int, latest: int) -> Ints:
    """Their Kafka times in microseconds, held within these bounds, as a producer may set any."""
    millis = np.fromiter(
        map(itemgetter(1), map(Message.timestamp, messages)), np.int64, len(messages)
    )
    return np.where((millis > 0) & (millis < 2e14), millis * 1000, latest).clip(earliest, latest)


class Tail:
    """A committed view of some partitions. `positions` are the next offsets to read."""

    def __init__(
        self,
        settings: Settings,
        client: AdminClient,
        stop: threading.Event | None = None,
        role: str = "reader",
        wait_ms: int = 250,
        **options: Any,
    ) -> None:
        self.client, self.stop = client, stop or threading.Event()
        self.consumer = clients.consumer(settings, role, **{"fetch.wait.max.ms": wait_ms} | options)
        self.positions: dict[PartitionId, int] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.consumer.close()

    def seek(self, positions: Mapping[PartitionId, int]) -> Self:
        """Read from these partitions only."""
        self.positions = dict(positions)
        self.consumer.assign(
            [
                TopicPartition(*partition_id, offset or OFFSET_BEGINNING)
                for partition_id, offset in positions.items()
            ]
        )
        return self

    def follow(
        self, *topics: str, known: Mapping[PartitionId, int] = {}, last: int | None = None
    ) -> Self:
        """Add the topics' unread partitions: from `known`, or for their `last` offsets."""
        if new := [
            partition_id
            for partition_id in partitions_of(self.client, *topics)
            if partition_id not in self.positions
        ]:
            low, high = starts(self.client, new), ends(self.client, new)
            for partition_id in new:
                wanted = known.get(
                    partition_id, 0 if last is None else high[partition_id] - last // len(new)
                )
                self.positions[partition_id] = (
                    wanted
                    if low[partition_id] <= wanted <= high[partition_id]
                    else low[partition_id]
                )
            self.consumer.incremental_assign(
                [
                    TopicPartition(*partition_id, self.positions[partition_id])
                    for partition_id in new
                ]
            )
        return self

    def poll(self, timeout: float, most: int = 2000) -> list[Message]:
        """Wait for one message, and take those that came with it."""
        first = self.consumer.poll(timeout)
        messages = [] if first is None else [first, *self.consumer.consume(most, 0)]
        if any(map(Message.error, messages)):
            if denied := [
                error
                for each in messages
                if (error := each.error()) and error.code() in clients.DENIED
            ]:
                raise KafkaException(denied[0])
            messages = [each for each in messages if not each.error()]
        # Transaction markers take up offsets too, and only the client sees them.
        for each in self.consumer.position(
            [TopicPartition(*partition_id) for partition_id in self.positions]
        ):
            if each.offset >= 0:
                self.positions[each.topic, each.partition] = each.offset
        return messages

    def batches(
        self, until: Mapping[PartitionId, int] | None = None, most: int = 2000
    ) -> Iterator[list[Message]]:
        """Read up to `until`, or to the present end. The last batch may run past it."""
        until = until or ends(self.client, self.positions)
        moved = time.monotonic()
        while any(self.positions[partition_id] < end for partition_id, end in until.items()):
            if self.stop.is_set():
                raise Stopped
            before = dict(self.positions)
            if messages := self.poll(0.02, most):
                yield messages
            if self.positions != before:
                moved = time.monotonic()
            elif time.monotonic() - moved > STALLED_SECONDS:
                raise KafkaException(
                    KafkaError(KafkaError._TIMED_OUT, f"reading {min(until)[0]} has stalled")
                )

    def catch_up(self) -> Iterator[Message]:
        for messages in self.batches():
            yield from messages

    def between(
        self, starts: Mapping[PartitionId, int], ends: Mapping[PartitionId, int]
    ) -> Iterator[Message]:
        for messages in self.seek(starts).batches(ends):
            yield from (
                each for each in messages if (each.offset() or 0) < ends[partition_of(each)]
            )

    def changes(self) -> Iterator[tuple[bytes, bytes | None, int]]:
        """Catch up on a compacted topic, whose records may be large: each key, value and offset."""
        for messages in self.batches(most=64):
            for message in messages:
                yield message.key() or b"", message.value(), message.offset() or 0

    def latest(self) -> dict[bytes, bytes]:
        """The last value of each key that is not deleted."""
        found: dict[bytes, bytes] = {}
        for key, value, _ in self.changes():
            found.pop(key, None)
            if value is not None:
                found[key] = value
        return found


def fetch_metadata(consumer: Consumer, topic: str) -> None:
    """Assigned a topic that it has not met, a client takes up to a second to find its leaders.

    A client tells of a refusal only once, so a later poll would just wait.
    """
    error = consumer.list_topics(topic, 5).topics[topic].error
    if error and error.code() in clients.DENIED:
        raise KafkaException(error)


class Picker:
    """Fetches single records by their offsets. One thread at a time may use it."""

    def __init__(self, settings: Settings) -> None:
        options = {
            "fetch.wait.max.ms": 0, "max.partition.fetch.bytes": 1, "queued.min.messages": 1,
            "fetch.queue.backoff.ms": 5,  # About one pick in ten waits this long.
        }  # fmt: skip
        self._consumer = clients.consumer(settings, "reader", **options)
        self._met: set[str] = set()

    def close(self) -> None:
        self._consumer.close()

    def pick(self, partition_id: PartitionId, offsets: Iterable[int]) -> Iterator[Message]:
        """Leaves out those that have expired or been compacted away. Raises KafkaException."""
        if partition_id[0] not in self._met:
            fetch_metadata(self._consumer, partition_id[0])
            self._met.add(partition_id[0])
        try:
            for offset in offsets:
                self._consumer.assign([TopicPartition(*partition_id, offset)])
                message = self._consumer.poll(5)
                if message is None or (
                    (error := message.error()) and error.code() in clients.DENIED
                ):
                    late = KafkaError(
                        KafkaError._TIMED_OUT, f"reading {partition_id[0]} has stalled"
                    )
                    raise KafkaException(late if message is None else message.error())
                if not message.error() and message.offset() == offset:
                    yield message
        finally:
            self._consumer.unassign()
