"""A class member's course: how far each sensor has been from its class, through its present life.

It has a fixed size. Older rows are kept in ever longer blocks.
"""

import functools
from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import msgspec
import numpy as np

from sapwood import envelope
from sapwood.arrays import Array, Floats, Ints, Rows

FORMAT_VERSION = 1
MOST_BLOCKS = 64
FURTHEST = 50.0  # deviations, beyond which a distance says no more
_KIND = "list of failures"


class Course(NamedTuple):
    """A row for each block. `distances` are by block and sensor, from what the inputs predict, in
    deviations.
    """

    starts: Ints = np.zeros(0, np.int64)
    ends: Ints = np.zeros(0, np.int64)
    rows: Rows = np.zeros(0, np.float32)
    distances: Array = np.zeros((0, 0), np.float16)

    def then(self, later: "Course") -> "Course":
        if not (len(self.rows) and len(later.rows)):
            return later if len(later.rows) else self
        return Course._make(np.concatenate([self[at], later[at]]) for at in range(len(self)))

    def between(self, start: int, end: int) -> "Course":
        """The blocks that lie wholly in that time."""
        is_kept = (start <= self.starts) & (self.ends <= end)
        return Course._make(each[is_kept] for each in self)

    def moved(self, old: Sequence[Hashable], new: Sequence[Hashable]) -> "Course":
        """From one list of sensors to another. One that is new has been at no distance."""
        if not len(self.rows) or old == new:
            return self
        places = {sensor: at for at, sensor in enumerate(old)}
        padded = np.pad(self.distances, ((0, 0), (0, 1)))
        return self._replace(distances=padded[:, [places.get(each, -1) for each in new]])

    def bounded(self) -> "Course":
        """Joins the neighbours that are shortest for how long ago they were."""
        if (excess := len(self.rows) - MOST_BLOCKS) <= 0:
            return self
        since = np.cumsum(self.rows[::-1])[::-1]
        pairs = np.arange(0, len(self.rows) - 1, 2)
        # Its first rows say how it was when new, so the start of its life counts as recent too.
        ages = np.minimum(since, since[0] - since + 8 * self.rows[0])
        joined = pairs[np.argsort((self.rows[pairs] + self.rows[pairs + 1]) / ages[pairs])[:excess]]
        firsts = np.delete(np.arange(len(self.rows)), joined + 1)
        rows = np.add.reduceat(self.rows, firsts)
        sums: Floats = np.add.reduceat(self.distances * self.rows[:, None], firsts)
        ends = self.ends[np.append(firsts[1:], len(self.rows)) - 1]
        return Course(self.starts[firsts], ends, rows, (sums / rows[:, None]).astype("f2"))


TYPES = {"starts": "<i8", "ends": "<i8", "rows": "<f4", "distances": "<f2"}


def is_sound(course: Course, sensors: int) -> bool:
    count = len(course.rows)
    shapes = [each.shape for each in course[:3]] == [(count,)] * 3
    fits = course.distances.shape == (count, sensors if count else course.distances.shape[-1])
    return bool(shapes and fits and (course.rows > 0).all() and np.isfinite(course.distances).all())


class Failure(NamedTuple):
    """A logged failure of a member, and its course up to then."""

    group: str
    ts: int
    course: Course


Listed = list[tuple[str, int, int]]  # each failure's group, time and count of blocks


def packed(failures: Sequence[Failure]) -> tuple[Listed, dict[str, Array]]:
    courses = functools.reduce(Course.then, (each.course for each in failures), Course())
    return [(group, ts, len(own.rows)) for group, ts, own in failures], courses._asdict()


def unpacked(listed: Listed, arrays: Mapping[str, Array], sensors: int) -> list[Failure]:
    """Raises FormatError."""
    courses = Course(*map(arrays.__getitem__, TYPES))
    envelope.require(is_sound(courses, sensors), "course", "its parts do not fit")
    ends = np.cumsum([blocks for _, _, blocks in listed], dtype=int).tolist()
    found = [
        Failure(group, ts, Course._make(each[end - blocks : end] for each in courses))
        for (group, ts, blocks), end in zip(listed, ends, strict=True)
    ]
    envelope.require(all(len(each.course.rows) for each in found), "course", "it is empty")
    return found


class Failures(NamedTuple):
    """On their way to a class. `sensors` are those of their courses."""

    sensors: list[str]
    failures: list[Failure]

    def to_bytes(self) -> bytes:
        listed, arrays = packed(self.failures)
        meta = {"sensors": self.sensors, "failures": listed}
        return envelope.pack(_KIND, FORMAT_VERSION, meta, arrays)

    @classmethod
    def from_bytes(cls, data: bytes) -> "Failures":
        meta, arrays = envelope.unpack(data, _KIND, FORMAT_VERSION, TYPES)
        with envelope.reading(_KIND):
            sensors = msgspec.convert(meta["sensors"], list[str])
            listed = msgspec.convert(meta["failures"], Listed)
            return cls(sensors, unpacked(listed, arrays, len(sensors)))
