"""What a maintenance log says has happened to a machine."""

from typing import NamedTuple

EVENTS = FAILURE, OVERHAUL, REPLACED = "failure", "overhaul", "replaced"


class LoggedEvent(NamedTuple):
    """The machine `group` failed, is as new, or had its `sensor` swapped. `ts` is microseconds
    since 1970."""

    event: str
    group: str
    ts: int
    sensor: str = ""
