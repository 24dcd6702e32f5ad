"""Gross faults, which alert whatever the forest or the verdicts on other sensors say."""

import numpy as np

from sapwood.arrays import Rows
from sapwood.constants import CONSTANTS
from sapwood.decision.detector import largest_share


def gross(rows: Rows) -> Rows:
    """Each row's score: 0, or above 1. Every feature set starts with two of the single reading."""
    score = largest_share(rows[:, :2]) / CONSTANTS.gross_limits
    return np.where(score > 1, score, 0)
