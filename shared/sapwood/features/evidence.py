"""Writing down what a reading was measured against, for its alert, its plot and `explain`."""

import math

from sapwood.features.limits import FIRST_JUDGED
from sapwood.features.observed import Detail
from sapwood.features.scratch import LINEAR, Scratch
from sapwood.features.signals.rhythm import OFF_WEEK
from sapwood.jit import step
from sapwood.sensors.record import Sensor


@step
def note_expected(sensor: Sensor, scratch: Scratch, detail: Detail) -> None:
    low, high = -math.inf, math.inf
    for signal in range(LINEAR):
        base, unit, centre = scratch.base[signal], scratch.unit[signal], sensor.centre[signal]
        if unit > 0 and sensor.seen[signal] > FIRST_JUDGED:
            low = max(low, base + unit * (centre - scratch.below[signal]))
            high = min(high, base + unit * (centre + scratch.above[signal]))
    low, high = sensor.origin + min(low, high), sensor.origin + max(low, high)
    if sensor.is_meter:
        low, high = detail.previous + low * scratch.gap, detail.previous + high * scratch.gap
    detail.low, detail.high, detail.origin = low, high, sensor.origin
    detail.usual_step, detail.is_meter = sensor.usual_step, sensor.is_meter


@step
def note_driver(sensor: Sensor, scratch: Scratch, detail: Detail, signal: int) -> None:
    detail.driver = signal
    detail.observed, detail.usual = scratch.value[signal], sensor.centre[signal]
    detail.spread, detail.cycle_length = sensor.spread[signal], sensor.cycle_length


@step
def note_usual(sensor: Sensor, scratch: Scratch, detail: Detail, level: int) -> None:
    """By its rhythm where that fits it better than its plain mean does."""
    home, scatter = sensor.centre[level], sensor.spread[level]
    if sensor.seen[OFF_WEEK] > FIRST_JUDGED and sensor.spread[OFF_WEEK] < 0.95 * scatter:
        home, scatter = scratch.home + sensor.centre[OFF_WEEK], sensor.spread[OFF_WEEK]
    detail.home, detail.scatter = sensor.origin + home, scatter
