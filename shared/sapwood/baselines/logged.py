"""What a maintenance log says has happened to machines."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import msgspec

from sapwood import envelope
from sapwood.messages.times import EARLIEST, LATEST, SECOND

FORMAT_VERSION = 1
EVENTS = FAILURE, OVERHAUL, REPLACED = "failure", "overhaul", "replaced"
MOST_EVENTS = 50_000  # so that they fit in one Kafka record
SAME_DAY = 86_400 * SECOND  # A log may give only the date of a failure, or a rough time.
_KIND = "logbook"


class LoggedEvent(NamedTuple):
    """The machine `group` failed, is as new, or had its `sensor` swapped. `ts` is microseconds
    since 1970."""

    event: str
    group: str
    ts: int
    sensor: str = ""

    @property
    def is_sound(self) -> bool:
        return self.event in EVENTS and bool(self.group) and EARLIEST <= self.ts <= LATEST

    @property
    def order(self) -> tuple[int, bool]:
        """At one time, a machine fails before it is mended."""
        return self.ts, self.event != FAILURE


class _Header(msgspec.Struct):
    number: int
    events: list[tuple[LoggedEvent, int]]


class Logbook:
    """Immutable. `given` has the time at which each event was logged, the latest last."""

    id = "logbook"

    def __init__(self, given: Mapping[LoggedEvent, int] = {}, version: int = 0) -> None:
        self.given, self.version = dict(given), version
        self.latest = max(given.values(), default=0)
        self._by_group: dict[str, list[LoggedEvent]] = defaultdict(list)
        for each in sorted(given, key=lambda each: each.order):
            self._by_group[each.group].append(each)

    def with_events(self, events: Iterable[LoggedEvent], now: int) -> "Logbook":
        """Itself, if it has them all. No two versions are given at the same time."""
        if not (new := [each for each in events if each not in self.given]):
            return self
        given = self.given | dict.fromkeys(new, max(now, self.latest + 1))
        return Logbook(dict(list(given.items())[-MOST_EVENTS:]), self.version + 1)

    def renewals(self, after: int, until: int) -> list[LoggedEvent]:
        """The overhauls and replacements that were given between two times, in their order."""
        found = (each for each, given in self.given.items() if after < given <= until)
        return sorted((each for each in found if each.event != FAILURE), key=lambda it: it.order)

    def times(self, group: str, event: str) -> list[int]:
        return [each.ts for each in self._by_group.get(group, ()) if each.event == event]

    def new_since(self, group: str, before: int) -> int:
        """When the life began that the machine had before a time. One that runs on after a failure
        has been mended, though the log may not say so."""
        own = [
            it for it in self._by_group.get(group, ()) if it.event != REPLACED and it.ts < before
        ]
        return own[-1].ts + SAME_DAY * (own[-1].event == FAILURE) if own else EARLIEST

    def is_in_service(self, group: str, heard: int, period: int) -> bool:
        """One that has failed is out of service until it is mended, or reports a day later."""
        own = self._by_group.get(group)
        return not own or own[-1].event != FAILURE or heard > own[-1].ts + SAME_DAY + period

    def to_bytes(self) -> bytes:
        header = _Header(self.version, list(self.given.items()))
        return envelope.pack(_KIND, FORMAT_VERSION, msgspec.to_builtins(header), {})

    @classmethod
    def from_bytes(cls, data: bytes) -> "Logbook":
        meta, _ = envelope.unpack(data, _KIND, FORMAT_VERSION, {})
        with envelope.reading(_KIND):
            header = msgspec.convert(meta, _Header)
            envelope.require(all(each.is_sound for each, _ in header.events), _KIND, "a bad event")
            return cls(dict(header.events), header.number)
