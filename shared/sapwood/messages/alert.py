"""An alert: the opening or the end of an incident."""

import hashlib
import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple, Self

import orjson

from sapwood.errors import InputError, MessageError
from sapwood.messages.fields import parse_json, shown
from sapwood.messages.times import format_time, parse_time

SCHEMA = 1
NEWER_SCHEMA = "newer_schema"
ANOMALY, SILENCE, RULE = "anomaly", "silence", "rule"
QUESTION = "question"  # a near miss that is worth a verdict; never on the alerts topic
FIRING, RESOLVED = "firing", "resolved"
STOPPED, WRONG_CLOCK = "stopped", "clock"  # the causes of a silence
ENDINGS = ("recovered", "accepted", "adapted", "superseded", "retired")
RECOVERED, ACCEPTED, ADAPTED, SUPERSEDED, RETIRED = ENDINGS
CHANGE, BASELINE, RECURRING = "change", "baseline", "recurring"  # what an anomaly is judged against
HEALTH = "health"  # the one feature of a baseline's alert
SEVERITIES = ("info", "warning", "critical")
INFO, WARNING, CRITICAL = SEVERITIES

Rendered = tuple[orjson.Fragment, orjson.Fragment]


class Contributor(NamedTuple):
    """A sensor's part in a machine's ill health. All the sensors' shares add up to 1."""

    sensor: str
    value: float
    usual: float
    share: float


class Excursion(NamedTuple):
    """How far an anomaly went from the usual, in its sensor's units, and for how many readings.
    That is 0 while it is not over."""

    below: float
    above: float
    readings: int = 0


class Signature(NamedTuple):
    """What makes another event a repeat of this one. docs/messages.md explains the fields."""

    family: str
    signal: str
    limit: float
    trigger: float
    below: float
    above: float
    onset: float
    readings: int


@lru_cache(8192)  # A batch's alerts are each asked several times.
def alert_id(sensor: str, type: str, opened: int) -> str:
    return hashlib.blake2b(f"{type}\0{opened}\0{sensor}".encode(), digest_size=10).hexdigest()


def parse_severities(text: str) -> list[str]:
    """One, or several with commas between them."""
    found = [each.strip().lower() for each in text.split(",") if each.strip()]
    if unknown := [each for each in found if each not in SEVERITIES]:
        raise InputError(f"a severity is info, warning or critical, not {shown(unknown[0])}")
    return found


def _is_newer(fields: object) -> bool:
    """Every later schema keeps these fields, so that junk is not taken for one."""
    if not isinstance(fields, dict) or type(fields.get("schema")) is not int:
        return False
    texts = (fields.get(name) for name in ("id", "type", "status", "sensor", "ts"))
    return bool(fields["schema"] > SCHEMA) and all(isinstance(each, str) for each in texts)


def _finite(value: Any) -> float:
    """What is read must survive being written again."""
    if not math.isfinite(number := float(value)):
        raise ValueError("a number is not finite")
    return number


def _count(value: Any) -> int:
    if not abs(count := int(value)) < 2**62:
        raise ValueError("a count is out of range")
    return count


def _feature(value: Any) -> float:
    if not abs(float(value)) < 1e3:
        raise ValueError("a feature is out of range")
    return float(value)


def _points(pairs: Iterable[tuple[Any, Any]]) -> list[tuple[int, float]]:
    return [(parse_time(ts), _finite(value)) for ts, value in pairs]


def _signature(fields: dict[str, Any]) -> Signature:
    limit, trigger, below, above, least = (
        _finite(fields[each]) for each in Signature._fields[2:-1]
    )
    family, signal, readings = str(fields["family"]), str(fields["signal"]), fields["readings"]
    return Signature(family, signal, limit, trigger, below, above, least, _count(readings))


@dataclass(slots=True, kw_only=True)  # A frozen one takes four times as long to make.
class Alert:
    """Times are microseconds since 1970. docs/messages.md says what each field means."""

    type: str
    status: str
    sensor: str
    kind: str
    group: str
    ts: int
    opened: int
    value: float
    reason: str
    score: float = 1.0
    expected: tuple[float, float] | None = None
    neighbourhood: str = ""
    forest: tuple[str, int] = ("", 0)
    features: dict[str, float] = field(default_factory=dict)
    drivers: list[str] = field(default_factory=list)
    extent: tuple[list[float], list[float]] | None = None
    context: list[tuple[int, float]] = field(default_factory=list)
    episode: str = ""
    cause: str = ""
    ending: str = ""
    excursion: Excursion | None = None
    signature: Signature | None = None
    repeats: int | None = None
    basis: str = ""
    contributors: list[Contributor] = field(default_factory=list)
    nearest_shape: list[tuple[int, float]] = field(default_factory=list)
    severity: str = ""  # "" in an alert of a release that had none
    name: str = ""
    unit: str = ""
    # In place of `features` and `context`, in an alert that is only to be sent.
    _rendered: Rendered | None = field(default=None, repr=False, compare=False)

    def __post_init__(self) -> None:
        self.episode = self.episode or self.id
        if self.type == ANOMALY:
            self.basis = self.basis or CHANGE
        elif self.type == SILENCE:
            self.cause = self.cause or STOPPED

    @property
    def id(self) -> str:
        return alert_id(self.sensor, self.type, self.opened)

    @property
    def title(self) -> str:
        return self.name or self.sensor

    def to_dict(self) -> dict[str, Any]:
        low, high = self.expected or (None, None)
        return {
            "schema": SCHEMA,
            "id": self.id,
            "episode": self.episode,
            "type": self.type,
            "cause": self.cause or None,
            "status": self.status,
            "basis": self.basis or None,
            "repeats": self.repeats,
            "ending": self.ending or None,
            "severity": self.severity or None,
            "sensor": self.sensor,
            "name": self.name or None,
            "unit": self.unit or None,
            "kind": self.kind,
            "group": self.group,
            "ts": format_time(self.ts),
            "opened": format_time(self.opened),
            "value": self.value,
            "score": self.score,
            "expected": {"low": low, "high": high},
            "reason": self.reason,
            "contributors": [each._asdict() for each in self.contributors],
            "neighbourhood": self.neighbourhood,
            "forest": {"id": self.forest[0], "version": self.forest[1]},
            "features": self.features,
            "drivers": self.drivers,
            "extent": self.extent and {"low": self.extent[0], "high": self.extent[1]},
            "excursion": self.excursion and self.excursion._asdict(),
            "signature": self.signature and self.signature._asdict(),
            "context": [[format_time(ts), value] for ts, value in self.context],
            "nearest_shape": [[format_time(ts), value] for ts, value in self.nearest_shape],
        }

    def to_json(self) -> bytes:
        fields = self.to_dict()
        if self._rendered:
            fields["features"], fields["context"] = self._rendered
        return orjson.dumps(fields)

    @classmethod
    def from_json(cls, data: bytes) -> Self:
        """Raises MessageError for anything that is not an alert."""
        fields = parse_json(data)
        if _is_newer(fields):
            raise MessageError(
                NEWER_SCHEMA,
                f"an alert has schema {fields['schema']}, and this release reads {SCHEMA}; "
                "upgrade Sapwood",
            )
        try:
            if fields["schema"] != SCHEMA:
                raise ValueError(f"schema {fields['schema']} is unknown")
            texts = ("type", "status", "sensor", "kind", "group", "reason", "neighbourhood")
            later_texts = ("episode", "cause", "ending", "basis", "severity", "name", "unit")
            low = fields["expected"]["low"]
            high = fields["expected"]["high"]
            extent = fields["extent"]
            return cls(
                ts=parse_time(fields["ts"]),
                opened=parse_time(fields["opened"]),
                value=_finite(fields["value"]),
                score=_finite(fields["score"]),
                expected=None if low is None or high is None else (_finite(low), _finite(high)),
                forest=(str(fields["forest"]["id"]), _count(fields["forest"]["version"])),
                features={name: _feature(value) for name, value in fields["features"].items()},
                drivers=list(map(str, fields["drivers"])),
                extent=(list(map(_feature, extent["low"])), list(map(_feature, extent["high"])))
                if extent
                else None,
                context=_points(fields["context"]),
                nearest_shape=_points(fields.get("nearest_shape") or ()),
                excursion=Excursion(
                    _finite(went["below"]), _finite(went["above"]), _count(went["readings"])
                )
                if (went := fields.get("excursion"))
                else None,
                signature=_signature(fields["signature"]) if fields.get("signature") else None,
                repeats=_count(fields["repeats"]) if fields.get("repeats") else None,
                contributors=[
                    Contributor(
                        str(each["sensor"]),
                        *(_finite(each[name]) for name in Contributor._fields[1:]),
                    )
                    for each in fields.get("contributors") or ()
                ],
                _rendered=None,
                **{name: str(fields[name]) for name in texts},
                **{name: str(fields.get(name) or "") for name in later_texts},
            )
        except (LookupError, TypeError, ValueError, AttributeError, OverflowError) as error:
            raise MessageError("not_an_alert", f"not a Sapwood alert: {error!r}") from None
