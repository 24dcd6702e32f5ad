"""A baseline: one published version of what is healthy for a machine."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self
from urllib.parse import quote, unquote

import msgspec
import numpy as np
from numpy.typing import DTypeLike

from sapwood import envelope
from sapwood.arrays import Array, Ints, Rows
from sapwood.baselines import fitting
from sapwood.baselines.predictor import PREDICTOR, predictions
from sapwood.baselines.rows import Declared, HealthyRows, healthy_rows
from sapwood.baselines.signals import GAUGE, LEVEL, RESIDUAL, SIGNALS
from sapwood.baselines.tuning import TUNING, Tuning
from sapwood.errors import InputError
from sapwood.messages.recording import Recording
from sapwood.messages.times import SECOND, microseconds
from sapwood.messages.wording import duration
from sapwood.sensors.registry import name_hashes

FORMAT_VERSION = 1
PREFIX = "baseline:"
SAMPLE_CELLS, FEWEST_SAMPLED = 50_000, 1024  # kept, so that it can be fitted again
SHORT_ROWS, DRIFTING = 1000, 0.8  # rows; a correlation with time
_KIND = "baseline"
_TYPES: dict[str, DTypeLike] = {
    "gauges": GAUGE,
    "predictors": PREDICTOR,
    "examples": "<f4",
    "sample": "u1",
}


def name_of(group: str) -> str:
    """Under which the group's baseline is published."""
    return PREFIX + quote(group, safe="")


def group_of(name: str) -> str | None:
    return unquote(name.removeprefix(PREFIX)) if name.startswith(PREFIX) else None


class Adjustment(msgspec.Struct, frozen=True):
    """What a verdict on the stretch from `start` to `end` taught. `limits` are each a sensor, a
    signal, a side and a distance: the least after "not real", and the most after "real"."""

    target: str
    is_real: bool
    start: int
    end: int
    limits: list[tuple[str, int, int, float]] = []


class _Header(msgspec.Struct):
    version: int
    declared: Declared
    warnings: list[str]
    about: dict[str, Any]
    adjustments: list[Adjustment] = msgspec.field(name="lessons")


def _warnings(rows: HealthyRows) -> list[str]:
    declared, found = rows.declared, []
    if declared.rows < SHORT_ROWS:
        length = duration(declared.rows * declared.period / SECOND)
        found.append(
            f"The healthy stretch is short: {declared.rows:,} rows, or {length}. A season or a "
            "mode that it lacks will look like a fault"
        )
    levels, times = np.nan_to_num(rows.offsets).astype(float), rows.times - rows.times.mean()
    trends = np.abs(times @ levels) / np.maximum(
        len(times) * times.std() * levels.std(axis=0), 1e-30
    )
    if slow := np.array(declared.sensors)[trends > DRIFTING].tolist():
        found.append(
            f"The healthy stretch is too short for {_listed(slow)}, which only drifted in it. "
            "Their limits are wide"
        )
    if declared.left_out:
        found.append(f"Left out for too few healthy readings: {_listed(declared.left_out)}")
    return found


def _listed(names: list[str]) -> str:
    return ", ".join(names[:3]) + f" and {len(names) - 3:,} more" * (len(names) > 3)


@dataclass(kw_only=True, eq=False)
class Baseline:
    """What is healthy for one group of sensors. `warnings` were found when it was fitted."""

    declared: Declared
    gauges: Array  # as they were fitted, before `adjustments`
    predictors: Array
    examples: Rows  # a few healthy rows, as standard scores, for telling which sensor is to blame
    sample: bytes  # of its HealthyRows
    adjustments: list[Adjustment] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    version: int = 1
    about: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def fit(
        cls, recording: Recording | Any, healthy: Collection[tuple[Any, Any]],
        inputs: Collection[str] = (), group: str = "",
    ) -> Self:  # fmt: skip
        """`recording` may be a frame. `healthy` has each stretch's first and last time, as
        microseconds or datetimes. `group` chooses among several machines.

        Raises InputError with the cause if no baseline can be fitted.
        """
        if not isinstance(recording, Recording):
            recording = Recording.from_frame(recording)
        healthy = [(int(microseconds(a)), int(microseconds(b))) for a, b in healthy]
        machines = list(dict.fromkeys(own or sensor for sensor, _, own in recording.sensors))
        if not group and len(machines) > 1:
            raise InputError(
                f"the readings are of {len(machines):,} groups or lone sensors, such as "
                f"{machines[0]!r}; choose one with `group`, or give the frame a column 'group' "
                "that says which sensors are one machine"
            )
        return cls.of(healthy_rows([recording], group or machines[0], healthy, inputs))

    @classmethod
    def of(cls, rows: HealthyRows, tuning: Tuning = TUNING) -> Self:
        fitted = fitting.fit(rows, tuning)
        return cls(
            declared=rows.declared, gauges=fitted.gauges, predictors=fitted.predictors,
            examples=fitted.examples,
            sample=rows.thinned(SAMPLE_CELLS, FEWEST_SAMPLED).to_bytes(),
            warnings=_warnings(rows),
        )  # fmt: skip

    @property
    def group(self) -> str:
        return self.declared.group

    @property
    def id(self) -> str:
        return name_of(self.group)

    @property
    def inputs(self) -> list[str]:
        return [self.declared.sensors[at] for at in np.flatnonzero(self.gauges["is_input"])]

    @cached_property
    def hashes(self) -> Array:
        return name_hashes(self.declared.sensors)

    @cached_property
    def healthy(self) -> Ints:
        return np.array(self.declared.stretches, np.int64)

    @cached_property
    def errors(self) -> Rows:
        """How far each sensor's standard score is from what the others predict."""
        predicted = np.column_stack([predictions(each, self.examples) for each in self.predictors])
        least = self.gauges["resolution"] / self.gauges["scale"] / 2
        errors = np.sqrt(((self.examples - predicted) ** 2).mean(axis=0))
        return np.asarray(np.maximum(errors, np.maximum(least, 1e-6)), np.float32)

    @cached_property
    def taught(self) -> Array:
        """The gauges after the adjustments. A "real" outranks a "not real"."""
        gauges, places = (
            self.gauges.copy(),
            {name: at for at, name in enumerate(self.declared.sensors)},
        )
        limits = gauges["limits"]
        for adjustment in sorted(self.adjustments, key=lambda each: each.is_real):
            for sensor, signal, side, distance in adjustment.limits:
                if sensor in places and not gauges["is_input"][places[sensor]]:
                    at = places[sensor], signal, side
                    tightest = max(distance, gauges["reached"][at])
                    limits[at] = (
                        min(limits[at], tightest)
                        if adjustment.is_real
                        else max(limits[at], distance)
                    )
        # Or the means could not tell a long, large fault from one that was long and one that was
        # large.
        widened = np.where(limits > self.gauges["limits"], limits, 0)[:, (RESIDUAL, LEVEL)]
        gauges["clips"] = np.maximum(gauges["clips"], widened.max(axis=2))
        return gauges

    @cached_property
    def fitted_limits(self) -> Rows:
        """The tightest on each residual whose limits have been widened, and else infinite."""
        fitted, taught = (each["limits"][:, :LEVEL] for each in (self.gauges, self.taught))
        is_widened = (taught > fitted).any(axis=(1, 2))
        return np.where(is_widened, fitted.min(axis=(1, 2)), np.inf).astype(np.float32)

    def moved_to(self, group: str) -> "Baseline":
        """For a machine of the same build, whose sensors' names begin with its group too."""
        if odd := [each for each in self.declared.sensors if not each.startswith(self.group)]:
            raise InputError(
                f"{odd[0]!r} is not named after its group, so it has no name in {group}"
            )
        sensors = [group + each.removeprefix(self.group) for each in self.declared.sensors]
        declared = msgspec.structs.replace(self.declared, group=group, sensors=sensors)
        sample = HealthyRows.from_bytes(self.sample)._replace(declared=declared).to_bytes()
        return replace(self, declared=declared, sample=sample, adjustments=[])

    def to_bytes(self) -> bytes:
        header = _Header(self.version, self.declared, self.warnings, self.about, self.adjustments)
        parts: tuple[Array, ...] = (
            self.gauges,
            self.predictors,
            self.examples,
            np.frombuffer(self.sample, np.uint8),
        )
        arrays = dict(zip(_TYPES, parts, strict=True))
        return envelope.pack(
            _KIND, FORMAT_VERSION, msgspec.to_builtins(header), arrays, squeeze=False
        )

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """Checks every index, since kernels check none. Raises FormatError."""
        meta, arrays = envelope.unpack(data, _KIND, FORMAT_VERSION, _TYPES)
        with envelope.reading(_KIND):
            header = msgspec.convert(meta, _Header)
            gauges, predictors, declared = arrays["gauges"], arrays["predictors"], header.declared
            count = len(set(declared.sensors))
            checks = (
                gauges.shape == predictors.shape == (count,) == (len(declared.sensors),),
                max(predictors["partners"].max(), predictors["splits"].max()) < count,
                arrays["examples"].shape[1:] == (count,) and len(arrays["examples"]) > 0,
                declared.period > 0 and len(declared.stretches) > 0,
                (gauges["scale"] > 0).all() and (gauges["noise"] > 0).all(),
                all(
                    0 <= signal < len(SIGNALS) and side in (0, 1)
                    for adjustment in header.adjustments
                    for _, signal, side, _ in adjustment.limits
                ),
            )
            envelope.require(all(checks), _KIND, "its parts do not fit")
            return cls(
                gauges=gauges,
                predictors=predictors,
                examples=arrays["examples"],
                sample=arrays["sample"].tobytes(),
                **msgspec.structs.asdict(header),
            )
