"""What every format offers, and what it is told of a message."""

import enum
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from sapwood.errors import MessageError
from sapwood.formats.devices import Device, Devices
from sapwood.messages.reading import Reading
from sapwood.messages.zones import Zone

FROM_KEY = "@key"
# What Home Assistant and its like send in place of a value.
NO_VALUE = ("unavailable", "unknown")

UNIT_NAMES = ("unit", "units", "uom", "unit_of_measurement", "engunit", "engunits")


class Notice(str):
    """Something that was guessed or left out, though the message could be read."""


class Flag(enum.Enum):
    """Of a whole message."""

    SKIPPED = "It is a command or an event, and rightly holds no reading."
    ON_CHANGE = "Its sensors report only when their values change."


# None is a missing reading. A Device is one that the message has changed.
Parsed = Reading | MessageError | Notice | Flag | Device | None
Document = Any  # parsed JSON, or the bytes of one line that is not JSON


@dataclass(frozen=True, slots=True)
class FieldNames:
    """Where a JSON object keeps each part of a reading. Dots lead into nested objects and lists."""

    sensor: str = "sensor"
    ts: str = "ts"
    value: str = "value"
    kind: str = "kind"
    group: str = "group"


class Source(NamedTuple):
    """A message's surroundings. `arrived` is its own time, which relative times count from."""

    names: FieldNames
    key: bytes | None
    arrived: int
    zone: Zone | None = None  # of times that name none
    devices: Devices | None = None
    units: dict[str, str] | None = None  # If given, it is filled by sensor.

    def note_unit(self, sensor: str, holder: Document) -> None:
        """`holder` is the unit, or the object in which it may stand beside the value."""
        if self.units is None:
            return
        if isinstance(holder, dict):
            found = (each for name, each in holder.items() if name.lower() in UNIT_NAMES)
            holder = next(found, None)
        if isinstance(holder, str) and holder.isprintable() and holder != "1":  # "1" is none.
            self.units.setdefault(sensor, "°C" if holder == "Cel" else holder.strip())

    @property
    def key_text(self) -> str:
        return (self.key or b"").decode(errors="replace")


class Format(Protocol):
    """Each format is a module with a name and these two functions."""

    NAME: str

    def recognises(self, document: Document, source: Source) -> bool: ...

    def read(self, document: Document, source: Source) -> Iterator[Parsed]:
        """Yields a MessageError for one bad reading, and raises one if the rest is lost too."""
