"""A baseline: one published version of what is healthy for a machine."""

import zlib
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self
from urllib.parse import quote, unquote

import msgspec
import numpy as np

from sapwood import envelope, records
from sapwood.arrays import Array, Ints, Rows
from sapwood.baselines import course, fitting, time_left, version_1
from sapwood.baselines.adjustments import Adjustment, adjusted
from sapwood.baselines.classes import class_rows
from sapwood.baselines.course import Failure
from sapwood.baselines.lags import LAG_SPANS
from sapwood.baselines.predictor import PARTNERS, PREDICTOR
from sapwood.baselines.rows import MEMBER_SPAN, MEMBERS_FROM, Declared, HealthyRows, healthy_rows
from sapwood.baselines.screening import Faulty
from sapwood.baselines.signals import GAUGE, SIGNALS
from sapwood.baselines.time_left import FEWEST_FAILURES, TimeLeft
from sapwood.baselines.tuning import TUNING, Tuning
from sapwood.errors import InputError
from sapwood.messages.recording import Recording
from sapwood.messages.times import SECOND, microseconds
from sapwood.messages.wording import counted, duration
from sapwood.sensors.registry import name_hashes

FORMAT_VERSION = 2
PREFIX, CLASS_PREFIX = "baseline:", "class:"
SAMPLE_CELLS, FEWEST_SAMPLED = 50_000, 1024  # kept, so that it can be fitted again
SHORT_ROWS, DRIFTING = 1000, 0.8  # rows; a correlation with time
FEW_MEMBERS = 5
_KIND = "baseline"
_RECORDS = {"gauges": GAUGE, "predictors": PREDICTOR}
_TYPES = {**dict.fromkeys(_RECORDS, "u1"), "examples": "<f4", "sample": "u1"}


def name_of(group: str) -> str:
    """Under which the group's baseline is published."""
    return PREFIX + quote(group, safe="")


def name_of_class(name: str) -> str:
    return CLASS_PREFIX + quote(name, safe="")


def is_baseline(name: str) -> bool:
    """Of a name under which something is published."""
    return name.startswith((PREFIX, CLASS_PREFIX))


def title_of(name: str) -> str:
    own = unquote(name.partition(":")[2])
    return f"the class {own}" if name.startswith(CLASS_PREFIX) else f"the baseline of {own}"


class Assignment(NamedTuple):
    """The version that judges a machine. It is small, so that an engine can hold thousands.

    A member of a class has `names`: of its sensors that are not called GROUP/NAME.
    """

    published: "Baseline"
    group: str
    names: Mapping[str, str] | None = None

    @property
    def baseline(self) -> "Baseline":
        published, group, names = self
        return published if names is None else published.for_member(group, names)


class _Header(msgspec.Struct):
    version: int
    declared: Declared
    warnings: list[str]
    about: dict[str, Any]
    adjustments: list[Adjustment]
    faulty: list[Faulty] = []
    failures: course.Listed = []


def _warnings(rows: HealthyRows) -> list[str]:
    declared, found = rows.declared, []
    if declared.rows < SHORT_ROWS // (1 + bool(declared.members)):
        length = duration(declared.rows * declared.period / SECOND)
        found.append(
            f"The healthy stretch is short: {declared.rows:,} rows, or {length}. A season or a "
            "mode that it lacks will look like a fault"
        )
    levels, times = np.nan_to_num(rows.offsets).astype(float), rows.times - rows.times.mean()
    trends = np.abs(times @ levels) / np.maximum(
        len(times) * times.std() * levels.std(axis=0), 1e-30
    )
    if 0 < len(declared.members) < FEW_MEMBERS:
        found.append(
            f"It has the healthy rows of only {counted(len(declared.members), 'member')}, so a new "
            "member's limits are wide at first"
        )
    if slow := np.array(declared.sensors)[(trends > DRIFTING) & (not declared.members)].tolist():
        found.append(
            f"The healthy stretch is too short for {_listed(slow)}, which only drifted in it. "
            "Their limits are wide"
        )
    if declared.left_out:
        found.append(f"Left out for too few healthy readings: {_listed(declared.left_out)}")
    return found


def _in_real_time(faulty: list[Faulty], declared: Declared) -> list[Faulty]:
    members, found = list(declared.members.items()), []
    for each in faulty:
        if (at := int(declared.member_at(np.array([each.start]))[0])) < len(members):
            group, shift = members[at][0], members[at][1][0][0] - MEMBERS_FROM - at * MEMBER_SPAN
            each = Faulty(f"{group}/{each.sensor}", each.start + shift, each.end + shift)
        found.append(each)
    return found


def _listed(names: list[str]) -> str:
    return ", ".join(names[:3]) + f" and {len(names) - 3:,} more" * (len(names) > 3)


@dataclass(kw_only=True, eq=False)
class Baseline:
    """What is healthy for one group of sensors, or for a class of like ones. `warnings` were
    found when it was fitted. A member of a class is judged by a view of it, which is `of_class`.
    """

    declared: Declared
    gauges: Array  # as they were fitted, before `adjustments`
    predictors: Array
    examples: Rows  # a few healthy rows, as standard scores, for telling which sensor is to blame
    sample: bytes  # of its HealthyRows
    adjustments: list[Adjustment] = field(default_factory=list)
    faulty: list[Faulty] = field(default_factory=list)  # healthy rows that the fit left out
    warnings: list[str] = field(default_factory=list)
    failures: list[Failure] = field(default_factory=list)  # of a class's members
    of_class: "Baseline | None" = None
    version: int = 1
    about: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def fit(
        cls, recording: Recording | Any, healthy: Collection[tuple[Any, Any]],
        inputs: Collection[str] = (), group: str = "", keep_all: bool = False,
    ) -> Self:  # fmt: skip
        """`recording` may be a frame. `healthy` has each stretch's first and last time, as
        microseconds or datetimes. `group` chooses among several machines. Rows that the rest of
        the stretches call faulty are left out, and listed in `faulty`, unless you `keep_all`.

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
        return cls.of(
            healthy_rows([recording], group or machines[0], healthy, inputs, {}, keep_all)
        )

    @classmethod
    def fit_class(
        cls, name: str, recordings: Sequence[Recording] | Any,
        healthy: Mapping[str, Collection[tuple[Any, Any]]], inputs: Collection[str] = (),
        keep_all: bool = False,
    ) -> Self:  # fmt: skip
        """One baseline for all machines of a type. `recordings` may be one long frame with a column
        `group`. `healthy` has the stretches of any of them, by group. `inputs` are named without
        their group."""
        if not isinstance(recordings, Sequence):
            is_one = isinstance(recordings, Recording)
            recordings = [recordings if is_one else Recording.from_frame(recordings)]
        stretches = {
            group: [(int(microseconds(a)), int(microseconds(b))) for a, b in own]
            for group, own in healthy.items()
        }
        return cls.of(class_rows(recordings, name, stretches, inputs, {}, keep_all))

    @classmethod
    def of(cls, rows: HealthyRows, tuning: Tuning = TUNING) -> Self:
        fitted = fitting.fit(rows, tuning)
        return cls(
            declared=rows.declared, gauges=fitted.gauges, predictors=fitted.predictors,
            examples=fitted.examples, faulty=_in_real_time(fitted.faulty, rows.declared),
            sample=rows.thinned(SAMPLE_CELLS, FEWEST_SAMPLED).to_bytes(),
            warnings=_warnings(rows),
        )  # fmt: skip

    @property
    def group(self) -> str:
        return self.declared.group

    @property
    def id(self) -> str:
        own = self.of_class or self
        return name_of_class(own.group) if own.is_class else name_of(own.group)

    @property
    def is_class(self) -> bool:
        return bool(self.declared.members)

    def for_member(self, group: str, sensors: Mapping[str, str]) -> "Baseline":
        """`sensors` has those that it is known to have, by their names in the class."""
        declared = msgspec.structs.replace(
            self.declared, group=group, stretches=self.declared.members.get(group, []), members={},
            sensors=[sensors.get(each, f"{group}/{each}") for each in self.declared.sensors],
        )  # fmt: skip
        faulty = [each for each in self.faulty if each.sensor.startswith(f"{group}/")]
        return replace(self, declared=declared, faulty=faulty, of_class=self)

    def assigned_to(self, group: str, sensors: Mapping[str, str]) -> Assignment:
        """As `for_member`."""
        names = {
            each: sensors[each]
            for each in self.declared.sensors
            if each in sensors and sensors[each] != f"{group}/{each}"
        }
        return Assignment(self, group, names)

    @property
    def assignment(self) -> Assignment:
        if not (own := self.of_class):
            return Assignment(self, self.group)
        sensors = zip(own.declared.sensors, self.declared.sensors, strict=True)
        return own.assigned_to(self.group, dict(sensors))

    @property
    def machine_class(self) -> str:
        """Of the machine that it judges, if that is a member."""
        return self.of_class.group if self.of_class else ""

    @cached_property
    def checksum(self) -> int:
        """The same for all versions that predict alike."""
        if self.of_class:
            return self.of_class.checksum
        parts = (self.gauges["centre"], self.gauges["scale"], self.gauges["noise"])
        return zlib.crc32(b"".join(each.tobytes() for each in parts))

    def with_failures(self, failures: Collection[Failure], sensors: Sequence[str]) -> Self:
        """For a class. `sensors` are those of their courses."""
        moved = (
            each._replace(course=each.course.moved(sensors, self.declared.sensors))
            for each in failures
        )
        known = {each[:2]: each for each in (*moved, *self.failures)}
        return replace(self, failures=time_left.usable(known.values()))

    @cached_property
    def time_left(self) -> TimeLeft | None:
        """For a class that has enough failures. It takes up to a second, the first time."""
        return TimeLeft(self.failures) if len(self.failures) >= FEWEST_FAILURES else None

    @property
    def inputs(self) -> list[str]:
        return [self.declared.sensors[at] for at in np.flatnonzero(self.gauges["is_input"])]

    @cached_property
    def hashes(self) -> Array:
        return name_hashes(self.declared.sensors)

    @cached_property
    def healthy(self) -> Ints:
        return np.array(self.declared.stretches, np.int64).reshape(-1, 2)

    @cached_property
    def taught(self) -> Array:
        """The gauges after the adjustments."""
        if self.of_class:
            return self.of_class.taught
        return adjusted(self.gauges, self.declared.sensors, self.adjustments)

    def moved_to(self, group: str) -> "Baseline":
        """For a machine of the same build, whose sensors' names begin with its group too."""
        if self.is_class:
            raise InputError(f"it is the class {self.group}, whose members the catalog names")
        if odd := [each for each in self.declared.sensors if not each.startswith(self.group)]:
            raise InputError(
                f"{odd[0]!r} is not named after its group, so it has no name in {group}"
            )
        sensors = [group + each.removeprefix(self.group) for each in self.declared.sensors]
        declared = msgspec.structs.replace(self.declared, group=group, sensors=sensors)
        sample = HealthyRows.from_bytes(self.sample)._replace(declared=declared).to_bytes()
        return replace(self, declared=declared, sample=sample, adjustments=[], faulty=[])

    def to_bytes(self) -> bytes:
        failures, courses = course.packed(self.failures)
        header = _Header(
            self.version, self.declared, self.warnings, self.about, self.adjustments, self.faulty,
            failures,
        )  # fmt: skip
        layouts = {name: records.describe(each) for name, each in _RECORDS.items()}
        arrays: dict[str, Array] = {
            name: records.as_bytes(getattr(self, name)) for name in _RECORDS
        }
        arrays |= {"examples": self.examples, "sample": np.frombuffer(self.sample, np.uint8)}
        arrays |= courses
        meta = msgspec.to_builtins(header) | msgspec.to_builtins(layouts)
        return envelope.pack(_KIND, FORMAT_VERSION, meta, arrays, squeeze=False)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """Checks every index, since kernels check none. Raises FormatError."""
        is_first = envelope.version_of(data) == 1
        types = _TYPES | (version_1.BASELINE_TYPES if is_first else course.TYPES)
        meta, arrays = envelope.unpack(data, _KIND, FORMAT_VERSION, types)
        with envelope.reading(_KIND):
            gauges, predictors = version_1.converted_baseline(meta, arrays) if is_first else (
                records.opened(arrays[name], meta[name], each, _KIND)
                for name, each in _RECORDS.items()
            )  # fmt: skip
            header = msgspec.convert(meta, _Header)
            declared = header.declared
            count = len(set(declared.sensors))
            checks = (
                gauges.shape == (count,) == (len(declared.sensors),),
                predictors.shape in ((count,), (2 * count,)),
                max(predictors["partners"].max(), predictors["splits"].max())
                < count * (1 + len(LAG_SPANS)),
                predictors["count"].max() <= PARTNERS,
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
            fields = msgspec.structs.asdict(header)
            fields["failures"] = [] if is_first else course.unpacked(header.failures, arrays, count)
            return cls(
                gauges=gauges,
                predictors=predictors,
                examples=arrays["examples"],
                sample=arrays["sample"].tobytes(),
                **fields,
            )
