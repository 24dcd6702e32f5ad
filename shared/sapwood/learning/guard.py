"""The checks that a new version must pass before it is published."""

import numpy as np

from sapwood.arrays import Flags, Rows
from sapwood.decision.criterion import Criterion
from sapwood.decision.model import most_lift
from sapwood.decision.starter import Starter
from sapwood.decision.weighing import largest_share
from sapwood.features.feature_sets import FeatureSet
from sapwood.learning.labels import Votes

MAY_LOSE = 0.1  # of the confirmed anomalies, and always one, since one verdict may be wrong
FLOOD_FACTOR = 2.0
FLOOD_SHARE = 0.05  # of the near misses, on top of that


def is_common(votes: Votes, feature_set: FeatureSet, starter: Starter, rate: float) -> Flags:
    """Which missed anomalies lie so far from an alert that raising them would flood."""
    rows = np.nan_to_num(votes.rows)
    reach = starter.score(rows) + most_lift(
        *(largest_share(rows[:, :count]) for count in (feature_set.shares, feature_set.sharp))
    )
    is_no_near_miss = ~votes.rows[:, feature_set.sizes].any(axis=1)
    is_whole = ~np.isnan(votes.rows.sum(axis=1))
    return (votes.votes > 0) & is_whole & (is_no_near_miss | (reach < starter.threshold(rate)))


def objection(candidate: Criterion, current: Criterion, votes: Votes, sample: Rows) -> str:
    """Why the candidate must not replace the current model, or "" if it may."""
    confirmed = votes.only((votes.votes > 0) & ~np.isnan(votes.rows).any(axis=1))
    before, after = (
        int(each.alerts(confirmed.rows, confirmed.sensors).sum()) for each in (current, candidate)
    )
    if before - after > max(1, MAY_LOSE * before):
        return (
            f"it catches {after} of {len(confirmed.votes)} confirmed anomalies, against "
            f"{before} now"
        )
    nobody = np.zeros(len(sample), np.uint64)
    before, after = (
        int((np.maximum(*each.weigh_near_misses(sample, nobody)[:2]) > 1).sum())
        for each in (current, candidate)
    )
    if after > FLOOD_FACTOR * before + max(3, FLOOD_SHARE * len(sample)):
        return f"it flags {after} of {len(sample)} recent sample rows, against {before} now"
    return ""
