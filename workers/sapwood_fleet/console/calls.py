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


class Call(NamedTuple):
    """`given` holds the query, the path's parameters and the JSON body."""

    given: Mapping[str, Any]
    user: str

    def text(self, name: str, required: bool = False) -> str:
        return parse_name(self.given.get(name), name, required)

    def number(self, name: str, default: float, most: float) -> float:
        value = parse_number(self.given.get(name, default), name)
        if not 0 < value <= most:
            raise InputError(f"{name} must be above 0 and at most {most:g}")
        return value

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
