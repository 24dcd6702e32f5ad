"""Feedback: an operator's verdict on an alert, or on a time when there should have been one."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import orjson

from sapwood.errors import MessageError
from sapwood.messages.fields import parse_json, parse_name, parse_number, shown
from sapwood.messages.times import format_time, parse_time

LABELS = ("anomaly", "normal", "retract")
MAX_WEIGHT = 100.0
LONGEST_NOTE = 2000  # characters that are kept with a label; the feedback topic has them all
_SIGNS = {"anomaly": 1.0, "normal": -1.0, "retract": 0.0}


def tally(verdicts: Iterable[tuple[str, float]]) -> float:
    """The vote of people's latest (label, weight) on one target: above 0 if it is real."""
    return sum(_SIGNS[label] * weight for label, weight in verdicts)


@dataclass(frozen=True, slots=True, kw_only=True)
class Feedback:
    """Names an `alert` by its id, or else a `sensor` and a time in microseconds since 1970."""

    label: str
    alert: str = ""
    sensor: str = ""
    ts: int | None = None
    by: str = ""
    weight: float = 1.0
    episode: str = ""  # Verdicts that name the same one count as one between them.
    note: str = ""

    def __post_init__(self) -> None:
        if self.label not in LABELS:
            raise MessageError(
                "bad_label", f"label is {shown(self.label)}; use {', '.join(LABELS)}"
            )
        if not self.alert and (not self.sensor or self.ts is None):
            raise MessageError("no_target", "a verdict needs an alert, or a sensor and a ts")
        if self.note.encode(errors="replace").decode() != self.note:
            raise MessageError("bad_value", "the note is not valid Unicode")
        if not 0 < self.weight <= MAX_WEIGHT:
            raise MessageError("bad_value", f"weight must be above 0 and at most {MAX_WEIGHT:g}")

    @property
    def target(self) -> str:
        """What the verdict is about. One person's latest verdict on a target counts."""
        return self.alert or f"{self.sensor}@{format_time(self.ts or 0)}"

    def to_json(self) -> bytes:
        about = (
            {"alert": self.alert}
            if self.alert
            else {"sensor": self.sensor, "ts": format_time(self.ts or 0)}
        )
        about |= {"episode": self.episode} if self.episode else {}
        about |= {"note": self.note} if self.note else {}
        return orjson.dumps(about | {"label": self.label, "by": self.by, "weight": self.weight})

    @classmethod
    def from_json(cls, data: bytes) -> Self:
        """Raises MessageError for anything that is not a verdict."""
        fields = parse_json(data)
        if not isinstance(fields, dict):
            raise MessageError("not_a_verdict", f"a verdict is a JSON object, not {shown(fields)}")
        ts, weight, note = fields.get("ts"), fields.get("weight"), fields.get("note") or ""
        return cls(
            label=fields.get("label", ""),
            alert=parse_name(fields.get("alert"), "alert", required=False),
            sensor=parse_name(fields.get("sensor"), "sensor", required=False),
            ts=None if ts is None else parse_time(ts),
            by=parse_name(fields.get("by"), "by", required=False),
            episode=parse_name(fields.get("episode"), "episode", required=False),
            weight=1.0 if weight is None else parse_number(weight, "weight"),
            note=note if isinstance(note, str) else shown(note),
        )
