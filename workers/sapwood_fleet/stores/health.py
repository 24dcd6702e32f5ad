"""The health topic: each machine's state, its health through time, and the repeats of each open
recurring incident. Scorers write them in their transactions, so a takeover needs no replay."""

import logging
from typing import Annotated, Any

import msgspec
import numpy as np

from sapwood import envelope
from sapwood.baselines.baseline import Baseline
from sapwood.baselines.outlook import Known
from sapwood.baselines.standing import SPREAD, sentence, standing
from sapwood.baselines.stored_state import MachineState
from sapwood.baselines.trace import EXACT_POINTS, Trace
from sapwood.errors import FormatError, NewerFormatError
from sapwood.messages.times import EARLIEST, LATEST, format_time
from sapwood.sensors.catalog import About, nothing_about

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
STATE, TRACE, REPEATS = b"machine/", b"trace/", b"repeats/"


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

    def copy(self) -> "HealthBook":
        """Of the machines, for reading while this one takes more."""
        other = HealthBook()
        other.states, other.traces = dict(self.states), dict(self.traces)
        return other

    def trace(self, group: str) -> Trace:
        recent = [self.states[group].recent] if group in self.states else []
        return self.traces.get(group, Trace()).then(*recent)

    def known(self, baseline: Baseline, now: int | None, cause: str) -> Known:
        """`cause` is the roster's, if it has one. Without `now`, it is as of its own last row."""
        state = self.states.get(baseline.group)
        if now is None:
            now = int(state.machine["judged_ts"][0]) if state else 0
            cause = cause if cause == SPREAD else ""
        found = standing(state, baseline, now, cause)
        return Known(baseline, found, state, self.trace(baseline.group))


def described(machine: Known, about: About = nothing_about) -> dict[str, Any]:
    """How it stands, as the commands and the API give it."""
    found, latest = machine.standing, machine.trace.healths[-EXACT_POINTS:]
    times = {name: getattr(found, name) for name in ("since", "as_of", "mode_since")}
    return {
        "state": found.state,
        "cause": found.cause or None,
        "health": found.health and round(found.health, 3),
        **{name: ts and format_time(ts) for name, ts in times.items()},
        "out": found.out,
        "silent": found.silent,
        "out_of_range": [each._asdict() for each in found.out_of_range],
        "abstained": round(float(np.isnan(latest).mean()), 3) if len(latest) else None,
        "sentence": sentence(found, machine.baseline, about),
    }
