"""The starter forest, which has learned from public and simulated faults."""

import math
from dataclasses import dataclass
from functools import cache, lru_cache
from importlib.resources import files

import numpy as np

from sapwood import envelope
from sapwood.arrays import Floats, Rows
from sapwood.forests.additive import log_odds
from sapwood.forests.forest import Forest

FORMAT_VERSION = 1
RATES = (0.1, 0.3, 1.0, 3.0, 10.0, 30.0, 100.0)  # false alerts in 10,000 healthy readings
DEFAULT_RATE = RATES.index(1.0)


def _softened(excess: Floats) -> Floats:
    """Far past the threshold, further log-odds say little more."""
    return np.where(excess > 0, np.log1p(np.abs(excess)), excess)


@dataclass(frozen=True, eq=False)
class Starter:
    """`thresholds` are the forest's log-odds for each of RATES. It sees no feature's sign."""

    features: str
    columns: tuple[str, ...]
    forest: Forest
    thresholds: tuple[float, ...]
    credit: str

    def score(self, rows: Rows) -> Floats:
        """Above 0 a row alerts at the default sensitivity."""
        return _softened(log_odds(self.forest, np.abs(rows)) - self.thresholds[DEFAULT_RATE])

    def log_odds(self, rows: Rows, rate: float) -> Floats:
        """Past the threshold of a sensitivity."""
        return self.score(rows) - self.threshold(rate)

    @lru_cache(64)  # noqa: B019 (there are few starters)
    def threshold(self, rate: float) -> float:
        found = np.interp(math.log(rate), np.log(RATES), self.thresholds)
        return float(_softened(np.asarray(found - self.thresholds[DEFAULT_RATE])))

    @lru_cache(8)  # noqa: B019
    def to_bytes(self) -> bytes:
        meta = {
            name: getattr(self, name) for name in ("features", "columns", "thresholds", "credit")
        }
        arrays = {"forest": np.frombuffer(self.forest.to_bytes(), np.uint8)}
        return envelope.pack("starter", FORMAT_VERSION, meta, arrays, squeeze=False)


@lru_cache(32)
def open_starter(data: bytes) -> Starter:
    """Every model carries its starter, and those that carry the same share one. Raises
    FormatError."""
    meta, arrays = envelope.unpack(data, "starter", FORMAT_VERSION, {"forest": "u1"})
    with envelope.reading("starter"):
        forest, columns = (
            Forest.from_bytes(arrays["forest"].tobytes()),
            tuple(map(str, meta["columns"])),
        )
        thresholds = tuple(map(float, meta["thresholds"]))
        fits = forest.columns == len(columns) and len(thresholds) == len(RATES)
        envelope.require(
            fits and max(map(abs, thresholds)) < 1e3, "starter", "its parts do not fit"
        )
        return Starter(str(meta["features"]), columns, forest, thresholds, str(meta["credit"]))


@cache
def shipped(features: str) -> Starter:
    return open_starter(files("sapwood.decision").joinpath(f"starter-{features}.bin").read_bytes())
