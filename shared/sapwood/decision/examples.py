"""Labelled examples that travel with a forest, so that verdicts reach the whole decision.

A forest cannot see how far past its last split a row lies, so it cannot be taught that a dip
is harmless without also excusing a deeper one. Examples can. One labelled normal excuses
only rows that are like it and stay inside the extent of its incident. One labelled as an
anomaly outvotes such excuses, and raises rows that are like it and at least as strong.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from sapwood.arrays import Array, Flags, Floats, Rows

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

Extent = tuple[Floats, Floats]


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

    @classmethod
    def none(cls, columns: int) -> Self:
        rows = np.zeros((0, columns), np.float32)
        return cls(rows, rows, rows, np.zeros(0, np.float32), np.zeros(0, np.uint64))

    def __len__(self) -> int:
        return len(self.votes)

    def __getitem__(self, which: Array) -> Self:
        return type(self)(*(getattr(self, name)[which] for name in EXAMPLE_TYPES))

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
