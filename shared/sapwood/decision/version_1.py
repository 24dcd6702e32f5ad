"""The decision of version-1 models, for those that are pinned, imported or not yet replaced.

Frozen. The strongest feature decides, a forest scales it a little, and labelled examples excuse
or raise rows that are like them. Nothing makes such models any more.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from sapwood import envelope, version_1
from sapwood.arrays import Array, Flags, Floats, Rows
from sapwood.decision.weighing import STAYS_OPEN, Candidates, Extent, Severities
from sapwood.forests.forest import Forest

RATES = (0.1, 0.3, 1.0, 3.0, 10.0, 30.0, 100.0)
THRESHOLDS = (2.0, 1.4, 1.0, 0.8, 0.65, 0.5, 0.4)
RAISED_SEVERITY = 1.01

# A forest multiplies a reading's strength by exp(SWAY * (rarity - 1)). Rarity is 0 at the
# sample's median depth, and 1 at the depth of a healthy sensor's usual near miss.
SWAY = 0.3
RARITY_RANGE = (-1.0, 1.5)
LARGEST_FACTOR = math.exp(SWAY * (RARITY_RANGE[1] - 1))

EXAMPLE_TYPES = {
    "rows": "<f4",
    "low": "<f4",
    "high": "<f4",
    "votes": "<f4",
    "sensors": "<u8",
}

# An example's vote falls with distance, relative to its own size, as a bell of these widths.
LIKENESS = 0.2
OWN_LIKENESS = 1.0  # for a normal one, between incidents of one sensor
RAISING_LIKENESS = 0.3
ALIKE = 0.6  # Normal examples this near lend their extent to an excused incident.
ROOM = 0.2  # how far past an example's extent a row may lie, in feature units
LATER_ROOM = 0.5
ENOUGH = 0.7  # votes
CROWD = 5  # So many alike normal examples, for each alike real one, excuse together.
WEAKEST_RAISED = 0.4
NEARLY = 0.9


def _threshold(rate: float) -> float:
    return math.exp(np.interp(math.log(rate), np.log(RATES), np.log(THRESHOLDS)))


@dataclass(frozen=True, eq=False)
class Examples:
    """`rows` opened the incidents, whose features then stayed between `low` and `high`.

    `votes` are positive for anomalies. `sensors` are the hashes of the sensors' names.
    """

    rows: Rows
    low: Rows
    high: Rows
    votes: Rows
    sensors: Array

    def __len__(self) -> int:
        return len(self.votes)

    def fit(self, columns: int) -> bool:
        shapes = {self.rows.shape, self.low.shape, self.high.shape} == {(len(self), columns)}
        finite = all(
            np.isfinite(each).all() for each in (self.rows, self.low, self.high, self.votes)
        )
        return shapes and finite and self.votes.shape == self.sensors.shape == (len(self),)

    @cached_property
    def _sizes(self) -> Rows:
        return np.maximum(np.linalg.norm(self.rows, axis=1), 1e-3)

    @cached_property
    def weakest_raised(self) -> float:
        """No row whose strength is below this is raised by an example."""
        strengths = np.abs(self.rows[self.votes > 0]).max(axis=1)
        return max(NEARLY * float(strengths.min(initial=np.inf)), WEAKEST_RAISED)

    def _distance(self, row: Rows) -> Floats:
        return np.linalg.norm(self.rows - row, axis=1) / self._sizes

    def _likeness(self, row: Rows, width: Floats | float) -> Floats:
        return np.exp(-0.5 * (self._distance(row) / width) ** 2)

    def excuse(self, row: Rows, sensor: int, threshold: float) -> Extent | None:
        """If verdicts call this opening row harmless, the extent that its incident may fill."""
        if not len(self):
            return None
        is_own = self.sensors == sensor
        width = np.where(is_own & (self.votes < 0), OWN_LIKENESS, LIKENESS)
        votes = self.votes * self._likeness(row, width)
        low = np.minimum(self.low - ROOM, -threshold)
        high = np.maximum(self.high + ROOM, threshold)
        covers = (votes < 0) & ((low <= row) & (row <= high)).all(axis=1)
        near = self._distance(row) < ALIKE
        alike = near & (self.votes < 0)
        if -votes[covers].sum() - votes[votes > 0].sum() >= ENOUGH:
            alike |= covers & (is_own | (votes == votes[covers].min()))
        elif -self.votes[alike].sum() < CROWD * max(1, self.votes[near & ~alike].sum()):
            return None
        low, high = low[alike].min(axis=0), high[alike].max(axis=0)
        if ((row < low) | (high < row)).any():
            return None
        # Features that have yet to build up vary more between sensors than the opening does.
        later = LATER_ROOM * (np.abs(row) < threshold)
        return low - later * (low < -threshold), high + later * (high > threshold)

    def raises(self, rows: Rows) -> Flags:
        """Which rows are like a confirmed anomaly, and reach nearly as far in its direction."""
        raised = np.zeros(len(rows), bool)
        strongest = np.abs(self.rows).argmax(axis=1)
        peaks = self.rows[np.arange(len(self)), strongest]
        reaches = (rows[:, strongest] * peaks >= NEARLY * peaks**2) & (self.votes > 0)
        for at in np.flatnonzero(reaches.any(axis=1)):
            votes = self.votes * self._likeness(rows[at], RAISING_LIKENESS)
            raised[at] = votes[reaches[at] | (votes < 0)].sum() >= ENOUGH
        return raised


@dataclass(frozen=True, eq=False, kw_only=True)
class FirstModel:
    """`calibration` is the sample's median depth, and how much shallower near misses are."""

    id: str
    version: int
    features: str
    columns: tuple[str, ...]
    forest: Forest
    calibration: tuple[float, float]
    examples: Examples
    about: dict[str, object]

    def factor(self, rows: Rows) -> Floats:
        """What the forest multiplies each row's strength by."""
        median, unit = self.calibration
        rarity = (median - self.forest.mean_depth(rows)) / unit
        return np.exp(SWAY * (np.clip(rarity, *RARITY_RANGE) - 1))

    def weakest(self, rate: float) -> float:
        """No row of a lower strength matters."""
        return min(_threshold(rate) * STAYS_OPEN / LARGEST_FACTOR, self.examples.weakest_raised)

    def weigh(self, candidates: Candidates, rate: float) -> Severities:
        rows, strengths = candidates.rows, candidates.strengths
        untaught = strengths * self.factor(rows) / _threshold(rate)
        is_raised = (untaught <= 1) & (strengths >= self.examples.weakest_raised)
        if is_raised.any():
            is_raised[is_raised] = self.examples.raises(rows[is_raised])
        severity = np.where(is_raised, RAISED_SEVERITY, untaught)
        return Severities(
            severity, untaught, severity * candidates.sharp / np.maximum(strengths, 1e-9)
        )

    def excuse(self, row: Rows, sensor: int, rate: float) -> Extent | None:
        return self.examples.excuse(row, sensor, _threshold(rate))

    def to_bytes(self) -> bytes:
        names = ("id", "version", "features", "calibration", "about")
        arrays = {name: getattr(self.examples, name) for name in EXAMPLE_TYPES}
        arrays["forest"] = np.frombuffer(self.forest.to_bytes(), np.uint8)
        meta = {name: getattr(self, name) for name in names}
        return envelope.pack("model", 1, meta, arrays, squeeze=False)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        meta, arrays = envelope.unpack(data, "model", 1, EXAMPLE_TYPES | {"forest": "u1"})
        with envelope.reading("model"):
            forest = Forest.from_bytes(arrays.pop("forest").tobytes())
            examples, columns = Examples(**arrays), version_1.FEATURES[meta["features"]]
            median, unit = map(float, meta["calibration"])
            fits = examples.fit(len(columns)) and forest.columns == len(columns) and unit > 0
            envelope.require(fits, "model", "its parts do not fit")
            return cls(
                id=str(meta["id"]),
                version=int(meta["version"]),
                features=str(meta["features"]),
                columns=columns,
                forest=forest,
                calibration=(median, unit),
                examples=examples,
                about=dict(meta["about"]),
            )
