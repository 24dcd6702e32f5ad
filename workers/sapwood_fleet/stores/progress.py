"""The progress topic: how far each receiver and each resend has come.

Kafka forgets the offsets of a group without members after a week, and these must last.
"""

from collections.abc import Mapping
from typing import ClassVar, Self

import msgspec

from sapwood import envelope
from sapwood.messages.brief import Peers
from sapwood_fleet.kafka.tail import PartitionId

FORMAT_VERSION = 1
POSITIONS, OPEN, AGAIN = "positions", "open", "again"
WAITING, HELD, DIGEST, REMINDED = "waiting", "held", "digest", "reminded"
_KIND = "note of progress"


class _Positions(msgspec.Struct):
    version: int
    positions: list[tuple[str, int, int]]


class _Note(msgspec.Struct, gc=False):
    newest: ClassVar[int] = FORMAT_VERSION

    def to_bytes(self) -> bytes:
        return msgspec.json.encode(self)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        return envelope.from_json(data, _KIND, cls.newest, cls)


class Parcel(msgspec.Struct, gc=False):
    """A notification. `place` is its partition, offset and time in the alerts topic.

    One that `lingers` is an end, which waits until the receiver has had time to page. One
    that `is_refresh` only keeps an open alert from expiring.
    """

    alert: str
    episode: str
    summary: str
    place: tuple[int, int, int] | None
    lingers: bool
    is_refresh: bool = msgspec.field(default=False, name="is_reminder")


class Waiting(_Note):
    """What the receiver has yet to take of one incident, in order."""

    parcels: list[Parcel]
    version: int = FORMAT_VERSION


class Held(_Note):
    """An old opening, in short, that has waited `since` then to see whether it has ended."""

    newest: ClassVar[int] = 2  # Version 1 has one more field, which is ignored.

    alert: str
    peers: Peers
    since: int
    version: int = newest


class Digest(_Note):
    """The incidents from `first` to `last` that ended too long ago, gathered since `began`."""

    count: int = 0
    began: int = 0
    first: int = 0
    last: int = 0
    latest: list[str] = msgspec.field(default_factory=list)
    version: int = FORMAT_VERSION


class Reminded(_Note):
    """When a reminder was last due, or when the receiver began."""

    at: int
    version: int = FORMAT_VERSION


class OpenIncident(_Note):
    """`alert` is its opening, in short. It was sent under the episode `label`, if it was sent.

    One that has ended may be kept open at the receiver until `closes_at`. `closing` is its end.
    """

    alert: str
    peers: Peers
    event: str
    label: str
    is_rejected: bool = False
    version: int = FORMAT_VERSION
    closing: str = ""
    closes_at: int = 0


def key(owner: str, section: str, name: str = "") -> bytes:
    """`owner` is a receiver's name, or "resent". A record of AGAIN holds an alert to send again."""
    return f"{owner}/{section}/{name}".encode()


def pack_positions(positions: Mapping[PartitionId, int]) -> bytes:
    return msgspec.json.encode(
        _Positions(FORMAT_VERSION, [(*each, offset) for each, offset in positions.items()])
    )


def open_positions(data: bytes) -> dict[PartitionId, int]:
    stored = envelope.from_json(data, _KIND, FORMAT_VERSION, _Positions)
    return {(topic, partition): offset for topic, partition, offset in stored.positions}
