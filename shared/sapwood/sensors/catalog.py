"""The catalog: what people have said of their sensors, by name or by pattern."""

import hashlib
import io
import zlib
from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Collection, Iterable, Iterator
from typing import NamedTuple

import msgspec
import numpy as np

from sapwood import envelope
from sapwood.errors import InputError
from sapwood.messages.alert import SEVERITIES
from sapwood.messages.fields import MAX_KINDS
from sapwood.messages.wording import comparable
from sapwood.sensors.patterns import PatternIndex, is_pattern
from sapwood.sensors.record import ANGLE_IN_RADIANS, TYPES

FORMAT_VERSION = 2
INPUT = "input"
CHOICES = {"type": TYPES, "role": (INPUT,), "severity": SEVERITIES}
_KIND = "catalog"


class Entry(NamedTuple):
    """A row of the catalog, or all that its rows say of one sensor. "" says nothing."""

    sensor: str
    name: str = ""
    unit: str = ""
    kind: str = ""
    type: str = ""
    role: str = ""
    severity: str = ""
    machine_class: str = ""  # of its machine

    @property
    def declared(self) -> int:
        """Its type, as a sensor's record holds it."""
        if self.type == "angle" and self.unit.lower().startswith("rad"):
            return ANGLE_IN_RADIANS
        return TYPES.index(self.type) + 1 if self.type else 0

    def over(self, other: "Entry") -> "Entry":
        return Entry._make(own or theirs for own, theirs in zip(self, other, strict=True))


NOTHING = Entry("")
HEADINGS = (*Entry._fields[:-1], "class")
About = Callable[[str], Entry]  # by a sensor's name


def nothing_about(sensor: str) -> Entry:
    return NOTHING


_read_row = msgspec.json.Decoder(Entry).decode


def _key(name: str) -> int:
    return zlib.crc32(name.encode(errors="replace"))


class _Header(msgspec.Struct):
    number: int
    by: str


class Catalog:
    """A sensor may be named without its group, and in any letter case.

    Cell by cell, a whole name outranks one without its group, and that outranks a pattern. Of two
    patterns the later counts.

    A sensor may turn up at any scorer, so each holds every row. They stay packed, as lines of JSON,
    and only those that are asked for are read.
    """

    def __init__(self, entries: Iterable[Entry] = (), version: int = 0, by: str = "") -> None:
        self.version, self.by = version, by
        self._take({each.sensor: each for each in entries}.values())

    def _take(self, entries: Iterable[Entry]) -> None:
        lines, self._starts, keys = io.BytesIO(), array("I", [0]), array("I")
        kinds, types, self.classes, memberships = set(), set(), set(), hashlib.blake2b()
        self._patterned = []
        for each in entries:
            lines.write(line := msgspec.json.encode(each) + b"\n")
            self._starts.append(lines.tell())
            keys.append(_key(comparable(each.sensor)))
            kinds.add(each.kind)
            types.add(each.type)
            if each.machine_class:
                self.classes.add(each.machine_class)
                memberships.update(line)
            if is_pattern(each.sensor):
                self._patterned.append(each)
        if len(kinds) > MAX_KINDS:
            raise InputError(
                f"it has {len(kinds):,} kinds, and the limit is {MAX_KINDS:,}. A kind is what "
                "similar sensors share, such as 'temperature'"
            )
        self._lines, self.memberships = lines.getvalue(), memberships.digest()
        self._by_key = array("I", np.argsort(keys, kind="stable").astype(np.uint32).tobytes())
        self._keys = array("I", np.sort(keys).tobytes())
        self._patterns = PatternIndex([comparable(each.sensor) for each in self._patterned])
        self.shapes_sensors = any(kinds) or any(types)

    def __len__(self) -> int:
        return len(self._keys)

    @property
    def entries(self) -> dict[str, Entry]:
        """All of them, read anew."""
        return {each.sensor: each for each in map(_read_row, io.BytesIO(self._lines))}

    def _named(self, name: str, loosely: str) -> Entry | None:
        """The row with just this name, or else the last that is like it."""
        key, starts, found = _key(loosely), self._starts, {}
        for row in self._by_key[bisect_left(self._keys, key) : bisect_right(self._keys, key)]:
            entry = _read_row(self._lines[starts[row] : starts[row + 1]])
            if entry.sensor == name:
                return entry
            if comparable(entry.sensor) == loosely:
                found[entry.sensor == loosely] = entry
        return found.get(True) or found.get(False)

    def _matching(self, sensor: str, group: str) -> Iterator[Entry]:
        """The weakest first."""
        names = {name: comparable(name) for name in (sensor.removeprefix(group + "/"), sensor)}
        yield from (self._patterned[at] for at in self._patterns.matching(names.values()))
        for name, key in names.items():
            if found := self._named(name, key):
                yield found

    def about(self, sensor: str, group: str = "") -> Entry:
        found = NOTHING
        for each in self._matching(sensor, group) if len(self) else ():
            found = each if found is NOTHING else each.over(found)
        return found

    def of(self, sensors: Iterable[tuple[str, str, str]]) -> dict[str, Entry]:
        """By sensor, for those of these sensors, kinds and groups that it has something on."""
        found = ((sensor, self.about(sensor, group)) for sensor, _, group in sensors)
        return {sensor: each for sensor, each in found if each is not NOTHING}

    def unmatched(self, sensors: Collection[tuple[str, str, str]]) -> list[Entry]:
        used = {each.sensor for name, _, group in sensors for each in self._matching(name, group)}
        groups = {group for _, _, group in sensors if group and self.classes}
        used |= {each.sensor for group in groups for each in self._matching(group, "")}
        return [each for name, each in self.entries.items() if name not in used]

    def to_bytes(self) -> bytes:
        header = {"number": self.version, "by": self.by}
        return envelope.pack(
            _KIND, FORMAT_VERSION, header, {"cells": np.frombuffer(self._lines, np.uint8)}
        )

    @classmethod
    def from_bytes(cls, data: bytes) -> "Catalog":
        meta, arrays = envelope.unpack(data, _KIND, FORMAT_VERSION, {"cells": "u1"})
        with envelope.reading(_KIND):
            header, cells = msgspec.convert(meta, _Header), arrays["cells"].tobytes()
            is_first = envelope.version_of(data) == 1
            rows = _of_version_1(cells) if is_first else map(_read_row, io.BytesIO(cells))
            catalog = cls((), header.number, header.by)
            catalog._take(map(_checked, rows))
            return catalog


def _of_version_1(data: bytes) -> Iterator[Entry]:
    """One list of all cells, with no class."""
    cells, width = msgspec.json.decode(data, type=list[str]), len(HEADINGS) - 1
    return (Entry(*row) for row in zip(*(cells[at::width] for at in range(width)), strict=True))


def _checked(entry: Entry) -> Entry:
    for name, choices in CHOICES.items():
        if (cell := getattr(entry, name)) and cell not in choices:
            envelope.require(False, _KIND, f"an unknown {name}")
    return entry
