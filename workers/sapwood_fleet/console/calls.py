"""A request to the JSON API, and what its handlers share."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from starlette.exceptions import HTTPException

from sapwood.errors import InputError
from sapwood.messages.fields import parse_name, parse_number
from sapwood.messages.times import parse_time
from sapwood_fleet.console.archive import Archive
from sapwood_fleet.console.mirror import Mirror
from sapwood_fleet.operations import Fleet

LOADED_WITHIN = 120.0  # seconds


class Call(NamedTuple):
    """`given` holds the query, the path's parameters and the JSON body.

    One that `is_keyed` has an Idempotency-Key, and its caller asks again until it has finished.
    """

    given: Mapping[str, Any]
    user: str
    is_keyed: bool = False

    def text(self, name: str, required: bool = False) -> str:
        return parse_name(self.given.get(name), name, required)

    def number(self, name: str, default: float, most: float) -> float:
        value = parse_number(self.given.get(name, default), name)
        if not 0 < value <= most:
            raise InputError(f"{name} must be above 0 and at most {most:g}")
        return value

    def offset(self) -> int:
        if not (text := self.text("offset") or "0").isdecimal():
            raise InputError("offset must be a whole number from 0")
        return int(text)

    def time(self, name: str) -> int | None:
        return parse_time(self.text(name), name) if self.text(name) else None

    @property
    def by(self) -> str:
        return self.user or self.text("by") or "console"


class Services(NamedTuple):
    fleet: Fleet
    mirror: Mirror
    archive: Archive

    def connected(self) -> Fleet:
        if not self.mirror.is_connected:
            raise HTTPException(503, "Kafka is not answering, so nothing was read or saved")
        return self.fleet

    def wait_for_older_incidents(self) -> None:
        if not self.mirror.wait_until(lambda: self.mirror.is_loaded, LOADED_WITHIN):
            raise HTTPException(503, "the console is still reading older incidents; ask again")
