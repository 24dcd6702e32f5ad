"""Named stretches of time, and the sensors that each is about."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from pathlib import PurePosixPath
from typing import NamedTuple

from sapwood.baselines.logged import FAILURE
from sapwood.decision.known_names import nearest
from sapwood.errors import InputError, MessageError
from sapwood.messages.recording import Recording
from sapwood.messages.times import parse_time
from sapwood.messages.wording import comparable
from sapwood.messages.zones import Zone


class Span(NamedTuple):
    """`name` is a sensor, a group or a file, or "" for all. `line` is 0 if it is from JSON.

    `within` is the group that a row gives beside its sensor.
    """

    name: str
    start: int
    end: int
    note: str = ""
    label: str = ""
    line: int = 0
    within: str = ""
    event: str = ""  # one of `logged.EVENTS`

    @property
    def is_fault(self) -> bool:
        return self.label != "normal" and self.event in ("", FAILURE)


def spans_in(document: object, zone: Zone | None = None) -> list[Span]:
    """From parsed JSON."""
    if not isinstance(document, Mapping):
        raise InputError("a windows file is a JSON object of names and lists of [start, end]")
    found = []
    for key, pairs in document.items():
        try:
            found += [
                Span(key, parse_time(a, "start", zone), parse_time(b, "end", zone))
                for a, b in pairs
            ]
        except (MessageError, TypeError, ValueError) as error:
            raise InputError(
                f"the windows of {key!r} must be a list of [start, end]: {error}"
            ) from None
    return found


class Directory:
    """Finds the sensors that a name means, as people type it."""

    def __init__(
        self, sensors: Iterable[tuple[str, str, str]], files: Mapping[str, list[str]] = {},
        titles: Mapping[str, str] = {},
    ) -> None:  # fmt: skip
        """`titles` are other names of sensors, by sensor."""
        self.groups = {sensor: group for sensor, _, group in sensors}
        by_group, by_column, by_title = (defaultdict[str, list[str]](list) for _ in range(3))
        for sensor, group in self.groups.items():
            by_group[group].append(sensor)
            by_column[sensor.removeprefix(group + "/")].append(sensor)
            by_title[titles.get(sensor, "")].append(sensor)
        self._files, self._titles = files, titles
        self._ways = [{each: [each] for each in self.groups}, by_group, files, by_title, by_column]
        self._loosely: list[dict[str, list[str]]] = []

    @classmethod
    def of(cls, recordings: Iterable[Recording], titles: Mapping[str, str] = {}) -> "Directory":
        files = {each.name: [names[0] for names in each.sensors] for each in recordings}
        return cls((names for each in recordings for names in each.sensors), files, titles)

    @property
    def names(self) -> set[str]:
        return {name for way in self._ways for name in way if name}

    def title(self, span: Span) -> str:
        sensors = self.meant_by(span)
        name = (self._titles.get(sensors[0]) if len(sensors) == 1 else "") or span.name
        return f"{name} of {span.within}" if span.within else name or "all sensors"

    def title_of(self, sensor: str) -> str:
        return self._titles.get(sensor) or sensor

    def meant_by(self, span: Span) -> list[str]:
        found = self.sensors(span.name)
        inside = set(self.sensors(span.within) if span.within else found)
        return [each for each in found if each in inside]

    def unknown(self, span: Span) -> str:
        """Why a row means no sensor."""
        for name in (span.within, span.name):
            if name and not self.sensors(name):
                return f"there is no sensor or group {name!r}{nearest(name, self.names)}"
        return (
            f"{span.within!r} has no sensor {span.name!r}" if span.within else "no sensor is known"
        )

    def sensors(self, name: str) -> list[str]:
        if not name:
            return list(self.groups)
        path = PurePosixPath(name.replace("\\", "/").removesuffix(".gz"))
        exact = (
            *(way.get(name) for way in self._ways),
            *map(self._files.get, (path.name, path.stem)),
        )
        if found := next(filter(None, exact), None):
            return found
        self._loosely = self._loosely or [
            {comparable(key): own for key, own in way.items()} for way in self._ways
        ]
        loose = (way.get(comparable(each)) for each in (name, path.stem) for way in self._loosely)
        return next(filter(None, loose), [])
