"""A machine's readings as rows, with each sensor's level in a column."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import DTypeLike

from sapwood import envelope
from sapwood.arrays import Array, Flags, Floats, Ints
from sapwood.baselines import columns
from sapwood.baselines.columns import COLUMN, Column
from sapwood.decision.known_names import nearest
from sapwood.errors import InputError
from sapwood.features.observed import LARGEST_VALUE
from sapwood.jit import kernel, step
from sapwood.messages.recording import Recording
from sapwood.messages.times import EARLIEST, format_time

FORMAT_VERSION = 1
FEWEST_ROWS, MOST_SENSORS = 30, 1000
MOST_CELLS = 1_000_000  # that are fitted on, so that they fit in one Kafka record
RUN = 128  # Rows are left out in runs, since limits depend on how one row follows another.
RUNS = 16
MEMBERS_FROM, MEMBER_SPAN = -(2**61), 2**50  # microseconds
Stretch = tuple[int, int]  # both ends included
_KIND = "sample of healthy rows"
_TYPES: dict[str, DTypeLike] = {
    "columns": COLUMN,
    "times": "<i8",
    "origins": "<f8",
    "offsets": "<f4",
}


class Declared(msgspec.Struct, frozen=True):
    """`period` is the time from one row to the next. `left_out` had too few healthy readings.

    No row of `kept` is left out as faulty. `modes` are the stretches that verdicts added.
    A class has the real healthy stretches of its `members`, and its own are as `classes` says.
    """

    group: str
    sensors: list[str]
    period: int
    stretches: list[Stretch]
    rows: int
    left_out: list[str] = []
    kept: list[Stretch] = []
    modes: list[Stretch] = []
    members: dict[str, list[Stretch]] = {}

    def member_at(self, times: Ints) -> Ints:
        """A place in `members`. A time that is no member's gives their count."""
        return np.minimum((times - MEMBERS_FROM) // MEMBER_SPAN, len(self.members))


def within(times: Ints, stretches: Sequence[Stretch]) -> Flags:
    """The stretches are in order, and do not overlap."""
    starts, ends = np.array([*stretches, (2**62, 2**62)]).T
    return starts[ends.searchsorted(times)] <= times


def merged(stretches: Collection[Stretch], without: Collection[Stretch] = ()) -> list[Stretch]:
    """In order, and without overlaps. Raises InputError for one that is reversed."""
    found: list[Stretch] = []
    for start, end in sorted((int(a), int(b)) for a, b in stretches):
        if start >= end:
            raise InputError(
                f"the healthy stretch from {format_time(start)} until {format_time(end)} does not "
                "end after it starts"
            )
        if found and start <= found[-1][1]:
            start, end = found[-1][0], max(end, found.pop()[1])
        found.append((start, end))
    for first, last in without:
        halves = (((a, min(b, first - 1)), (max(a, last + 1), b)) for a, b in found)
        found = [(a, b) for pair in halves for a, b in pair if a < b]
    return found


class HealthyRows(NamedTuple):
    """A row's level is `origins` + `offsets`, and NaN where its sensor had no reading."""

    declared: Declared
    columns: Array
    times: Ints
    origins: Floats
    offsets: Array

    @property
    def levels(self) -> Floats:
        return np.asarray(self.origins + self.offsets)

    def only(self, rows: Array) -> "HealthyRows":
        return self._replace(times=self.times[rows], offsets=self.offsets[rows])

    def thinned(self, cells: int, fewest: int = 0) -> "HealthyRows":
        """Evenly spread runs of rows, as long as may be, for the sake of their running means."""
        most = max(cells // len(self.columns), fewest, RUN)
        share, runs = most / len(self.times), np.arange(len(self.times)) // max(most // RUNS, RUN)
        is_drawn = np.ceil((runs + 1) * share) > np.ceil(runs * share)
        is_taught = within(self.times, self.declared.modes)
        return self.only(is_drawn | (is_taught & (np.cumsum(is_taught[::-1])[::-1] <= most)))

    def without(self, faults: Collection[Stretch]) -> "HealthyRows":
        stretches = merged(self.declared.stretches, faults)
        kept = self.only(within(self.times, stretches))
        rows = self.declared.rows * len(kept.times) // len(self.times)
        _require_rows(self.declared.group, len(kept.times))
        modes = merged(self.declared.modes, faults)
        declared = msgspec.structs.replace(
            self.declared, stretches=stretches, rows=rows, modes=modes
        )
        return kept._replace(declared=declared)

    def joined(self, more: "HealthyRows") -> "HealthyRows":
        """`more` were aligned like these, and replace them where their stretches overlap."""
        own = self.only(~within(self.times, more.declared.stretches))
        declared = msgspec.structs.replace(
            self.declared,
            stretches=merged([*self.declared.stretches, *more.declared.stretches]),
            kept=merged([*self.declared.kept, *more.declared.kept]),
            modes=merged([*self.declared.modes, *more.declared.modes]),
            rows=self.declared.rows * len(own.times) // len(self.times) + more.declared.rows,
        )
        times, described = np.append(own.times, more.times), self.columns.copy()
        described["wait"] = np.maximum(described["wait"], more.columns["wait"])
        offsets = np.vstack([own.offsets, (more.levels - self.origins).astype(np.float32)])
        both = HealthyRows(declared, described, times, self.origins, offsets)
        return both.only(np.argsort(times, kind="stable"))

    def to_bytes(self) -> bytes:
        arrays = dict(zip(_TYPES, self[1:], strict=True))
        return envelope.pack(_KIND, FORMAT_VERSION, msgspec.to_builtins(self.declared), arrays)

    @classmethod
    def from_bytes(cls, data: bytes) -> "HealthyRows":
        meta, arrays = envelope.unpack(data, _KIND, FORMAT_VERSION, _TYPES)
        with envelope.reading(_KIND):
            found = cls(msgspec.convert(meta, Declared), *(arrays[name] for name in _TYPES))
            count, width = len(found.times), len(found.declared.sensors)
            fits = [each.shape for each in found[1:]] == [
                (width,),
                (count,),
                (width,),
                (count, width),
            ]
            is_sound = fits and width and count and found.declared.period > 0
            envelope.require(
                is_sound and (found.columns["resolution"] > 0).all(), _KIND, "a bad shape"
            )
            return found


@step
def begins_row(since: int, period: int, has_reported: bool) -> bool:
    """Whether a reading that comes so long after its row began belongs to the next."""
    return bool(abs(since) >= (period / 2 if has_reported else period))


@kernel
def _find_ends(which: Array, times: Ints, period: int, row_of: Ints, is_last: Flags) -> None:
    """Mark each row's last reading, as `watching.watch` finds them. `row_of` is by sensor."""
    row, began, count = 1, 0, 0
    for at in range(len(times)):
        if count and begins_row(times[at] - began, period, row_of[which[at]] == row):
            is_last[at - 1], row, count = True, row + 1, 0
        began = began if count else times[at]
        count, row_of[which[at]] = count + (row_of[which[at]] != row), row
        if count == len(row_of) or at == len(times) - 1:
            is_last[at], row, count = True, row + 1, 0


@kernel
def _levels(column: Column, times: Ints, values: Floats, period: int, out: Floats) -> None:
    for at in range(len(times)):
        periods = (times[at] - times[max(at - 1, 0)]) / period
        out[at] = columns.level_of(
            column.type, (column.turn, column.middle), values[at], values[max(at - 1, 0)], periods
        )


def _require_rows(group: str, count: int) -> None:
    if count < FEWEST_ROWS:
        raise InputError(
            f"{group} has {count or 'no'} rows of readings in its healthy stretches, and a "
            f"baseline needs at least {FEWEST_ROWS}"
        )


def _aligned(
    declared: Declared, described: Array, series: Sequence[tuple[Ints, Floats]]
) -> HealthyRows:
    """Fills in the columns' `wait`."""
    times = np.concatenate([own for own, _ in series])
    order = np.argsort(times, kind="stable")
    which = np.repeat(np.arange(len(series)), [len(own) for own, _ in series])[order]
    is_last = np.zeros(len(times), bool)
    _find_ends(which, times[order], declared.period, np.zeros(len(series), np.int64), is_last)
    row_times = np.unique(times[order][is_last])
    _require_rows(declared.group, len(row_times))
    levels = np.full((len(row_times), len(series)), np.nan)
    for at, (own, values) in enumerate(series):
        if len(own):
            _levels(described[at], own, values, declared.period, held := np.empty(len(own)))
            latest = own.searchsorted(row_times, "right") - 1
            ages, gap = row_times - own[latest], np.quantile(np.diff(own, prepend=own[0]), 0.9)
            # A sensor that reports only on change stands for long, and one that missed a row not.
            wait = max(1.5 * min(np.quantile(ages, 0.99), 4 * gap), declared.period / 2)
            levels[:, at] = np.where((latest >= 0) & (ages <= wait), held[latest], np.nan)
            described["wait"][at] = wait
    origins = np.array(
        [np.median(each[each == each]) if (each == each).any() else 0 for each in levels.T]
    )
    declared = msgspec.structs.replace(declared, rows=len(row_times))
    offsets = (levels - origins).astype(np.float32)
    return HealthyRows(declared, described, row_times, origins, offsets).thinned(MOST_CELLS)


def _healthy_series(
    recordings: Sequence[Recording], sensors: Collection[str], stretches: list[Stretch]
) -> dict[str, tuple[Ints, Floats]]:
    parts: dict[str, list[tuple[Ints, Floats]]] = {name: [] for name in sensors}
    for recording in recordings:
        is_wanted = any(names[0] in parts for names in recording.sensors)
        for (sensor, _, _), times, values in recording.series() if is_wanted else ():
            kept = within(times, stretches) & (np.abs(values) <= LARGEST_VALUE)
            parts.get(sensor, []).append((times[kept], values[kept]))
    found = {}
    for sensor, own in parts.items():
        times, values = map(np.concatenate, zip(*own, (np.zeros(0, int), np.zeros(0)), strict=True))
        times, firsts = np.unique(times, return_index=True)
        found[sensor] = times, values[firsts]
    return found


def members_of(recordings: Sequence[Recording], group: str) -> list[str]:
    """A sensor without a group is a machine by itself. Raises InputError if there is none."""
    names = {sensor: own or sensor for each in recordings for sensor, _, own in each.sensors}
    if not (members := sorted(sensor for sensor, own in names.items() if own == group)):
        raise InputError(f"there is no group {group!r}{nearest(group, set(names.values()))}")
    return members


def matching(name: str, sensors: Collection[str]) -> list[str]:
    """A sensor may be named without its group."""
    return [name] if name in sensors else [each for each in sensors if each.endswith(f"/{name}")]


def healthy_rows(
    recordings: Sequence[Recording], group: str, stretches: Collection[Stretch],
    inputs: Collection[str] = (), types: Mapping[str, str] = {}, keeps_all: bool = False,
) -> HealthyRows:  # fmt: skip
    """Raises InputError with the cause if no baseline can be fitted on them."""
    members, stretches = members_of(recordings, group), merged(stretches)
    if unknown := [name for name in inputs if not matching(name, members)]:
        raise InputError(f"{group} has no sensor {unknown[0]!r}{nearest(unknown[0], members)}")
    inputs = {each for name in inputs for each in matching(name, members)}
    found = _healthy_series(recordings, members, stretches)
    _require_rows(group, max(len(times) for times, _ in found.values()))
    if stretches[0][0] == EARLIEST:
        stretches[0] = (
            min(int(times[0]) for times, _ in found.values() if len(times)),
            stretches[0][1],
        )
    series = {name: own for name, own in found.items() if len(own[0]) >= FEWEST_ROWS / 3}
    if missing := sorted(inputs - series.keys()):
        raise InputError(f"the input {missing[0]!r} has too few readings in the healthy stretches")
    if not series.keys() - inputs:
        raise InputError(f"every sensor of {group} is an input, so there is nothing to judge")
    if len(series) > MOST_SENSORS:
        raise InputError(
            f"{group} has {len(series):,} sensors, and a baseline takes {MOST_SENSORS:,}"
        )
    described = np.zeros(len(series), COLUMN)
    for column, (name, (_, values)) in zip(
        described.view(np.recarray), series.items(), strict=True
    ):
        columns.describe(column, values, types.get(name, ""))
        column.is_input = name in inputs
    gaps = sorted(np.median(np.diff(times)) for times, _ in series.values())
    period = max(int(gaps[(len(gaps) - 1) // 2]), 1)
    declared = Declared(
        group, list(series), period, stretches, 0, sorted(found.keys() - series.keys()),
        stretches * keeps_all,
    )  # fmt: skip
    return _aligned(declared, described, list(series.values()))


def more_rows(
    like: HealthyRows, recordings: Sequence[Recording], stretches: Collection[Stretch]
) -> HealthyRows:
    """Further healthy rows, in the columns of an existing baseline. A stretch that was already
    declared is meant as it is, so its rows that were left out as faulty are put back."""
    stretches = merged(stretches)
    kept = [each for each in stretches if not merged([each], like.declared.stretches)]
    declared = msgspec.structs.replace(like.declared, stretches=stretches, kept=kept, modes=[])
    series = _healthy_series(recordings, declared.sensors, declared.stretches)
    _require_rows(declared.group, max(len(times) for times, _ in series.values()))
    return _aligned(declared, like.columns.copy(), list(series.values()))
