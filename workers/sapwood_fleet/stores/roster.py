"""The roster topic: who the sensors are, how they stand, and where their pages and past lie.

Scorers write it outside their transactions. Nothing is lost with it: it fills again.
"""

import logging
import sys
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import msgspec

from sapwood import envelope
from sapwood.arrays import Array, Bytes
from sapwood.errors import FormatError, NewerFormatError
from sapwood.history.segments import SHARDS
from sapwood.sensors.pages import PAGE
from sapwood.sensors.registry import Names

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
SHEET = 16 * PAGE  # slots
STATES = ("reporting", "warming", "incident", "silent")
REPORTING, WARMING, INCIDENT, SILENT = range(len(STATES))
KEPT = 7 * 86_400 * 10**6
_KIND = "sheet of the roster"
_TYPES = {"names": "u1", "lengths": "<i2", "states": "u1", "pages": "<i8"}


class SegmentNote(msgspec.Struct):
    """Where a segment's shards lie in the history topic; -1 for an empty one.

    It holds readings from `first` to `last`, and those up to the offset `until`.
    """

    version: int
    partition: int
    stored_in: int
    offsets: list[int]
    first: int
    middle: int
    last: int
    until: int
    is_coarse: bool
    written: int

    @property
    def key(self) -> bytes:
        return b"segment/%d/%d" % (self.partition, max(self.offsets))

    @classmethod
    def from_bytes(cls, data: bytes) -> "SegmentNote":
        note = envelope.from_json(data, "note of a segment", FORMAT_VERSION, cls)
        envelope.require(len(note.offsets) == SHARDS, "note of a segment", "shards are missing")
        return note


@dataclass(eq=False)
class Sheet:
    """A run of a partition's slots. `pages` has the offsets of their pages in the state topic."""

    names: Bytes
    lengths: Array
    states: Bytes
    pages: Array

    def to_bytes(self) -> bytes:
        return envelope.pack(
            _KIND, FORMAT_VERSION, {}, {name: getattr(self, name) for name in _TYPES}, squeeze=False
        )

    @classmethod
    def from_bytes(cls, data: bytes) -> "Sheet":
        sheet = cls(**envelope.unpack(data, _KIND, FORMAT_VERSION, _TYPES)[1])
        fits = sheet.lengths.shape == (sheet.states.size, 3) and sheet.pages.shape == (
            SHEET // PAGE,
        )
        fits = (
            fits
            and sheet.states.shape == (min(len(sheet.states), SHEET),)
            and bool((sheet.lengths >= 0).all())
        )
        envelope.require(fits and (sheet.states < len(STATES)).all(), _KIND, "uneven arrays")
        return sheet

    @cached_property
    def text(self) -> bytes:
        return self.names.tobytes()

    @cached_property
    def sensors(self) -> list[Names]:
        """A free slot has empty names."""
        ends = self.lengths.cumsum().tolist()
        parts = [
            self.text[start:end].decode(errors="replace")
            for start, end in zip([0, *ends], ends, strict=False)
        ]
        return list(
            map(Names, parts[::3], map(sys.intern, parts[1::3]), map(sys.intern, parts[2::3]))
        )


def sheet_key(partition: int, number: int) -> bytes:
    return b"sheet/%d/%d" % (partition, number)


class Place(NamedTuple):
    """`page` is the offset of the sensor's page in the state topic, or -1."""

    names: Names
    state: int
    partition: int
    page: int


class Roster:
    def __init__(self) -> None:
        self.sheets: dict[tuple[int, bytes], Sheet] = {}  # the latest last
        self.segments: dict[int, dict[bytes, SegmentNote]] = defaultdict(dict)

    def take(self, key: bytes, value: bytes | None) -> None:
        section, _, rest = key.partition(b"/")
        try:
            if section == b"segment" and value:
                note = SegmentNote.from_bytes(value)
                own = self.segments[note.partition]
                own[key] = note
                while own[oldest := next(iter(own))].written < note.written - KEPT:
                    del own[oldest]
            elif section == b"sheet" and (partition := rest.partition(b"/")[0]).isdigit():
                old = self.sheets.pop((int(partition), key), None)
                if value:
                    sheet = self.sheets[int(partition), key] = Sheet.from_bytes(value)
                    if old and "sensors" in vars(old) and old.text == sheet.text:
                        sheet.sensors = old.sensors
        except NewerFormatError:
            raise
        except FormatError as error:
            log.warning("Skipped a record of the roster: %s", error)

    def copy(self) -> "Roster":
        """Of the sheets, which never change, for reading while this one takes more."""
        other = Roster()
        other.sheets = dict(self.sheets)
        return other

    def _sheets_with(self, text: str) -> Iterator[tuple[int, Sheet]]:
        sought = text.encode(errors="replace")
        return (
            (partition, sheet)
            for (partition, _), sheet in self.sheets.items()
            if sought in sheet.text
        )

    def states(self, containing: str = "") -> Iterator[tuple[Names, int]]:
        """Of all sensors, or of some that include those with this text in one of their names."""
        for _, sheet in self._sheets_with(containing):
            yield from (
                pair
                for pair in zip(sheet.sensors, sheet.states.tolist(), strict=True)
                if pair[0].sensor
            )

    def find(self, sensor: str) -> Place | None:
        """A sensor whose key has moved is in two partitions, and silent in the old one."""
        found = [
            Place(names, int(sheet.states[at]), partition, int(sheet.pages[at // PAGE]))
            for partition, sheet in self._sheets_with(sensor)
            for at, names in enumerate(sheet.sensors)
            if names.sensor == sensor
        ]
        return min(reversed(found), key=lambda each: each.state == SILENT, default=None)
