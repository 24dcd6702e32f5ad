"""The roster topic: who the sensors are, how they stand, and where their pages and past lie.

Scorers write it outside their transactions. Nothing is lost with it: it fills again.
"""

import logging
import sys
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import msgspec

from sapwood import envelope
from sapwood.arrays import Array, Bytes
from sapwood.decision.known_names import KnownNames
from sapwood.decision.rule import Rule
from sapwood.errors import FormatError, NewerFormatError
from sapwood.history.segments import SHARDS
from sapwood.sensors.pages import PAGE
from sapwood.sensors.registry import Names

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
BLOCK_SLOTS = 16 * PAGE  # slots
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
class IndexBlock:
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
    def from_bytes(cls, data: bytes) -> "IndexBlock":
        block = cls(**envelope.unpack(data, _KIND, FORMAT_VERSION, _TYPES)[1])
        fits = block.lengths.shape == (block.states.size, 3) and block.pages.shape == (
            BLOCK_SLOTS // PAGE,
        )
        fits = (
            fits
            and block.states.shape == (min(len(block.states), BLOCK_SLOTS),)
            and bool((block.lengths >= 0).all())
        )
        envelope.require(fits and (block.states < len(STATES)).all(), _KIND, "uneven arrays")
        return block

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


def block_key(partition: int, number: int) -> bytes:
    return b"sheet/%d/%d" % (partition, number)


class Place(NamedTuple):
    """`page` is the offset of the sensor's page in the state topic, or -1."""

    names: Names
    state: int
    partition: int
    page: int


class SensorIndex:
    def __init__(self) -> None:
        self.blocks: dict[tuple[int, bytes], IndexBlock] = {}  # the latest last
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
                old = self.blocks.pop((int(partition), key), None)
                if value:
                    block = self.blocks[int(partition), key] = IndexBlock.from_bytes(value)
                    if old and "sensors" in vars(old) and old.text == block.text:
                        block.sensors = old.sensors
        except NewerFormatError:
            raise
        except FormatError as error:
            log.warning("Skipped a record of the index: %s", error)

    def copy(self) -> "SensorIndex":
        """For reading while this one takes more."""
        other = SensorIndex()
        other.blocks = dict(self.blocks)
        other.segments |= {partition: dict(own) for partition, own in self.segments.items()}
        return other

    def _blocks_with(self, text: str) -> Iterator[tuple[int, IndexBlock]]:
        sought = text.encode(errors="replace")
        return (
            (partition, block)
            for (partition, _), block in self.blocks.items()
            if sought in block.text
        )

    def states(self, containing: str = "") -> Iterator[tuple[Names, int]]:
        """Of all sensors, or of some that include those with this text in one of their names."""
        for _, block in self._blocks_with(containing):
            yield from (
                pair
                for pair in zip(block.sensors, block.states.tolist(), strict=True)
                if pair[0].sensor
            )

    def warnings(self, rules: Iterable[Rule]) -> list[str]:
        """For rules that name no sensor, group or kind that the fleet knows."""
        return KnownNames.of(names for names, _ in self.states()).warnings(rules)

    def _places(self, text: str, wanted: Callable[[Names], bool]) -> list[Place]:
        """A sensor whose key has moved is in two partitions, and silent in the old one."""
        found: dict[str, Place] = {}
        for partition, block in self._blocks_with(text):
            for at, names in enumerate(block.sensors):
                if wanted(names):
                    place = Place(
                        names, int(block.states[at]), partition, int(block.pages[at // PAGE])
                    )
                    if place.state != SILENT or found.get(names.sensor, place).state == SILENT:
                        found[names.sensor] = place
        return list(found.values())

    def find(self, sensor: str) -> Place | None:
        return next(iter(self._places(sensor, lambda names: names.sensor == sensor)), None)

    def members(self, group: str) -> list[Place]:
        """A sensor without a group is a machine by itself."""
        return (
            sorted(self._places(group, lambda names: (names.group or names.sensor) == group))
            if group
            else []
        )

    def silent_groups(self) -> set[str]:
        """Those whose sensors are all silent."""
        groups: tuple[set[str], set[str]] = set(), set()
        if any((block.states == SILENT).any() for block in self.blocks.values()):
            for names, state in self.states():
                groups[state == SILENT].add(names.group or names.sensor)
        return groups[1] - groups[0]
