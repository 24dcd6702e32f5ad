"""The decision on feature rows: a model, and the sensitivity that they are held to."""

from typing import NamedTuple

import numpy as np

from sapwood.arrays import Array, Flags, Rows
from sapwood.columns import align
from sapwood.decision import floor
from sapwood.decision.model import AnyModel
from sapwood.decision.version_1 import FirstModel
from sapwood.decision.weighing import UNBOUNDED, Candidates, Extent, Severities, largest_share
from sapwood.features.feature_sets import FeatureSet


class Criterion(NamedTuple):
    """It is given rows of `feature_set`, from which the model's are picked by name."""

    model: AnyModel
    rate: float
    feature_set: FeatureSet

    def weigh(self, candidates: Candidates) -> Severities:
        own = align(candidates.rows, self.feature_set.features, self.model.columns, 0)
        weighed = self.model.weigh(candidates._replace(rows=own), self.rate)
        if isinstance(self.model, FirstModel) or candidates.strengths.max(initial=0) < floor.FLOOR:
            return weighed
        least = floor.severity(candidates.rows)
        return Severities(
            np.maximum(weighed.severity, least), np.maximum(weighed.untaught, least), weighed.sharp
        )

    def weigh_near_misses(self, rows: Rows, sensors: Array) -> Severities:
        """`sensors` are the hashes of their names."""
        shares = (
            largest_share(rows[:, :count])
            for count in (self.feature_set.shares, self.feature_set.sharp)
        )
        strengths, sharp = shares
        return self.weigh(Candidates(rows, strengths, sharp, np.ones(len(rows), bool), sensors))

    def excuse(self, row: Rows, sensor: int) -> Extent | None:
        """If a version-1 model calls this opening row harmless, the extent that it allows."""
        if not isinstance(self.model, FirstModel):
            return None
        known, given = self.model.columns, self.feature_set.features
        if (
            allowed := self.model.excuse(align(row[None], given, known, 0)[0], sensor, self.rate)
        ) is None:
            return None
        low, high = (
            align(end[None], known, given, beyond)[0]
            for end, beyond in zip(allowed, (-UNBOUNDED, UNBOUNDED), strict=True)
        )
        return low, high

    def alerts(self, rows: Rows, sensors: Array) -> Flags:
        """Which near misses would alert on a calm sensor."""
        alerting = self.weigh_near_misses(rows, sensors).severity > 1
        for at in np.flatnonzero(alerting):
            alerting[at] = self.excuse(rows[at], sensors[at]) is None
        return alerting
