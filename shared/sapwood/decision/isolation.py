"""A paper's isolation forest as a neighbourhood's detector: its depth, against a threshold."""

import math
from statistics import NormalDist
from typing import NamedTuple, Self

import numpy as np

from sapwood import envelope
from sapwood.arrays import Floats, Rows
from sapwood.constants import CONSTANTS
from sapwood.forests.forest import Forest

FORMAT_VERSION = 1
_KIND = "isolation forest"
_ONE_IN_TEN = NormalDist().inv_cdf(0.9)


class Isolation(NamedTuple):
    """The threshold lies where a normal tail would leave the share that the sensitivity allows.

    The tail is fitted to the bulk of the near misses. Their rarest are no guide to it, since those
    include the neighbourhood's real faults.
    """

    forest: Forest  # It reads the first features.
    median: float  # of the near misses' mean depths
    deviation: float

    @classmethod
    def calibrated(cls, forest: Forest, near_misses: Rows) -> Self:
        median, shallow = np.quantile(
            forest.mean_depth(near_misses[:, : forest.columns]), [0.5, 0.1]
        ).tolist()
        return cls(forest, median, max((median - shallow) / _ONE_IN_TEN, 1e-3))

    def log_odds(self, rows: Rows, rate: float) -> Floats:
        """Deviations past the threshold, which stand in for log-odds."""
        threshold = NormalDist().inv_cdf(1 - rate / 10_000 / CONSTANTS.near_miss_share)
        depths = self.forest.mean_depth(rows[:, : self.forest.columns])
        return (self.median - depths) / self.deviation - threshold

    def to_bytes(self) -> bytes:
        arrays = {"forest": np.frombuffer(self.forest.to_bytes(), np.uint8)}
        meta = {"median": self.median, "deviation": self.deviation}
        return envelope.pack(_KIND, FORMAT_VERSION, meta, arrays, squeeze=False)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        meta, arrays = envelope.unpack(data, _KIND, FORMAT_VERSION, {"forest": "u1"})
        with envelope.reading(_KIND):
            forest = Forest.from_bytes(arrays["forest"].tobytes())
            new = cls(forest, float(meta["median"]), float(meta["deviation"]))
            envelope.require(0 < new.deviation < math.inf, _KIND, "a bad deviation")
            return new
