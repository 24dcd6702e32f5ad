"""Which sensor is to blame, when its fault has upset its partners' predictions too."""

import numpy as np

from sapwood.arrays import Array
from sapwood.baselines.baseline import Baseline

MOST_SUSPECTS, NEIGHBOURS = 8, 4
CLEARLY_NEARER = 3.0  # in squared distance


def culprit(baseline: Baseline, members: Array) -> int:
    """The place of the one that is furthest out, unless without another the row is clearly nearer
    to a healthy one. That one's `blame` is then made the largest."""
    order = np.argsort(-members["blame"] * (members["share"] > 1), kind="stable")[:MOST_SUSPECTS]
    suspects = order[(members["share"][order] > 1) & (members["blame"][order] > 0)]
    if len(suspects) < 2:
        return int(order[0])
    gauges, partners = baseline.gauges, baseline.predictors["partners"][suspects]
    seen = np.union1d(suspects, partners[:, : min(NEIGHBOURS, len(gauges) - 1)])
    seen = seen[(members["blame"][seen] > 0) | (gauges["is_input"][seen] > 0)]
    row = ((members["level"] - gauges["centre"]) / gauges["scale"])[seen]
    squares = (baseline.examples[:, seen] - row) ** 2
    left = np.array([squares[:, seen != each].sum(axis=1).min() for each in suspects])
    pair = suspects[[0, int(left.argmin()) if CLEARLY_NEARER * left.min() < left[0] else 0]]
    members["blame"][pair] = members["blame"][pair[::-1]]
    return int(pair[1])
