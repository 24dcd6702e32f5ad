"""A class member's course: how far each sensor has been from its class, through its present life.

It has a fixed size. Older rows are kept in ever longer blocks.
"""

from typing import NamedTuple

import numpy as np

from sapwood.arrays import Array, Floats, Ints, Rows

MOST_BLOCKS = 64
FURTHEST = 50.0  # deviations, beyond which a distance says no more


class Course(NamedTuple):
    """A row for each block. `distances` are by block and sensor, from what the inputs predict, in
    deviations.
    """

    starts: Ints = np.zeros(0, np.int64)
    ends: Ints = np.zeros(0, np.int64)
    rows: Rows = np.zeros(0, np.float32)
    distances: Array = np.zeros((0, 0), np.float16)

    def then(self, later: "Course") -> "Course":
        if self.distances.shape[1] != later.distances.shape[1] or not len(later.rows):
            return later if len(later.rows) else self  # Its class has other sensors now.
        return Course._make(np.concatenate([self[at], later[at]]) for at in range(len(self)))

    def until(self, ts: int) -> "Course":
        return Course._make(each[self.starts <= ts] for each in self)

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


def is_sound(course: Course) -> bool:
    count = len(course.rows)
    shapes = [each.shape for each in course[:3]] == [(count,)] * 3
    fits = course.distances.ndim == 2 and len(course.distances) == count
    return bool(shapes and fits and (course.rows > 0).all() and np.isfinite(course.distances).all())


class Failure(NamedTuple):
    """A logged failure of a member, and its course up to then."""

    group: str
    ts: int
    course: Course
