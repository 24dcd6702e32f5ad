"""The records of a state partition: a checkpoint, pages of sensors, blocks of groups, and a
journal."""

import dataclasses
from dataclasses import dataclass
from typing import Self

import orjson

from sapwood import envelope

FORMAT_VERSION = 3
CHECKPOINT_KEY, PAGE_PREFIX, BLOCK_PREFIX, JOURNAL_PREFIX = (
    b"checkpoint",
    b"page/",
    b"groups/",
    b"journal/",
)
INCIDENT_PREFIX = b"incident/"  # Release 0.1 kept each incident in a record of its own.


def page_key(page: int) -> bytes:
    return PAGE_PREFIX + b"%d" % page


def block_key(block: int) -> bytes:
    return BLOCK_PREFIX + b"%d" % block


def journal_key(number: int) -> bytes:
    return JOURNAL_PREFIX + b"%d" % number


def parse_incident_key(key: bytes) -> tuple[str, str]:
    type, _, sensor = key.removeprefix(INCIDENT_PREFIX).decode(errors="replace").partition("/")
    return type, sensor


@dataclass(slots=True)
class Checkpoint:
    """Written in every transaction. Times are by the wall clock, in microseconds."""

    offset: int  # the next reading to score
    replay_from: int  # the first reading that some page lacks
    replay_live_from: int  # `live_from` as it was then
    live_from: int  # when the partition was last caught up
    trusted_from: int  # sensors last heard before this raise no silence
    partitions: int  # of the readings topic
    pages: int  # that have been written, counted to notice one that is lost
    sensors: int  # so that a replay admits none that were refused
    topic: int  # the CRC-32 of the name of the topic that the offsets are in
    blocks: int = 0  # counted like `pages`
    entries: int = 0  # of the journal, likewise
    history_from: int = 0  # the first reading that the history topic lacks
    has_precedents: int = 0  # 0 until an earlier release's habits have been converted
    logged_until: int = 0  # The logbook's events that were given by then have taken effect.

    @classmethod
    def at(cls, offset: int, now: int) -> Self:
        """For a partition without state, which starts at `offset`."""
        return cls(
            offset, offset, now, now, trusted_from=0, partitions=0, pages=0, sensors=0, topic=0,
            has_precedents=1,
        )  # fmt: skip

    def to_bytes(self) -> bytes:
        return orjson.dumps({"version": FORMAT_VERSION} | dataclasses.asdict(self))

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        stored = envelope.from_json(data, "checkpoint", FORMAT_VERSION, cls)
        is_sane = all(0 <= each < 2**61 for each in dataclasses.astuple(stored))
        envelope.require(is_sane, "checkpoint", "a bad number")
        return stored
