"""Fills the inbox: with the newest alerts at once, and with the older ones meanwhile."""

import threading
from collections.abc import Callable, Mapping
from typing import Any

import msgspec
from confluent_kafka import Message

from sapwood.errors import MessageError
from sapwood.learning.answers import AnswerBook
from sapwood.messages.alert import RESOLVED, SCHEMA
from sapwood.messages.times import parse_time
from sapwood_fleet.console.entries import Details, Stored
from sapwood_fleet.console.inbox import MOST_INCIDENTS, Inbox
from sapwood_fleet.kafka import tail
from sapwood_fleet.kafka.skipping import skip
from sapwood_fleet.kafka.tail import Tail
from sapwood_fleet.stores.alerts import read_brief
from sapwood_fleet.stores.health import Repeats

NEWEST = 3000  # offsets, which are read first
AT_HAND = 2000  # alerts, which can be shown while Kafka is away
AT_ONCE = 250
# The client's own buffers would otherwise outweigh the inbox. A fetch counts compressed bytes,
# and may unpack to thirty times as many. A larger record still arrives, alone.
SPARING: dict[str, Any] = {
    "queued.max.messages.kbytes": 4096,
    "fetch.max.bytes": 2**17,
    "max.partition.fetch.bytes": 2**17,
    "message.max.bytes": 2**17,
    "fetch.queue.backoff.ms": 10,
}
_DETAILS = msgspec.json.Decoder(Details).decode


def _take(inbox: Inbox, message: Message, has_openings: bool) -> None:
    """Unless it `has_openings` from the start, an end whose opening is missing is left out."""
    stored = message.partition() or 0, message.offset() or 0
    try:
        details = _DETAILS(message.value() or b"")
        is_end = details.status == RESOLVED and details.schema == SCHEMA
        end = (
            (details.id, parse_time(details.ts), details.ending or "", details.repeats, stored)
            if is_end
            else None
        )
        if end and (inbox.end(*end) or not has_openings):
            return
        if brief := read_brief(message):
            inbox.add(brief, details, stored, tail.time_of(message))
            if end:
                inbox.end(*end)
    except (msgspec.DecodeError, MessageError, UnicodeDecodeError, RecursionError) as error:
        if read_brief(message):  # Otherwise it has said what is wrong.
            skip(message, MessageError("not_an_alert", str(error)))


class AlertFeed:
    """Hold `lock` to read. Until it `is_whole`, the inbox has only the newest incidents."""

    def __init__(
        self, lock: threading.Lock, answers: AnswerBook, repeats: Mapping[str, Repeats],
        topic: str, new_tail: Callable[[], Tail],
    ) -> None:  # fmt: skip
        self.inbox, self.latest = Inbox(answers, repeats), dict[Stored, bytes]()
        self.is_current, self.is_whole = False, threading.Event()
        self._lock, self._topic, self._new_tail = lock, topic, new_tail
        self._reader, self._ends = new_tail(), dict[tail.PartitionId, int]()
        self._older: Tail | None = None
        self._older_inbox = Inbox(AnswerBook(), repeats)

    def close(self) -> None:
        for reader in filter(None, (self._reader, self._older)):
            reader.consumer.close()

    def look_around(self) -> None:
        """For new partitions, and for how far the topic reaches."""
        reader, is_first = self._reader, not self._reader.positions
        reader.follow(self._topic, last=NEWEST if is_first else None)
        if not (self._older or self.is_whole.is_set()):
            self._older = self._new_tail()
        if self._older:
            self._older.follow(self._topic, last=3 * MOST_INCIDENTS)
        self._ends = tail.ends(reader.client, reader.positions)

    def step(self) -> bool:
        """Gives whether the inbox has changed."""
        if messages := self._reader.poll(0 if self._older and self.is_current else 0.1, AT_ONCE):
            with self._lock:
                for message in filter(Message.value, messages):
                    _take(self.inbox, message, self.is_whole.is_set())
                    self.latest[message.partition() or 0, message.offset() or 0] = (
                        message.value() or b""
                    )
                if len(self.latest) > 2 * AT_HAND:
                    self.latest = dict(list(self.latest.items())[-AT_HAND:])
        self.is_current |= _has_reached(self._reader, self._ends)
        return (self.is_current and self._read_older()) or bool(messages)

    def _read_older(self) -> bool:
        if not (older := self._older):
            return False
        for message in filter(Message.value, older.poll(0.02, AT_ONCE)):
            _take(self._older_inbox, message, True)
        if not _has_reached(older, self._reader.positions):
            return False
        with self._lock:
            self._older_inbox.answers = self.inbox.answers
            self.inbox = self._older_inbox
            for target in self.inbox.answers.given:
                self.inbox.note_answer(target)
        self._reader.consumer.close()
        self._reader, self._older = older, None
        self.is_whole.set()
        return True


def _has_reached(reader: Tail, ends: dict[tail.PartitionId, int]) -> bool:
    return bool(ends) and all(reader.positions.get(each, -1) >= end for each, end in ends.items())
