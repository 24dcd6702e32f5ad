"""What every version of a model is given, and what it answers."""

from typing import NamedTuple

import numpy as np

from sapwood.arrays import Array, Flags, Floats, Rows

STAYS_OPEN = 0.85  # the severity that keeps an incident open
UNBOUNDED = 1e3  # further than any feature goes
Extent = tuple[Floats, Floats]


class Candidates(NamedTuple):
    """`strengths` and `sharp` are each row's largest share of a limit, and of a sudden signal's.

    `sensors` are the hashes of their sensors' names.
    """

    rows: Rows
    strengths: Rows
    sharp: Rows
    is_near: Flags
    sensors: Array
    starter_scores: Floats | None = None  # where they are known already


class Severities(NamedTuple):
    """Above 1 a row opens an incident. `untaught` is what it would have without any verdict.

    `sharp` is how sudden the row is, on the same scale.
    """

    severity: Floats
    untaught: Floats
    sharp: Floats


def largest_share(shares: Rows) -> Rows:
    """Of each row of features, which hold a share past 1 as 1 plus its logarithm."""
    largest = np.abs(shares).max(axis=1, initial=0)
    return np.where(largest > 1, np.exp(np.minimum(largest, 20) - 1), largest)
