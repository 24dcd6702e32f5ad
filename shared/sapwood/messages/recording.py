"""Recorded readings in arrays, as a file or a simulation gives them."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from sapwood.arrays import Array, Floats, Ints
from sapwood.errors import InputError
from sapwood.messages.fields import parse_name
from sapwood.messages.markers import is_marker
from sapwood.messages.reading import Batch, Reading, pack_names
from sapwood.messages.times import microseconds


@dataclass(eq=False)
class Recording:
    """Readings in the order in which they arrived.

    `sensors` lists (sensor, kind, group), and `which` gives each reading's place in that
    list. `times` are microseconds since 1970, and may be given as datetimes.
    """

    name: str
    sensors: list[tuple[str, str, str]]
    which: Array
    times: Ints
    values: Floats
    is_on_change: bool = field(default=False, kw_only=True)  # Its sensors report only so.
    units: dict[str, str] = field(default_factory=dict, kw_only=True)  # by sensor
    is_counted: bool = field(default=False, kw_only=True)  # Its times are cycles or running hours.

    def __post_init__(self) -> None:
        self.times = np.require(microseconds(self.times), np.int64, ["C", "W"])
        self.values = np.require(self.values, np.float64, ["C", "W"])
        if not self.times.shape == self.values.shape == self.which.shape == (len(self.times),):
            raise InputError(f"{self.name}: there must be one time and one sensor for each value")
        if not np.isfinite(self.values).all():
            raise InputError(f"{self.name}: a value is not a finite number")
        for sensor, kind, group in self.sensors:
            parse_name(sensor, "sensor")
            parse_name(kind, "kind", required=False)
            parse_name(group, "group", required=False)
        self._text, self._spans = pack_names(self.sensors)

    @classmethod
    def single(cls, sensor: str, times: Ints, values: Floats, kind: str = "") -> Self:
        return cls(sensor, [(sensor, kind, "")], np.zeros(len(times), np.int32), times, values)

    @classmethod
    def from_frame(
        cls, frame: Any, name: str = "frame", timezone: str = "UTC", sensor: str | None = None,
        missing: Collection[float] = (),
    ) -> Self:  # fmt: skip
        """From a pandas or Polars frame, wide or long. `timezone` is that of times that name none.

        A wide frame is the group `name`. `sensor` is the column of a long one that names them.
        `missing` has the numbers that stand for no reading.
        """
        from sapwood.messages.frames import columns_of

        sensors, which, times, values, units = columns_of(frame, name, timezone, sensor)
        is_kept = ~is_marker(values, missing)
        return cls(name, sensors, which[is_kept], times[is_kept], values[is_kept], units=units)

    def __len__(self) -> int:
        return len(self.times)

    def only(self, rows: Array) -> "Recording":
        return replace(
            self, which=self.which[rows], times=self.times[rows], values=self.values[rows]
        )

    def without_markers(self, markers: Collection[float]) -> tuple["Recording", dict[float, int]]:
        """Without the values that stand for no reading. Also counts those of each marker."""
        counts = {each: int(is_marker(self.values, [each]).sum()) for each in markers}
        counts = {marker: count for marker, count in counts.items() if count}
        return self.only(~is_marker(self.values, markers)) if counts else self, counts

    def batch(self, start: int, end: int) -> Batch:
        which = self.which[start:end]
        rest = np.zeros(len(which), bool), np.arange(len(which), dtype=np.int32)
        return Batch(
            self._text, self._spans[which], self.times[start:end], self.values[start:end], *rest
        )

    def units_of(self, start: int, rows: Ints) -> list[str]:
        """`rows` count from `start`."""
        return [self.units.get(self.sensors[at][0], "") for at in self.which[start + rows].tolist()]

    def readings(self, start: int, end: int) -> Iterator[Reading]:
        columns = (each[start:end].tolist() for each in (self.which, self.times, self.values))
        for which, ts, value in zip(*columns, strict=True):
            sensor, kind, group = self.sensors[which]
            yield Reading(sensor, ts, value, kind, group)

    def series(self) -> Iterator[tuple[tuple[str, str, str], Ints, Floats]]:
        """Each sensor's names, times and values."""
        order = np.argsort(self.which, kind="stable")
        ends = np.cumsum(np.bincount(self.which, minlength=len(self.sensors)))
        for names, rows in zip(self.sensors, np.split(order, ends[:-1]), strict=True):
            yield names, self.times[rows], self.values[rows]


def interleave(
    recordings: Sequence[Recording], smallest: int, grows_fast: bool = False
) -> Iterator[list[tuple[int, int, int]]]:
    """Walk several recordings together by time, keeping the order within each.

    Yields rounds of (recording, start, end). Where a round ends depends only on the rows
    before it, so cutting the data short changes nothing earlier.
    """
    if len(recordings) == 1:
        owners = np.zeros(len(recordings[0]), np.int8)
    else:
        # The earlier of two times keeps one wild timestamp from holding a whole recording back.
        clocks = [np.maximum.accumulate(_steady(each.times)) for each in recordings]
        owners = np.repeat(np.arange(len(clocks)), list(map(len, clocks)))
        owners = owners[np.argsort(np.concatenate(clocks), kind="stable")]
    done, positions = 0, [0] * len(recordings)
    while done < len(owners):
        size = min(max(smallest, done // (2 if grows_fast else 256)), 16_384)
        present, counts = np.unique(owners[done : done + size], return_counts=True)
        pieces = [
            (at, positions[at], positions[at] + count)
            for at, count in zip(present.tolist(), counts.tolist(), strict=True)
        ]
        for at, _, end in pieces:
            positions[at] = end
        done += size
        yield pieces


def _steady(times: Ints) -> Ints:
    return np.concatenate([times[:1], np.minimum(times[1:], times[:-1])])
