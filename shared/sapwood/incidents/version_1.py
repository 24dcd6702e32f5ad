"""Folding one sensor's readings into incidents: one opening and one end for each fault."""

from dataclasses import dataclass, field
from typing import NamedTuple

import msgspec

from sapwood import envelope
from sapwood.decision.weighing import STAYS_OPEN

FORMAT_VERSION = 2
CALM_READINGS = 12  # of no evidence, which end an incident
DISTINCT_AFTER = 4  # readings without a sharp excursion, after which one may be a new fault
DISTINCT_SHARE = 0.75  # of the incident's sharpest, which the new fault must reach
AFTERMATH = 200  # readings in which the slow features are still an echo of the last fault
RESTLESS = 0.55  # of the threshold; sharper readings are not the lull between two faults
OUTGROWS = 1.07  # the severity at which the slow signals of a spared incident open one after all
LONGEST = 2000  # readings

OPEN, EXCUSED, SPARED, ENDED = "open", "excused", "spared", "ended"


class Evidence(NamedTuple):
    """One reading, as an incident sees it. `number` counts its sensor's readings.

    `severity`, `untaught` and `sharp` are those of its `Severities`.
    """

    number: int
    severity: float
    untaught: float
    sharp: float
    features: list[float]


@dataclass(slots=True)
class Incident:
    """`opened` is a time. The fields that end in `_at` count the sensor's readings.

    A spared incident would have alerted but for verdicts. An excused one is under a rule, or
    inside what a version-1 model has `allowed`. An ended one is kept through its aftermath.
    """

    status: str
    opened: int
    opened_at: int = 0
    evident_at: int = 0
    sharp_at: int = 0
    sharpest: float = 0.0
    low: list[float] = field(default_factory=list)
    high: list[float] = field(default_factory=list)
    allowed: tuple[list[float], list[float]] | None = None

    def absorb(self, evidence: Evidence) -> None:
        """Count a reading as part of the incident."""
        number, severity, untaught, sharp, features = evidence
        if max(severity, untaught) > STAYS_OPEN:
            self.evident_at = number
            self.low = list(map(min, self.low or features, features))
            self.high = list(map(max, self.high or features, features))
        if sharp > RESTLESS:
            self.sharp_at, self.sharpest = number, max(self.sharpest, sharp)

    def is_over(self, number: int) -> bool:
        return not (
            0 <= number - self.evident_at < CALM_READINGS and number - self.opened_at < LONGEST
        )

    def is_forgotten(self, number: int) -> bool:
        return self.status == ENDED and not 0 <= number - self.evident_at < AFTERMATH

    def gives_way_to(self, evidence: Evidence) -> bool:
        """Whether a reading that is past the threshold is a fault of its own."""
        number, severity, _, sharp, features = evidence
        if self.status == SPARED and severity > 1:
            # The echo of a sharp oddity is no fault, however far it goes.
            return sharp > RESTLESS if self.sharpest > 1 else severity > OUTGROWS or sharp > 1
        if self.status == EXCUSED and self.allowed:
            return not all(
                low <= x <= high
                for low, x, high in zip(self.allowed[0], features, self.allowed[1], strict=False)
            )
        distinct = number - self.sharp_at > DISTINCT_AFTER
        if self.status == EXCUSED:  # by a rule, which does not cover this reading
            return sharp > 1 and (distinct or abs(features[0]) > 1)
        if self.status == ENDED:
            return sharp > 1 or self.is_forgotten(number)
        if number - self.sharp_at > CALM_READINGS and self.sharpest > 1:  # Only its echo is left.
            return sharp > 1
        return distinct and sharp > max(1.25, DISTINCT_SHARE * self.sharpest)

    def to_bytes(self) -> bytes:
        return msgspec.json.encode(_Stored(FORMAT_VERSION, self))

    @staticmethod
    def from_bytes(data: bytes) -> "Incident":
        return envelope.from_json(data, "incident", FORMAT_VERSION, _Stored).incident


class _Stored(msgspec.Struct):
    version: int
    incident: Incident
