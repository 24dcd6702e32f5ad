"""Keeping the scorers that share the re-keying together in time.

Each copies some partitions of the readings, and so some sensors of every group. In a backlog one
could run hours ahead, and a group's sensors would no longer be judged side by side. So with each
offset it commits the Kafka time that the partition has reached, and waits for the slowest.
"""

import math
import time
from collections import deque
from collections.abc import Collection

from confluent_kafka import KafkaException, Message, TopicPartition

from sapwood_fleet import service
from sapwood_fleet.kafka import tail
from sapwood_fleet.kafka.tail import PartitionId, Tail

LEAD_MILLIS = 1000  # A sharer may lead by so much, or by one message of each key if that is more.
LATE_SECONDS = 1.0  # A partition is behind if it lacks what was there so long ago.


def millis_of(message: Message) -> int:
    """Never in the future, which would wait for ever."""
    return min(tail.time_of(message), service.now()) // 1000


class Allowance:
    """How far one round may go, when the slowest of the others has reached `horizon`."""

    def __init__(self, horizon: float) -> None:
        self._horizon, self._has_begun = horizon, False
        self._keys_ahead: set[bytes | None] = set()

    def admits(self, message: Message) -> bool:
        """Ask for the messages oldest first, up to the first refusal."""
        if self._horizon == math.inf or (millis := millis_of(message)) < self._horizon:
            self._has_begun = True
            return True
        is_near, is_repeat = (
            millis <= self._horizon + LEAD_MILLIS,
            message.key() in self._keys_ahead,
        )
        self._has_begun |= is_near
        self._keys_ahead.add(message.key())
        return is_near or (self._has_begun and not is_repeat)


class Lockstep:
    def __init__(self, reader: Tail, others: Collection[PartitionId]) -> None:
        self._reader, self._others = reader, others
        self._ends: deque[tuple[float, dict[PartitionId, int]]] = deque()

    def horizon(self) -> float:
        """The Kafka time of the slowest of the others' partitions, if any is behind."""
        if not self._others:
            return math.inf
        client, now = self._reader.client, time.monotonic()
        if not self._ends or now - self._ends[-1][0] > LATE_SECONDS / 2:
            starts, ends = tail.starts(client, self._others), tail.ends(client, self._others)
            self._ends.append((now, {it: end for it, end in ends.items() if end > starts[it]}))
        while len(self._ends) > 1 and now - self._ends[1][0] >= LATE_SECONDS:
            self._ends.popleft()
        if not (ends := self._ends[0][1]):
            return math.inf
        try:
            found = self._reader.consumer.committed([TopicPartition(*it) for it in ends], timeout=5)
        except KafkaException:  # Another's transaction is still open.
            return -math.inf
        notes = [it.metadata or "" for it in found if it.offset < ends[it.topic, it.partition]]
        return min((int(it) if it.isdecimal() else -math.inf for it in notes), default=math.inf)
