"""The health topic: each machine's state, its health through time, and the repeats of each open
recurring incident. Scorers write them in their transactions, so a takeover needs no replay."""

import logging
from collections.abc import Mapping
from typing import Annotated, Any

import msgspec
import numpy as np

from sapwood import envelope
from sapwood.baselines.state import JUDGED, OUTCOMES
from sapwood.baselines.stored_state import MachineState
from sapwood.baselines.trace import EXACT_POINTS, Trace
from sapwood.errors import FormatError, NewerFormatError
from sapwood.messages.times import EARLIEST, LATEST, format_time

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
STATE, TRACE, REPEATS = b"machine/", b"trace/", b"repeats/"
_WHY = {
    "uncovered": "an input is outside what the healthy stretches covered",
    "silent": "over half of its sensors did not report with the others",
}


def key(section: bytes, name: str) -> bytes:
    """`name` is a group's, or for REPEATS an incident's id."""
    return section + name.encode()


class Repeats(msgspec.Struct, gc=False):
    """How often a recurring incident's event has come so far, and when it last did."""

    count: int
    latest: Annotated[int, msgspec.Meta(ge=EARLIEST, le=LATEST)]
    version: int = FORMAT_VERSION

    def to_bytes(self) -> bytes:
        return msgspec.json.encode(self)

    @classmethod
    def from_bytes(cls, data: bytes) -> "Repeats":
        return envelope.from_json(data, "count of repeats", FORMAT_VERSION, cls)


class HealthBook:
    def __init__(self) -> None:
        self.states: dict[str, MachineState] = {}
        self.traces: dict[str, Trace] = {}
        self.repeats: dict[str, Repeats] = {}

    def take(self, record_key: bytes, value: bytes | None) -> None:
        """Raises NewerFormatError."""
        section, _, rest = record_key.partition(b"/")
        name = rest.decode(errors="replace")
        try:
            if section + b"/" == STATE:
                self.states.pop(name, None)
                self.states |= {name: MachineState.from_bytes(value)} if value else {}
            elif section + b"/" == TRACE:
                self.traces.pop(name, None)
                self.traces |= {name: Trace.from_bytes(value)} if value else {}
            elif section + b"/" == REPEATS:
                self.repeats.pop(name, None)
                self.repeats |= {name: Repeats.from_bytes(value)} if value else {}
        except NewerFormatError:
            raise
        except FormatError as error:
            log.warning("Skipped the health record %r: %s", record_key, error)

    def trace(self, group: str) -> Trace:
        recent = [self.states[group].recent] if group in self.states else []
        return self.traces.get(group, Trace()).then(*recent)

    def standing(self, group: str, without_rows: Mapping[str, str]) -> dict[str, Any]:
        """`without_rows` says of some groups that they are "silent" or "unwatched"."""
        if not len((trace := self.trace(group)).times) or group not in self.states:
            said = "No scorer has judged a row of it yet."
            return {
                "state": "waiting",
                "health": None,
                "as_of": None,
                "abstained": None,
                "sentence": said,
            }
        [machine], as_of = self.states[group].machine, format_time(int(trace.times[-1]))
        health = None if machine["outcome"] != JUDGED else round(float(trace.healths[-1]), 3)
        if without_rows.get(group) == "unwatched":
            state, health, said = "unwatched", None, f"No scorer has judged it since {as_of}."
        elif group in without_rows:
            state, health, said = "silent", None, f"All its sensors have been silent since {as_of}."
        elif health is None:
            state, said = (
                "abstaining",
                f"At {as_of} it abstained: {_WHY[OUTCOMES[machine['outcome']]]}.",
            )
        else:
            state = "healthy" if health <= 1 else "unhealthy"
            said = f"At {as_of} its health was {health:.2f}, where 1 is the limit."
        if machine["out_since"]:
            state = state if state == "unwatched" else "unhealthy"
            said += f" It has been out since {format_time(int(machine['out_since']))}."
        abstained = round(float(np.isnan(trace.healths[-EXACT_POINTS:]).mean()), 3)
        return {
            "state": state,
            "health": health,
            "as_of": as_of,
            "abstained": abstained,
            "sentence": said,
        }
