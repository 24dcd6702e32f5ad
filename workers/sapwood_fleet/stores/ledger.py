"""The ledger: a compacted topic that holds all the evolver knows, apart from the forests."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import orjson

from sapwood import envelope
from sapwood.engine import Sample
from sapwood.errors import FormatError, NewerFormatError
from sapwood.learning.labels import Label
from sapwood.learning.samples import sample_from_bytes
from sapwood.messages.times import SECOND, format_time

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
LABEL = "label"
SAMPLE = "sample"
HOLD = "hold"
REFUSALS = "refusals"
WAITING = "waiting"
POSITIONS = "positions"
RESULT = "result"
STALE = "stale"  # neighbourhoods whose forests have yet to learn from stored labels
FOR_EVER = 2**62


def key(section: str, name: str = "") -> bytes:
    return f"{section}/{name}".encode()


def label_key(label: Label) -> bytes:
    return key(LABEL, orjson.dumps([label.target, label.by]).decode())


def note(content: Any) -> bytes:
    """The stored form of everything but labels and samples, which have their own."""
    return orjson.dumps({"version": FORMAT_VERSION, "content": content})


def read_note(data: bytes) -> Any:
    with envelope.reading_json(data, "ledger note", FORMAT_VERSION) as stored:
        return stored["content"]


_READERS: dict[str, Callable[[bytes], Any]] = {LABEL: Label.from_bytes, SAMPLE: sample_from_bytes}


@dataclass
class Ledger:
    """Each section's records by name. A sample comes with its feature set and its count."""

    label: dict[str, Label] = field(default_factory=dict)
    sample: dict[str, tuple[Sample, str, int]] = field(default_factory=dict)
    hold: dict[str, int] = field(default_factory=dict)
    refusals: dict[str, list[dict[str, str]]] = field(default_factory=dict)
    waiting: dict[str, dict[str, Any]] = field(default_factory=dict)
    positions: dict[str, list[tuple[str, int, int]]] = field(default_factory=dict)
    stale: dict[str, dict[str, int]] = field(default_factory=dict)
    result: dict[str, dict[str, Any]] = field(default_factory=dict)

    def hold_of(self, name: str) -> str | None:
        if not (until := self.hold.get(name)):
            return None
        return "pinned" if until == FOR_EVER else f"until {format_time(until - until % SECOND)}"

    def read(self, stored: Mapping[bytes, bytes | None]) -> "Ledger":
        for record_key, value in stored.items():
            section, _, name = record_key.decode(errors="replace").partition("/")
            records = vars(self).get(section, {})
            records.pop(name, None)
            try:
                if value is not None:
                    records[name] = _READERS.get(section, read_note)(value)
            except NewerFormatError:
                raise
            except FormatError as error:
                log.warning("Skipped the ledger record %s: %s", record_key, error)
        return self
