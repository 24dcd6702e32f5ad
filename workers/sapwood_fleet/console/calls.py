"""A request to the JSON API, and what its handlers share."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple
from urllib.parse import quote

from starlette.exceptions import HTTPException

from sapwood.errors import InputError
from sapwood.messages.fields import parse_name, parse_number
from sapwood.messages.times import SECOND, format_time, parse_time
from sapwood_fleet.console.archive import Archive
from sapwood_fleet.console.mirror import Mirror
from sapwood_fleet.console.ranking import Ranker
from sapwood_fleet.machines import Machines
from sapwood_fleet.operations import Fleet

LOADED_WITHIN = 120.0  # seconds
LONGEST_NAME = 180  # characters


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

    def wants_csv(self) -> bool:
        if self.text("format") not in ("", "json", "csv"):
            raise InputError("format must be json or csv")
        return self.text("format") == "csv"

    def period(self, start: str, end: str) -> tuple[int | None, int | None]:
        first, last = self.time(start), self.time(end)
        if first is not None and last is not None and last <= first:
            raise InputError(
                f"the period ends before it begins: {end}, {format_time(last)}, must be later "
                f"than {start}, {format_time(first)}"
            )
        return first, last

    @property
    def by(self) -> str:
        return self.user or self.text("by").strip() or "console"


def attachment(*words: str, ending: str) -> dict[str, str]:
    """The header that names a download. The words may be users' text."""
    name = re.sub(r"[^\w=.+-]+", "-", "_".join(filter(None, words)))[:LONGEST_NAME]
    plain = f"{name}.{ending}".encode("ascii", "replace").decode().replace("?", "-")
    named = f"filename=\"{plain}\"; filename*=UTF-8''{quote(name)}.{ending}"
    return {"Content-Disposition": f"attachment; {named}"}


def in_file_name(name: str, ts: int | None) -> str:
    return "" if ts is None else f"{name}={format_time(ts // SECOND * SECOND).replace(':', '')}"


class Services(NamedTuple):
    fleet: Fleet
    mirror: Mirror
    archive: Archive
    ranker: Ranker

    def connected(self) -> Fleet:
        if not self.mirror.is_connected:
            raise HTTPException(503, "Kafka is not answering, so nothing was read or saved")
        return self.fleet

    def machines(self) -> Machines:
        with self.mirror.lock:
            return Machines(self.connected(), self.mirror.index.copy())

    def wait_for_older_incidents(self) -> None:
        if not self.mirror.wait_until(lambda: self.mirror.is_loaded, LOADED_WITHIN):
            raise HTTPException(503, "the console is still reading older incidents; ask again")
