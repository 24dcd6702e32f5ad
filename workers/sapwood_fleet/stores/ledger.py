"""The ledger: a compacted topic that holds all the evolver knows, apart from the forests."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Generic, TypedDict, TypeVar

import msgspec
import orjson

from sapwood import envelope
from sapwood.errors import FormatError, MessageError, NewerFormatError
from sapwood.learning.labels import Label
from sapwood.learning.samples import StoredSample
from sapwood.messages.alert import NEWER_SCHEMA, Alert
from sapwood.messages.times import SECOND, format_time
from sapwood_fleet.kafka.dead_letters import Origin
from sapwood_fleet.stores.commands import Command

log = logging.getLogger(__name__)
Content = TypeVar("Content")

FORMAT_VERSION = 1
LABEL = "label"
SAMPLE = "sample"
HOLD = "hold"
REFUSALS = "refusals"
WAITING = "waiting"
POSITIONS = "positions"
RESULT = "result"
QUESTION = "question"
ANSWERED = "answered"  # questions, by id
SUPPRESSED = "spared"  # anomalies that verdicts kept from alerting
COUNT = "count"
VERSION = "version"  # each neighbourhood's latest, so that the forests topic need not be read
STALE = "stale"  # neighbourhoods whose forests have yet to learn from stored labels
TASK = "task"  # work on a baseline that has yet to be done
EFFECT = "effect"  # what the verdicts on a target did, in words
FOR_EVER = 2**62
Positions = list[tuple[str, int, int]]  # topics, partitions and their next offsets


class Refusal(TypedDict):
    at: str
    why: str


class Result(msgspec.Struct):
    """A command's id, and its neighbourhood's version after it, or why it was refused."""

    id: str
    version: int | None
    refusal: str = ""


class Current(msgspec.Struct):
    """A version's number and the checksum that ends its bytes, which is "" once it is retired."""

    number: int
    checksum: str

    @classmethod
    def of(cls, number: int, data: bytes) -> "Current":
        return cls(number, data[-4:].hex())


class _Note(msgspec.Struct, Generic[Content]):
    version: int
    content: Content


def key(section: str, name: str = "") -> bytes:
    return f"{section}/{name}".encode()


def label_key(label: Label) -> bytes:
    return key(LABEL, orjson.dumps([label.target, label.by]).decode())


def note(
    content: int | str | list[Refusal] | Origin | Positions | dict[str, int] | Result | Current,
) -> bytes:
    """The stored form of everything but labels, samples and alerts, which have their own."""
    return msgspec.json.encode(_Note(FORMAT_VERSION, content))


def read_note(shape: type[Content], data: bytes) -> Content:
    return envelope.from_json(data, "ledger note", FORMAT_VERSION, _Note[shape]).content  # type: ignore[valid-type]


def _read_alert(data: bytes) -> Alert:
    try:
        return Alert.from_json(data)
    except MessageError as error:
        raise (NewerFormatError if error.cause == NEWER_SCHEMA else FormatError)(
            str(error)
        ) from None


def _read_task(data: bytes) -> Command | str:
    return read_note(str, data) if b'"content"' in data[:30] else Command.from_bytes(data)


_READERS: dict[str, Callable[[bytes], object]] = {
    LABEL: Label.from_bytes,
    SAMPLE: StoredSample.from_bytes,
    QUESTION: _read_alert,
    ANSWERED: _read_alert,
    SUPPRESSED: _read_alert,
    COUNT: partial(read_note, int),
    VERSION: partial(read_note, Current),
    HOLD: partial(read_note, int),
    REFUSALS: partial(read_note, list[Refusal]),
    WAITING: partial(read_note, Origin),
    POSITIONS: partial(read_note, Positions),
    STALE: partial(read_note, dict[str, int]),
    TASK: _read_task,
    EFFECT: partial(read_note, str),
    RESULT: partial(read_note, Result),
}


@dataclass
class Ledger:
    """Each section's records by name."""

    label: dict[str, Label] = field(default_factory=dict)
    sample: dict[str, StoredSample] = field(default_factory=dict)
    question: dict[str, Alert] = field(default_factory=dict)
    answered: dict[str, Alert] = field(default_factory=dict)
    spared: dict[str, Alert] = field(default_factory=dict)
    count: dict[str, int] = field(default_factory=dict)
    version: dict[str, Current] = field(default_factory=dict)
    hold: dict[str, int] = field(default_factory=dict)
    refusals: dict[str, list[Refusal]] = field(default_factory=dict)
    waiting: dict[str, Origin] = field(default_factory=dict)
    positions: dict[str, Positions] = field(default_factory=dict)
    stale: dict[str, dict[str, int]] = field(default_factory=dict)
    result: dict[str, Result] = field(default_factory=dict)
    task: dict[str, Command | str] = field(default_factory=dict)
    effect: dict[str, str] = field(default_factory=dict)

    def hold_of(self, name: str) -> str | None:
        if not (until := self.hold.get(name)):
            return None
        return "pinned" if until == FOR_EVER else f"until {format_time(until - until % SECOND)}"

    def read(self, stored: Mapping[bytes, bytes | None]) -> "Ledger":
        """Raises NewerFormatError. An unknown section is left to the release that wrote it."""
        for record_key, value in stored.items():
            section, _, name = record_key.decode(errors="replace").partition("/")
            if section not in _READERS:
                continue
            records = getattr(self, section)
            records.pop(name, None)
            try:
                if value is not None:
                    records[name] = _READERS[section](value)
            except NewerFormatError:
                raise
            except FormatError as error:
                log.warning("Skipped the ledger record %s: %s", record_key, error)
        return self
