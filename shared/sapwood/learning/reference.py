"""Feature rows of simulated healthy sensors, from a fixed seed: the yardstick for every forest."""

from functools import cache
from typing import NamedTuple

import numpy as np

from sapwood.arrays import Rows
from sapwood.features.feature_sets import FEATURE_SETS
from sapwood.features.series import features_of
from sapwood.forests.forest import Forest
from sapwood.simulation import signals

NEAR_MISSES = 128


class Reference(NamedTuple):
    """`near_misses` are the strongest rows of separate stretches of `healthy`."""

    healthy: Rows
    near_misses: Rows


@cache
def reference_rows(features: str) -> Reference:
    random = np.random.default_rng(0)
    seconds = np.arange(0, 3000 * 600, 600, dtype=np.float64)
    times = (seconds * 1e6).astype(np.int64)
    sensors = (
        signals.healthy(kind, noise, seconds, random)
        for kind in signals.HEALTHY_KINDS
        for noise in signals.NOISES
    )
    rows = np.concatenate(
        [features_of(FEATURE_SETS[features], times, values).features[200:] for values in sensors]
    )
    stretches = np.abs(rows).max(axis=1).reshape(-1, 100)
    strongest = np.argsort(-stretches.max(axis=1), kind="stable")[:NEAR_MISSES]
    return Reference(rows, rows[100 * strongest + stretches[strongest].argmax(axis=1)])


def calibrate(forest: Forest, sample: Rows, features: str) -> tuple[float, float]:
    """Every forest gets the same near misses, so that none shifts the rate of false alerts."""
    median = float(np.median(forest.mean_depth(sample)))
    near_miss = float(np.median(forest.mean_depth(reference_rows(features).near_misses)))
    unit = max(median - near_miss, 0.2 * forest.usual_depth)
    return near_miss + unit, unit
