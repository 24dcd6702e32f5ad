"""The catalog: what people have said of their sensors, by name or by pattern."""

import re
import sys
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator
from itertools import starmap
from typing import NamedTuple

import msgspec
import numpy as np
import orjson

from sapwood import envelope
from sapwood.errors import InputError
from sapwood.messages.alert import SEVERITIES
from sapwood.messages.fields import MAX_KINDS
from sapwood.messages.wording import comparable
from sapwood.sensors.patterns import is_pattern, matcher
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


class _Patterns:
    """Filed by their fixed beginning or end, so that a name is tried against few of them."""

    def __init__(self, entries: Iterable[Entry]) -> None:
        self._filed: dict[tuple[int, str], list[tuple[int, Callable[[str], object], Entry]]]
        self._filed = defaultdict(list)
        for order, entry in enumerate(entries):
            head, *_, tail = re.split(r"[*?]", pattern := comparable(entry.sensor))
            key = (len(head), head) if len(head) >= len(tail) else (-len(tail), tail)
            self._filed[key].append((order, matcher(pattern), entry))
        self._cuts = sorted({cut for cut, _ in self._filed})

    def matching(self, names: Iterable[str]) -> list[Entry]:
        found = {
            order: entry
            for name in names
            for cut in self._cuts
            for order, matches, entry in self._filed.get(
                (cut, name[:cut] if cut >= 0 else name[cut:]), ()
            )
            if matches(name)
        }
        return [found[order] for order in sorted(found)]


class _Header(msgspec.Struct):
    number: int
    by: str


class Catalog:
    """A sensor may be named without its group, and in any letter case.

    Cell by cell, a whole name outranks one without its group, and that outranks a pattern. Of two
    patterns the later counts.
    """

    def __init__(self, entries: Iterable[Entry] = (), version: int = 0, by: str = "") -> None:
        self.version, self.by = version, by
        self.entries = {each.sensor: each for each in entries}
        self._loosely = {
            key: each for name, each in self.entries.items() if (key := comparable(name)) != name
        }
        self._patterns = _Patterns(each for name, each in self.entries.items() if is_pattern(name))
        kinds = {each.kind for each in self.entries.values()}
        if len(kinds) > MAX_KINDS:
            raise InputError(
                f"it has {len(kinds):,} kinds, and the limit is {MAX_KINDS:,}. A kind is what "
                "similar sensors share, such as 'temperature'"
            )
        self.class_rows = [each for each in self.entries.values() if each.machine_class]
        self.shapes_sensors = any(kinds) or any(each.type for each in self.entries.values())

    def __len__(self) -> int:
        return len(self.entries)

    def _matching(self, sensor: str, group: str) -> Iterator[Entry]:
        """The weakest first."""
        names = {name: comparable(name) for name in (sensor.removeprefix(group + "/"), sensor)}
        yield from self._patterns.matching(names.values())
        for name, key in names.items():
            if found := self.entries.get(name) or self.entries.get(key) or self._loosely.get(key):
                yield found

    def about(self, sensor: str, group: str = "") -> Entry:
        found = NOTHING
        for each in self._matching(sensor, group) if self.entries else ():
            found = each if found is NOTHING else each.over(found)
        return found

    def of(self, sensors: Iterable[tuple[str, str, str]]) -> dict[str, Entry]:
        """By sensor, for those of these sensors, kinds and groups that it has something on."""
        found = ((sensor, self.about(sensor, group)) for sensor, _, group in sensors)
        return {sensor: each for sensor, each in found if each is not NOTHING}

    def unmatched(self, sensors: Collection[tuple[str, str, str]]) -> list[Entry]:
        used = {each.sensor for name, _, group in sensors for each in self._matching(name, group)}
        groups = {group for _, _, group in sensors if group and self.class_rows}
        used |= {each.sensor for group in groups for each in self._matching(group, "")}
        return [each for name, each in self.entries.items() if name not in used]

    def to_bytes(self) -> bytes:
        cells = orjson.dumps([cell for each in self.entries.values() for cell in each])
        header = {"number": self.version, "by": self.by}
        return envelope.pack(
            _KIND, FORMAT_VERSION, header, {"cells": np.frombuffer(cells, np.uint8)}
        )

    @classmethod
    def from_bytes(cls, data: bytes) -> "Catalog":
        meta, arrays = envelope.unpack(data, _KIND, FORMAT_VERSION, {"cells": "u1"})
        with envelope.reading(_KIND):
            header, width = msgspec.convert(meta, _Header), len(HEADINGS)
            width -= envelope.version_of(data) == 1  # It had no class.
            cells = msgspec.json.decode(arrays["cells"].tobytes(), type=list[str])
            columns = [cells[at::width] for at in range(width)]
            columns[2:] = [list(map(sys.intern, each)) for each in columns[2:]]
            for name, choices in CHOICES.items():
                is_known = set(columns[Entry._fields.index(name)]) <= {"", *choices}
                envelope.require(is_known, _KIND, f"an unknown {name}")
            return cls(starmap(Entry, zip(*columns, strict=True)), header.number, header.by)
