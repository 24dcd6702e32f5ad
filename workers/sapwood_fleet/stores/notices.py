"""Notices on the sensors topic: who began to report in a partition, and who is retired.

They take turns at a ring of keys, so that the topic stays small.
"""

import secrets
from collections.abc import Iterable, Iterator

import numpy as np
from confluent_kafka import Message

from sapwood.arrays import Array, Ints
from sapwood.errors import FormatError, NewerFormatError
from sapwood.incidents.departures import EVERYWHERE, Notice
from sapwood.sensors.registry import name_hashes
from sapwood_fleet.kafka.skipping import skip
from sapwood_fleet.kafka.writing import Record

PREFIX = b"notice/"
KEYS = 1021  # for each partition's newcomers
MOST_IN_RECORD = 100_000
MOST_KEPT = 2_000_000  # sensors, in a scorer's memory


def newcomers(
    topic: str, partition: int, found: list[tuple[Array, Ints]], offset: int
) -> Iterator[Record]:
    """`found` are the hashes and first times of those that a partition took in up to `offset`."""
    if found:
        hashes, times = map(np.concatenate, zip(*found, strict=True))
        for start in range(0, len(times), MOST_IN_RECORD):
            part = slice(start, start + MOST_IN_RECORD)
            key = PREFIX + b"%d/%d" % (partition, (offset + start) % KEYS)
            yield Record(topic, key, Notice(partition, hashes[part], times[part]).to_bytes(), 0)


def retirements(topic: str, sensors: list[str], now: int) -> Iterator[Record]:
    for start in range(0, len(sensors), MOST_IN_RECORD):
        hashes = name_hashes(sensors[start : start + MOST_IN_RECORD])
        notice = Notice(EVERYWHERE, hashes, np.full(len(hashes), now))
        yield Record(
            topic, PREFIX + b"retired/" + secrets.token_hex(2).encode(), notice.to_bytes(), 0
        )


class Notices:
    """The latest, for another thread to read."""

    def __init__(self) -> None:
        self._kept: tuple[int, list[Notice]] = 0, []  # how many have been let go, and the others
        self._size = 0

    def since(self, seen: int) -> tuple[list[Notice], int]:
        """Those after the first `seen`, and how many there have been."""
        gone, kept = self._kept
        new = kept[(start := max(seen - gone, 0)) :]
        return new, gone + start + len(new)

    def read(self, messages: Iterable[Message]) -> None:
        for message in messages:
            try:
                if data := message.value():
                    self._add(Notice.from_bytes(data))
            except NewerFormatError:
                raise
            except FormatError as error:
                skip(message, error)

    def _add(self, notice: Notice) -> None:
        gone, kept = self._kept
        kept.append(notice)
        self._size += _size(notice)
        if self._size > MOST_KEPT:
            self._kept = gone + len(kept) // 2, kept[len(kept) // 2 :]
            self._size = sum(map(_size, self._kept[1]))


def _size(notice: Notice) -> int:
    return len(notice.times) + 25  # The arrays themselves take as much as so many sensors.
