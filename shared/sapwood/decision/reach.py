"""A verdict's reach: the readings that are like the one answered. It changes no other score.

"Not real" reaches a reading that is out in the same way, and in no way clearly further than the
answered incident went. "Real" reaches one that is out in the same way, and not clearly less far.
Either reaches another sensor only if they share a kind, or have much the same level and steps.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from sapwood.arrays import Array, Floats, Rows
from sapwood.constants import CONSTANTS
from sapwood.decision.detector import Senders, Units
from sapwood.jit import kernel, step

TYPES = {
    "columns": "<i4", "least": "<f4", "votes": "<f4", "sensors": "<u8", "bounds": "<f4",
    "units": "<f8",
}  # fmt: skip
REAL, NOT_REAL, OWN, COVERING = range(4)


class Reach(NamedTuple):
    """A row for each verdict. `votes` are positive for "real", and `sensors` are names' hashes."""

    columns: Array  # the two features that were furthest out ...
    least: Rows  # ... which a reading must take as far as this, in the same directions
    votes: Rows
    sensors: Array
    bounds: Rows  # on a reading's first features: (verdicts, low and high, features)
    units: Floats  # as in `Senders`, but the level is infinite where the sensors share a kind

    @classmethod
    def of(
        cls, rows: Rows, low: Rows, high: Rows, votes: Array, sensors: Array, shares: int,
        units: Floats | Units = (np.inf, np.nan, np.nan),
    ) -> Self:  # fmt: skip
        """From the rows that opened incidents, and those incidents' extents.

        The first `shares` features are shares of limits, and the rest are sizes in spreads. Sizes
        are compared where a verdict has them, since a fault's repeat has the same size though the
        limit has risen. Features are logarithms, and one that a verdict lacks is NaN.
        """
        is_share, room = np.arange(rows.shape[1]) < shares, math.log(CONSTANTS.reach_factor)
        lacks_sizes = np.all(np.isnan(rows[:, shares:]), axis=1, keepdims=True)
        is_compared = (is_share == lacks_sizes) & ~np.isnan(rows)
        noise = np.where(is_share, CONSTANTS.ordinary_limit, math.log1p(CONSTANTS.ordinary_spreads))
        columns = np.argsort(np.where(is_compared, -np.abs(rows), 1), axis=1, kind="stable")[:, :2]
        furthest = np.nan_to_num(np.take_along_axis(rows, columns, axis=1))
        sizes, first = np.abs(furthest), columns[:, 0]
        least = np.minimum(sizes / CONSTANTS.reach_factor, noise[columns])
        real = np.maximum(np.where(is_share[first], 0, sizes[:, 0] - room), noise[first])
        least[:, 0] = np.where(votes > 0, real, least[:, 0])
        noise = np.maximum(noise, sizes[:, :1] - room)  # A fault's echo varies, and grows with it.
        bounds = np.stack([np.minimum(low, -noise) - room, np.maximum(high, noise) + room], axis=1)
        is_bounded = is_compared & (votes < 0)[:, None]
        parts = (
            columns,
            np.copysign(np.maximum(least, 1e-3), furthest),
            votes,
            sensors,
            np.where(is_bounded[:, None], bounds, [[-np.inf], [np.inf]]),
            np.full((len(rows), 3), units),
        )
        return cls._make(map(np.ascontiguousarray, parts, TYPES.values()))

    def fits(self, columns: int) -> bool:
        """Whether loaded arrays are safe to give to the kernel."""
        count, _, width = self.bounds.shape
        shapes = [
            *[(count, 2)] * 2,
            (count,),
            (count,),
            (count, 2, min(width, columns)),
            (count, 3),
        ]
        return [each.shape for each in self] == shapes and set(self.columns.flat) <= set(
            range(width)
        )

    def tally(self, rows: Rows, senders: Senders) -> Floats:
        """By row, the REAL and NOT_REAL votes that reach it, and its OWN sensor's net vote.

        COVERING counts the "not real" incidents within whose bounds it lies, as their later
        readings did.
        """
        tallies = np.zeros((4, len(rows)))
        _tally(self, np.ascontiguousarray(rows), senders, tallies)
        return tallies


@step
def _is_inside(row: Rows, bounds: Rows) -> bool:
    for column in range(bounds.shape[1]):
        if not bounds[0, column] <= row[column] <= bounds[1, column]:
            return False
    return True


@step
def _is_alike(own: Floats, other: Floats) -> bool:
    small, large = min(own[1], other[1]), max(own[1], other[1])
    is_level = abs(own[0] - other[0]) <= CONSTANTS.alike_factor * large
    return math.isinf(other[0]) or (is_level and large <= CONSTANTS.alike_factor * small)


@step
def _is_larger(own: Floats, other: Floats) -> bool:
    """By their steps, in the sensor's units, since spreads and limits change with its age."""
    most, noise = CONSTANTS.reach_factor * other[2], CONSTANTS.ordinary_spreads * own[1]
    return bool(abs(own[2] - most / 2) > abs(most / 2) + noise)  # Not between 0 and `most`.


@kernel
def _tally(reach: Reach, rows: Rows, senders: Senders, tallies: Floats) -> None:
    for row in range(len(rows)):
        for at in range(len(reach.votes)):
            vote, units = reach.votes[at], senders.units[row]
            is_own = reach.sensors[at] == senders.hashes[row]
            is_like = is_own or _is_alike(units, reach.units[at])
            if is_like and _is_inside(rows[row], reach.bounds[at]):
                tallies[COVERING, row] += vote < 0
                (first, second), least = reach.columns[at], reach.least[at]
                is_out = min(rows[row, first] / least[0], rows[row, second] / least[1]) >= 1
                if is_out and (vote > 0 or not _is_larger(units, reach.units[at])):
                    tallies[REAL if vote > 0 else NOT_REAL, row] += abs(vote)
                    tallies[OWN, row] += vote * is_own
