"""Which sensor is to blame, when its fault has upset its partners' predictions too."""

import numpy as np

from sapwood.arrays import Array
from sapwood.baselines.baseline import Baseline

MOST_SUSPECTS, NEIGHBOURS = 8, 4
SUSPECT = 0.5  # of its limits
CLEARLY_NEARER = 3.0  # in squared distance


def culprit(baseline: Baseline, members: Array) -> int:
    """Of those not yet blamed, the place of the one that is furthest out, unless without another
    the row is clearly nearer to a healthy one. That one's `blame` is then made the larger."""
    is_suspect = (members["share"] > SUSPECT) & (members["is_out"] == 0)
    order = np.argsort(-members["blame"] * is_suspect, kind="stable")[:MOST_SUSPECTS]
    suspects = order[is_suspect[order]]
    if len(suspects) < 2:
        return int(order[0])
    gauges, partners = baseline.gauges, baseline.predictors["partners"][suspects]
    seen = np.union1d(suspects, partners[:, : min(NEIGHBOURS, len(gauges) - 1)])
    is_guessed = (gauges["is_input"] > 0) & (members["is_trusted"] == 0)
    seen = np.union1d(
        seen[(members["is_trusted"][seen] > 0) | is_suspect[seen]], np.flatnonzero(is_guessed)
    )
    # An input's latest guess has taken up part of the fault, and its running mean has not.
    distances = np.where(is_guessed, members["means"][:, 1, 1], members["level"] - gauges["centre"])
    row = (distances / gauges["scale"])[seen]
    squares = (baseline.examples[:, seen] - row) ** 2
    left = np.array([squares[:, seen != each].sum(axis=1).min() for each in suspects])
    pair = suspects[[0, int(left.argmin()) if CLEARLY_NEARER * left.min() < left[0] else 0]]
    members["blame"][pair] = members["blame"][pair[::-1]]
    return int(pair[1])
