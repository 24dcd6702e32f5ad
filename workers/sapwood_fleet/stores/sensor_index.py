"""The roster topic: who the sensors are, how they stand, and where their pages and past lie.

Scorers write it outside their transactions. Nothing is lost with it: it fills again.
"""

import logging
import sys
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import msgspec

from sapwood import envelope
from sapwood.arrays import Array, Bytes
from sapwood.baselines import standing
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
STALE, UNWATCHED = "stale", "unwatched"
UNWATCHED_AFTER = 30 * 10**6  # for which no scorer has been up to date with a partition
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


class Pulse(msgspec.Struct):
    """A partition's scorer has read all that arrived before `read_until`."""

    read_until: int
    version: int = FORMAT_VERSION

    @classmethod
    def from_bytes(cls, data: bytes) -> "Pulse":
        return envelope.from_json(data, "pulse", FORMAT_VERSION, cls)


class Standing(NamedTuple):
    """One that `is_behind` sends readings, but their times are long past."""

    names: Names
    state: str
    is_behind: bool


@dataclass(eq=False)
class IndexBlock:
    """A run of a partition's slots. `pages` has the offsets of their pages in the state topic.

    The `stale` places have not been heard for longer than they may, and raised no silence.
    """

    names: Bytes
    lengths: Array
    states: Bytes
    pages: Array
    stale: Sequence[int] = ()
    behind: Sequence[int] = ()

    def to_bytes(self) -> bytes:
        late = {name: list(own) for name in ("stale", "behind") if (own := getattr(self, name))}
        return envelope.pack(
            _KIND,
            FORMAT_VERSION,
            late,
            {name: getattr(self, name) for name in _TYPES},
            squeeze=False,
        )

    @classmethod
    def from_bytes(cls, data: bytes) -> "IndexBlock":
        meta, arrays = envelope.unpack(data, _KIND, FORMAT_VERSION, _TYPES)
        with envelope.reading(_KIND):
            late = {
                name: msgspec.convert(meta.get(name, []), list[int]) for name in ("stale", "behind")
            }
        block = cls(**arrays, **late)  # type: ignore[arg-type]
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


def pulse_key(partition: int) -> bytes:
    return b"pulse/%d" % partition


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
        self.read_until: dict[int, int] = {}  # by partition

    def take(self, key: bytes, value: bytes | None) -> None:
        section, _, rest = key.partition(b"/")
        try:
            if section == b"segment" and value:
                note = SegmentNote.from_bytes(value)
                own = self.segments[note.partition]
                own[key] = note
                while own[oldest := next(iter(own))].written < note.written - KEPT:
                    del own[oldest]
            elif section == b"pulse" and value and rest.isdigit():
                self.read_until[int(rest)] = Pulse.from_bytes(value).read_until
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
        other.blocks, other.read_until = dict(self.blocks), dict(self.read_until)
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

    def sensors(self) -> list[Names]:
        return [names for names, _ in self.states()]

    def unwatched(self, now: int) -> set[int]:
        """The partitions whose scorer has stopped, or is far behind."""
        partitions = {partition for partition, _ in self.blocks} | self.read_until.keys()
        return {each for each in partitions if now - self.read_until.get(each, 0) > UNWATCHED_AFTER}

    def standings(self, now: int, containing: str = "") -> Iterator[Standing]:
        """As `states`, but a state that may be out of date is not passed off as the present one."""
        unwatched = self.unwatched(now)
        for partition, block in self._blocks_with(containing):
            stale, behind = set(block.stale), set(block.behind)
            for at, (names, state) in enumerate(
                zip(block.sensors, block.states.tolist(), strict=True)
            ):
                if names.sensor:
                    said = (
                        UNWATCHED
                        if partition in unwatched
                        else STALE
                        if at in stale
                        else STATES[state]
                    )
                    yield Standing(names, said, said == STATES[REPORTING] and at in behind)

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

    def unjudged(self, groups: Collection[str], now: int) -> dict[str, str]:
        """For each of these machines a cause that only the roster shows, or ""."""
        homes, heard = (defaultdict[str, set[int]](set) for _ in range(2))
        for partition, block in self._blocks_with(min(groups) if len(groups) == 1 else ""):
            stale = set(block.stale)
            for at, (sensor, _, group) in enumerate(block.sensors if groups else ()):
                if (machine := group or sensor) in groups:
                    homes[machine].add(partition)
                    if block.states[at] != SILENT and at not in stale:
                        heard[machine].add(partition)
        unwatched = self.unwatched(now)

        def cause(group: str) -> str:
            # Sensors whose key has moved are silent in their old partition.
            if len(partitions := heard[group] or homes[group]) > 1:
                return standing.SPREAD
            if partitions & unwatched:
                return standing.UNWATCHED
            return standing.SILENT if partitions and not heard[group] else ""

        return {group: cause(group) for group in groups}
