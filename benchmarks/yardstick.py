"""LightGBM in the starter's place: the same rows, features and weights, and the same thresholds."""

import dataclasses

import numpy as np

from sapwood.decision.starter import DEFAULT_RATE, Starter
from training.starter import EITHER_WAY, GENERAL, GROUPS

PARAMETERS = {
    "objective": "binary", "num_leaves": 8, "learning_rate": 0.05, "extra_trees": True,
    "lambda_l2": 20, "num_threads": 1, "verbose": -1,
}  # fmt: skip
TREES = 300


@dataclasses.dataclass(frozen=True, eq=False)
class Boosted(Starter):
    def score(self, rows):
        excess = self.forest(np.abs(rows)) - self.thresholds[DEFAULT_RATE]
        return np.where(excess > 0, np.log1p(np.abs(excess)), excess)


def boosted(material, seed, without):
    import lightgbm

    feature_set, random = material.feature_set, np.random.default_rng(seed)
    used = np.isin(feature_set.features, GENERAL.unused, invert=True)
    given = PARAMETERS | {
        "seed": seed,
        "monotone_constraints": np.isin(feature_set.features, list(EITHER_WAY), invert=True)[used]
        .astype(int)
        .tolist(),
    }
    score, weights = material.first_score, GROUPS.weights | GENERAL.weights
    for _ in GENERAL.rounds:
        rows, chances, own = material.choose(score, without, weights, random)
        model = lightgbm.train(given, lightgbm.Dataset(rows[:, used], chances, weight=own), TREES)

        def score(rows, model=model):
            return (
                model.predict(rows[:, used], raw_score=True, num_threads=1)
                if len(rows)
                else np.zeros(0)
            )

    return Boosted(feature_set.name, feature_set.features, score, material.thresholds(score), "")
