"""What a model is given beside its rows, and the scores that it gives back."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from sapwood.arrays import Array, Flags, Floats, Rows
from sapwood.constants import CONSTANTS
from sapwood.sensors.registry import name_hashes

Units = tuple[float, float, float]


class Senders(NamedTuple):
    """For each row, the hash of its sensor's name, and how the reading stands in its units."""

    hashes: Array
    units: Floats  # the usual level and step, this step, and its distance; NaN if unknown

    @classmethod
    def of(cls, names: Sequence[str], units: Sequence[tuple[float, ...] | None]) -> Self:
        known = np.array([(*(each or ()), *[np.nan] * 4)[:4] for each in units], float)
        return cls(name_hashes(names), known.reshape(-1, 4))


class Scores(NamedTuple):
    """One for each row, where 1 is the threshold. A single number stands for every row."""

    score: Floats  # before any feedback
    at_most: Floats | float = np.inf  # its score after feedback, where a "not real" reaches it
    at_least: Floats | float = 0.0  # and where a "real" does
    is_covered: Flags | bool = False  # no further out than some "not real" incident went
    longest: Floats | float = 0.0  # readings for which such an incident may last; 0 for any


def as_score(log_odds: Floats) -> Floats:
    """From log-odds past the threshold."""
    return np.exp(np.minimum(log_odds / CONSTANTS.log_odds_per_e, 10))


def largest_share(shares: Rows) -> Rows:
    """Of each row of features, which hold a share of a limit past 1 as 1 plus its logarithm."""
    largest = np.abs(shares).max(axis=1, initial=0)
    return np.where(largest > 1, np.exp(np.minimum(largest, 20) - 1), largest)
