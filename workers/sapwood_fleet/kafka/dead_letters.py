"""Dead letters: a message's own key and bytes, with the cause and its source in headers."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from confluent_kafka import Message

from sapwood.errors import MessageError
from sapwood_fleet.kafka import taken
from sapwood_fleet.kafka.clients import MAX_RECORD_BYTES
from sapwood_fleet.kafka.tail import partition_of, time_of
from sapwood_fleet.kafka.writing import Record

REJECTED = "rejected"  # the cause of a notification that its receiver would not take
_MOST_KEY = 1 << 16
_MARGIN = 1 << 18  # for the key and the headers


@dataclass(frozen=True, slots=True)
class Origin:
    topic: str
    partition: int
    offset: int
    time: int  # microseconds
    key: bytes | None
    value: bytes

    @classmethod
    def of(cls, message: Message) -> Self:
        return cls(
            *partition_of(message),
            message.offset() or 0,
            time_of(message),
            message.key(),
            message.value() or b"",
        )


def dead_letter(
    topic: str,
    origin: Origin,
    errors: Sequence[MessageError],
    fingerprints: bytes = b"",
    limit: int = MAX_RECORD_BYTES,
) -> Record:
    """`fingerprints` are those of the message's readings that were taken. `limit` is the
    bytes of the largest record."""
    most_value = max(limit - _MARGIN, limit // 2)
    more = f" (and {len(errors) - 1} more in this message)" if len(errors) > 1 else ""
    headers = {
        "cause": errors[0].cause,
        "reason": f"{errors[0]}{more}",
        "topic": origin.topic,
        "partition": origin.partition,
        "offset": origin.offset,
        "timestamp": origin.time // 1000,
    }
    if len(origin.value) + len(fingerprints) > most_value or len(origin.key or b"") > _MOST_KEY:
        headers["truncated"] = len(origin.value)
    encoded = [(name, str(value).encode(errors="replace")) for name, value in headers.items()]
    if fingerprints and "truncated" not in headers:
        encoded.append((taken.HEADER, fingerprints))
    return Record(
        topic, origin.key and origin.key[:_MOST_KEY], origin.value[:most_value], headers=encoded
    )


def headers_of(message: Message) -> dict[str, str]:
    """Those that are text."""
    pairs = dict(message.headers() or ())
    return {
        name: value.decode(errors="replace")
        for name, value in pairs.items()
        if isinstance(value, bytes) and name != taken.HEADER
    }
