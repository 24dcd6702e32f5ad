"""A verdict's reach: the readings that are like the one answered. It changes no other score.

"Not real" reaches a reading that is out in the same way, and in no way clearly further than the
answered incident went, by its features and in its sensor's units. "Real" reaches one that is out in
the same way, and not clearly less far.
Either reaches another sensor if they share a kind. Without one, they must have much the same level
and steps, and "not real" takes several verdicts that agree.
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
REAL, NOT_REAL, OWN, COVERING, LONGEST = range(5)
BELOW, ABOVE, READINGS, UNITS = range(3, 7)  # After the columns of `Units` come the excursion's.


class Reach(NamedTuple):
    """A row for each verdict. `votes` are positive for "real", and `sensors` are names' hashes."""

    columns: Array  # the two features that were furthest out ...
    least: Rows  # ... which a reading must take as far as this, in the same directions
    votes: Rows
    sensors: Array
    bounds: Rows  # on a reading's first features: (verdicts, low and high, features)
    units: Floats  # The level is infinite where the sensors share a kind.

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
        is_share, room = np.arange(rows.shape[1]) < shares, math.log(CONSTANTS.like_factor)
        lacks_sizes = np.all(np.isnan(rows[:, shares:]), axis=1, keepdims=True)
        is_compared = (is_share == lacks_sizes) & ~np.isnan(rows)
        noise = np.where(is_share, CONSTANTS.ordinary_limit, math.log1p(CONSTANTS.ordinary_spreads))
        columns = np.argsort(np.where(is_compared, -np.abs(rows), 1), axis=1, kind="stable")[:, :2]
        furthest = np.nan_to_num(np.take_along_axis(rows, columns, axis=1))
        sizes, first = np.abs(furthest), columns[:, 0]
        least = np.minimum(sizes / CONSTANTS.like_factor, noise[columns])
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
            np.full((len(rows), np.shape(units)[-1]), units),
        )
        return cls._make(map(np.ascontiguousarray, parts, TYPES.values())).padded()

    def padded(self) -> Self:
        """Earlier verdicts have no excursion."""
        more = np.full((len(self.units), max(UNITS - self.units.shape[1], 0)), np.nan)
        return self._replace(units=np.hstack([self.units, more]))

    def fits(self, columns: int) -> bool:
        """Whether loaded arrays are safe to give to the kernel."""
        count, _, width = self.bounds.shape
        shapes = [
            *[(count, 2)] * 2,
            (count,),
            (count,),
            (count, 2, min(width, columns)),
            (count, UNITS),
        ]
        return [each.shape for each in self] == shapes and set(self.columns.flat) <= set(
            range(width)
        )

    def tally(self, rows: Rows, senders: Senders) -> Floats:
        """By row, the REAL and NOT_REAL votes that reach it, and the net vote on its OWN sensor
        of verdicts that were stored without sizes in units, and so are no precedents.

        COVERING counts the "not real" incidents within whose bounds it lies, as their later
        readings did, and LONGEST is how many readings the like may last.
        """
        tallies, unknown = (
            np.zeros((5, len(rows))),
            np.full((len(rows), max(4 - senders.units.shape[1], 0)), np.nan),
        )
        senders = senders._replace(units=np.hstack([senders.units, unknown]))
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
    return bool(is_level and 0 < large <= CONSTANTS.alike_factor * small)


@step
def _is_larger(own: Floats, other: Floats) -> bool:
    """By their steps, in the sensor's units, since spreads and limits change with its age."""
    most, noise = CONSTANTS.like_factor * other[2], CONSTANTS.ordinary_spreads * own[1]
    return bool(abs(own[2] - most / 2) > abs(most / 2) + noise)  # Not between 0 and `most`.


@step
def _is_further(own: Floats, other: Floats) -> bool:
    """Than the answered incident went from the usual, in the sensor's units. Noise may take it to
    the other side, but never twice as far."""
    furthest = CONSTANTS.like_factor * max(other[BELOW], other[ABOVE])
    noise = min(CONSTANTS.ordinary_spreads * own[1], furthest)
    return bool(
        abs(own[3]) > max(CONSTANTS.like_factor * other[ABOVE if own[3] > 0 else BELOW], noise)
    )


@step
def _falls_short(own: Floats, other: Floats) -> bool:
    """Of how far a real fault went, in the sensor's units."""
    side = ABOVE if other[ABOVE] >= other[BELOW] else BELOW
    return bool(CONSTANTS.like_factor * (own[3] if side == ABOVE else -own[3]) < other[side])


@step
def _is_like(reach: Reach, at: int, row: Rows, units: Floats) -> bool:
    beyond = (
        _falls_short(units, reach.units[at])
        if reach.votes[at] > 0
        else _is_further(units, reach.units[at])
    )
    return _is_inside(row, reach.bounds[at]) and not beyond


@kernel
def _tally(reach: Reach, rows: Rows, senders: Senders, tallies: Floats) -> None:
    for row in range(len(rows)):
        units, alike = senders.units[row], 0
        for at in range(len(reach.votes)):
            alike += _is_alike(units, reach.units[at]) and _is_like(reach, at, rows[row], units)
        for at in range(len(reach.votes)):
            vote, is_own = reach.votes[at], reach.sensors[at] == senders.hashes[row]
            is_unsized = is_own and math.isnan(reach.units[at, 1])
            is_shared = (vote > 0 or alike >= CONSTANTS.agreeing) and _is_alike(
                units, reach.units[at]
            )
            is_shared |= math.isinf(reach.units[at, 0])
            if (is_unsized or is_shared) and _is_like(reach, at, rows[row], units):
                tallies[COVERING, row] += vote < 0
                (first, second), least = reach.columns[at], reach.least[at]
                is_out = min(rows[row, first] / least[0], rows[row, second] / least[1]) >= 1
                if is_out and (vote > 0 or not _is_larger(units, reach.units[at])):
                    tallies[REAL if vote > 0 else NOT_REAL, row] += abs(vote)
                    tallies[OWN, row] += vote * is_unsized
                    readings = reach.units[at, READINGS]
                    longest = CONSTANTS.worse_factor * readings + 2 if readings > 0 else math.inf
                    tallies[LONGEST, row] = max(tallies[LONGEST, row], longest if vote < 0 else 0)
