"""Running the feature kernel from Python."""

import numpy as np

from sapwood.arrays import Array, Floats, Ints
from sapwood.features.feature_sets import FeatureSet
from sapwood.features.observe import observe
from sapwood.features.observed import APART, DETAIL, Observed
from sapwood.features.scratch import SCRATCH
from sapwood.features.usual import USUAL
from sapwood.lanes import WIDTH
from sapwood.messages.zones import Zone
from sapwood.relations.member import RELATED
from sapwood.sensors.record import DEFAULT_SHAPES, SENSOR, no_shapes
from sapwood.sensors.resolved import Resolved


def update(
    feature_set: FeatureSet,
    sensors: Array,
    shapes: Array,
    readings: Resolved,
    related: Array | None = None,
    zone: Zone | None = None,
    is_traced: bool = False,
) -> Observed:
    """Fold readings into the records of their sensors, and give their features."""
    count = len(readings.slots)
    observed = Observed(
        readings,
        np.zeros((count, len(feature_set.features)), np.float32),
        np.zeros(count, np.float32),
        np.empty(count, np.uint8),
        np.zeros(count, DETAIL),
        np.zeros(count, RELATED) if related is None else related,
        np.empty((count, WIDTH), np.float32),
        np.empty((count, 2, APART + 1), np.float32),
        np.empty(count, USUAL),
        np.zeros(count * is_traced, SCRATCH),
    )
    summer = zone.summer_time(readings.times) if zone else np.zeros(0, np.int64)
    room = np.zeros(1, SCRATCH), np.empty(1, SENSOR), no_shapes(1, 0)[0]
    observe(sensors, shapes, observed, feature_set.code, feature_set.table, summer, room)
    return observed


def features_of(
    feature_set: FeatureSet,
    times: Ints,
    values: Floats,
    zone: Zone | None = None,
    declared: int = 0,
    shapes: int = DEFAULT_SHAPES,
) -> Observed:
    """Follow one new sensor through its readings."""
    readings = Resolved.timed(np.zeros(len(times), np.int64), times, values)
    sensor = np.zeros(1, SENSOR)
    sensor["declared"] = declared
    return update(feature_set, sensor, no_shapes(1, shapes), readings, zone=zone)


def features_again(
    feature_set: FeatureSet, sensor: Array, times: Ints, values: Floats, zone: Zone | None = None
) -> Observed:
    """Follow a copy of `sensor`, one record, through earlier readings, with all that it knows.

    Its shapes may hold those very readings, so it goes without them.
    """
    copy = sensor.copy()
    for name in ("skew", "nudge", "burst", "is_wrong", "is_frozen", "undone"):
        copy[name] = 0
    copy["last_ts"] = times[0] - (sensor["period"] * 1e6).astype(np.int64) - 1
    copy["last_value"] = values[0]
    readings = Resolved.timed(np.zeros(len(times), np.int64), times, values)
    return update(feature_set, copy, no_shapes(1, 0), readings, zone=zone)
