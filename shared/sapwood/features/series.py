"""Running the feature kernel from Python."""

from typing import NamedTuple

import numpy as np

from sapwood.arrays import Array, Flags, Floats, Ints, Rows
from sapwood.features.feature_sets import FeatureSet
from sapwood.features.observe import observe
from sapwood.sensors.record import MAX_FEATURES, OBSERVATION, SENSOR


class Observed(NamedTuple):
    """A row for each reading. `details` has the type OBSERVATION."""

    features: Rows
    strengths: Rows
    outcomes: Array
    details: Array


def update(
    feature_set: FeatureSet,
    sensors: Array,
    slots: Ints,
    times: Ints,
    values: Floats,
    on_arrival: Flags,
) -> Observed:
    count = len(slots)
    observed = Observed(
        np.empty((count, len(feature_set.features)), np.float32),
        np.empty(count, np.float32),
        np.empty(count, np.uint8),
        np.zeros(count, OBSERVATION),
    )
    scratch = np.zeros((4, MAX_FEATURES))
    observe(
        sensors,
        slots,
        times,
        values,
        on_arrival,
        feature_set.code,
        feature_set.table,
        scratch,
        *observed,
    )
    return observed


def features_of(feature_set: FeatureSet, times: Ints, values: Floats) -> Observed:
    """Follow one new sensor through its readings."""
    slots = np.zeros(len(times), np.int64)
    on_arrival = np.zeros(len(times), bool)
    times = np.require(times, np.int64, ["C", "W"])
    values = np.require(values, np.float64, ["C", "W"])
    return update(feature_set, np.zeros(1, SENSOR), slots, times, values, on_arrival)
