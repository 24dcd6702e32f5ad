"""Forests whose leaves hold log-odds, which add up over the trees.

They are stored as any other forest: a leaf that speaks for an anomaly is a shallow one.
"""

import numpy as np

from sapwood.arrays import Floats, Ints, Rows
from sapwood.forests.forest import DEPTH_UNIT, Forest
from sapwood.forests.population import Population

LEVELS_PER_LOG_ODDS = 8.0
LOG_ODDS_UNIT = -1 / (DEPTH_UNIT * LEVELS_PER_LOG_ODDS)  # of a stored depth
MOST_LEAF = 7.0


def freeze(population: Population, columns: int = 0, picked: Ints | None = None) -> Forest:
    """Each leaf's `bias` is its log-odds. With `picked`, the trees saw those of `columns`."""
    frozen = Population.join([population])
    trees = frozen.trees
    levels = np.frexp(np.arange(trees.shape[1]))[1] - 1
    trees["size"], trees["bias"] = 0, -LEVELS_PER_LOG_ODDS * trees["bias"] - levels
    if picked is not None:
        frozen.columns = columns
        if frozen.extension < 0:
            is_branch = trees["feature"] >= 0
            trees["feature"][is_branch] = picked[trees["feature"][is_branch]]
        else:
            frozen.normals = frozen.normals @ np.eye(columns, dtype=np.float32)[picked]
    return frozen.freeze(usual=1.0)


def log_odds(forest: Forest, rows: Rows) -> Floats:
    """`rows` are contiguous, finite and of the forest's width."""
    return forest.total_depth(rows) * LOG_ODDS_UNIT
