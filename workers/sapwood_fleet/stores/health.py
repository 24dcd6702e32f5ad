"""The health topic: each machine's state, and its health through time. Scorers write both in their
transactions, so a takeover needs no replay for them."""

import logging
from collections.abc import Mapping
from typing import Any

import numpy as np

from sapwood.baselines.state import JUDGED, OUTCOMES
from sapwood.baselines.table import MachineState
from sapwood.baselines.trace import EXACT_POINTS, Trace
from sapwood.errors import FormatError, NewerFormatError
from sapwood.messages.times import format_time

log = logging.getLogger(__name__)

STATE, TRACE = b"machine/", b"trace/"
_WHY = {
    "uncovered": "an input is outside what the healthy stretches covered",
    "silent": "over half of its sensors did not report with the others",
}


def key(section: bytes, group: str) -> bytes:
    return section + group.encode()


class HealthBook:
    def __init__(self) -> None:
        self.states: dict[str, MachineState] = {}
        self.traces: dict[str, Trace] = {}

    def take(self, record_key: bytes, value: bytes | None) -> None:
        """Raises NewerFormatError."""
        section, _, name = record_key.partition(b"/")
        group = name.decode(errors="replace")
        try:
            if section + b"/" == STATE:
                self.states.pop(group, None)
                self.states |= {group: MachineState.from_bytes(value)} if value else {}
            elif section + b"/" == TRACE:
                self.traces.pop(group, None)
                self.traces |= {group: Trace.from_bytes(value)} if value else {}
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
