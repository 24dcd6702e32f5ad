"""Reading the alerts topic, and the headers that scorers put on it."""

import re
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import TypeVar

from confluent_kafka import Message

from sapwood.errors import MessageError, NewerFormatError
from sapwood.messages.alert import NEWER_SCHEMA, Alert
from sapwood.messages.brief import UNKNOWN_PEERS, Brief, Peers
from sapwood_fleet.kafka import tail
from sapwood_fleet.kafka.skipping import skip
from sapwood_fleet.kafka.tail import Tail

Parsed = TypeVar("Parsed")

PARTITION_HEADER = "sapwood.partition"  # the readings partition that an alert came from
PEERS_HEADER = "sapwood.peers"  # the other fields of `Peers`, which a replay need not repeat
FIRST_LOOK = 20_000  # offsets of each partition; each further look is four times the last
_ID = re.compile(rb'"id": ?"([0-9a-f]{20})"')


@lru_cache(4096)
def _peers(partition: bytes, counts: bytes) -> Peers:
    numbers = [partition, *counts.split()]
    is_sound = len(numbers) <= 6 and all(each.isdigit() and len(each) < 10 for each in numbers)
    return Peers(*map(int, numbers)) if is_sound else UNKNOWN_PEERS


def peers_of(message: Message) -> Peers:
    headers = dict(message.headers() or ())
    return _peers(headers.get(PARTITION_HEADER) or b"0", headers.get(PEERS_HEADER) or b"")


def _read(message: Message, parse: Callable[[bytes], Parsed]) -> Parsed | None:
    try:
        return parse(message.value() or b"")
    except MessageError as error:
        if error.cause == NEWER_SCHEMA:
            raise NewerFormatError(str(error)) from None
        skip(message, error)
        return None


def read_alert(message: Message) -> Alert | None:
    """None for a message that is no alert. Raises NewerFormatError, as skipping would lose one."""
    return _read(message, Alert.from_json)


def read_brief(message: Message) -> Brief | None:
    """The same, and much quicker."""
    return _read(message, lambda data: Brief.from_json(data, peers_of(message)))


def id_of(message: Message) -> str:
    found = _ID.search(message.value() or b"", 0, 80)
    return found[1].decode() if found else ""


def backwards(reader: Tail, topic: str) -> Iterator[Iterator[Message]]:
    """The topic in ever longer stretches, the newest first. Each is in order."""
    partition_ids = tail.partitions_of(reader.client, topic)
    low, high = tail.starts(reader.client, partition_ids), tail.ends(reader.client, partition_ids)
    look = FIRST_LOOK
    while high := {each: end for each, end in high.items() if end > low[each]}:
        starts = {each: max(low[each], end - look) for each, end in high.items()}
        yield reader.between(starts, high)
        high, look = starts, 4 * look
