"""The progress topic: how far each receiver and each resend has come.

Kafka forgets the offsets of a group without members after a week, and these must last.
"""

from collections.abc import Mapping

import msgspec

from sapwood import envelope
from sapwood.messages.brief import Peers
from sapwood_fleet.kafka.tail import PartitionId

FORMAT_VERSION = 1
POSITIONS, OPEN, AGAIN = "positions", "open", "again"
_KIND = "note of progress"


class _Positions(msgspec.Struct):
    version: int
    positions: list[tuple[str, int, int]]


class OpenIncident(msgspec.Struct):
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

    def to_bytes(self) -> bytes:
        return msgspec.json.encode(self)

    @classmethod
    def from_bytes(cls, data: bytes) -> "OpenIncident":
        return envelope.from_json(data, _KIND, FORMAT_VERSION, cls)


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
