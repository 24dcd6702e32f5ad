"""A machine's health through time, kept to a fixed size for plots."""

from typing import NamedTuple

import numpy as np

from sapwood import envelope
from sapwood.arrays import Ints, Rows

FORMAT_VERSION = 1
EXACT_POINTS = 1024
EXACT_OF_MEMBER = 64  # A class may have thousands, and their courses keep their lives.
_KIND = "trace of health"
_TYPES = {"times": "<i8", "healths": "<f4"}


class Trace(NamedTuple):
    """Health is NaN where the baseline abstained."""

    times: Ints = np.zeros(0, np.int64)
    healths: Rows = np.zeros(0, np.float32)

    def then(self, *later: "Trace") -> "Trace":
        return Trace._make(map(np.concatenate, zip(self, *later, strict=True)))

    def between(self, start: int, end: int) -> "Trace":
        rows = np.flatnonzero((start <= self.times) & (self.times <= end))
        rows = rows[np.argsort(self.times[rows], kind="stable")]
        return Trace(self.times[rows], self.healths[rows])

    def thinned(self, most: int) -> "Trace":
        """At most about so many points: the highest health in each equal span of time."""
        if len(self.times) <= most:
            return self
        clock = np.maximum.accumulate(self.times)
        spans = (clock - clock[0]) // ((clock[-1] - clock[0]) // most + 1)
        order = np.lexsort((np.nan_to_num(-self.healths, nan=1), spans))
        rows = order[np.diff(spans, prepend=-1) > 0]
        return Trace(self.times[rows], self.healths[rows])

    def bounded(self, exact: int = EXACT_POINTS) -> "Trace":
        """The latest points stay as they are, and the older ones are at most as many."""
        if len(self.times) <= 2 * exact:
            return self
        older, newer = (
            Trace(self.times[part], self.healths[part])
            for part in (slice(-exact), slice(-exact, None))
        )
        return older.thinned(exact * 3 // 4).then(newer)

    def to_bytes(self) -> bytes:
        return envelope.pack(_KIND, FORMAT_VERSION, {}, self._asdict(), squeeze=False)

    @classmethod
    def from_bytes(cls, data: bytes) -> "Trace":
        trace = cls(**envelope.unpack(data, _KIND, FORMAT_VERSION, _TYPES)[1])
        is_even = trace.times.shape == trace.healths.shape == (trace.times.size,)
        envelope.require(is_even, _KIND, "uneven arrays")
        return trace
