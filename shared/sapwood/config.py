"""How sensors are judged. The fleet and the backtest take the same Config."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from sapwood.errors import InputError
from sapwood.features.feature_sets import FEATURE_SETS
from sapwood.messages.zones import zone_named
from sapwood.sensors.record import DEFAULT_SHAPES

DETECTORS = (
    "evolutionary",
    "extended",
    "online",
    "asd",
    "asd-adwin",
    "half-space",
    "wu",
    "tillenburg",
)
GROUPINGS = ("profile", "site")
SENSITIVITY_RANGE = (0.1, 100.0)
MOST_SHAPES = 480  # so that a page of sensors fits in one Kafka record


def _one_of(name: str, value: str, choices: Iterable[str]) -> None:
    if value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}")


@dataclass(frozen=True, kw_only=True)
class Config:
    """docs/settings.md explains each field. Raises InputError for a wrong one."""

    sensitivity: float = 1.0  # false alerts in 10,000 readings of healthy sensors, at most
    kind_sensitivity: Mapping[str, float] = field(default_factory=dict)
    detector: str = "evolutionary"
    kind_detector: Mapping[str, str] = field(default_factory=dict)
    features: str = "multiscale"
    grouping: str = "profile"
    min_silence_seconds: float = 10.0
    forget_after_days: float = 30.0
    label_half_life_days: float = 180.0
    max_neighbourhoods: int = 1000
    timezone: str = "UTC"
    hold_hours: float = 24.0
    missing: tuple[float, ...] = ()  # numbers that stand for no reading
    shapes: int = DEFAULT_SHAPES

    def __post_init__(self) -> None:
        least, most = SENSITIVITY_RANGE
        for rate in (self.sensitivity, *self.kind_sensitivity.values()):
            if not least <= rate <= most:
                raise InputError(
                    f"sensitivity is false alerts per 10,000 readings, from {least:g} to "
                    f"{most:g}, not {rate:g}"
                )
        for detector in (self.detector, *self.kind_detector.values()):
            _one_of("detector", detector, DETECTORS)
        _one_of("features", self.features, FEATURE_SETS)
        zone_named(self.timezone)
        _one_of("grouping", self.grouping, GROUPINGS)
        if not all(map(math.isfinite, self.missing)):
            raise InputError("missing must be a list of finite numbers")
        if not 0 <= self.hold_hours <= 1e6:
            raise InputError(f"hold_hours must be from 0 to 1e6, not {self.hold_hours}")
        if not 0 <= self.shapes <= MOST_SHAPES:
            raise InputError(f"shapes must be from 0 to {MOST_SHAPES}, not {self.shapes}")
        for name in (
            "min_silence_seconds",
            "forget_after_days",
            "label_half_life_days",
            "max_neighbourhoods",
        ):
            if not 0 < getattr(self, name) <= 1e6:
                raise InputError(
                    f"{name} must be above 0 and at most 1e6, not {getattr(self, name)}"
                )

    def sensitivity_of(self, kind: str) -> float:
        return self.kind_sensitivity.get(kind, self.sensitivity)

    def detector_of(self, kind: str) -> str:
        return self.kind_detector.get(kind, self.detector)
