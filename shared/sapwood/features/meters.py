"""Totals that only rise, whose rate is the signal. They may be reset, or roll over."""

import math

from sapwood.constants import CONSTANTS
from sapwood.jit import step
from sapwood.sensors.record import METER, WARM_UP, Sensor

RISES_BETWEEN = 3  # at least, between two restarts; an on/off signal has one


@step
def _is_full(total: float, rise: float) -> bool:
    """Whether a counter is within `rise` of a power of ten or of two, or of a full circle."""
    tens, twos = 10.0 ** math.ceil(math.log10(total)), 2.0 ** math.ceil(math.log2(total))
    return min(tens, twos, 360.0 if total <= 360 else tens) - total <= rise


@step
def restarts(sensor: Sensor, value: float, gap: float) -> tuple[bool, bool]:
    """Whether `value` is a total starting again from zero, and whether that is to be expected.

    It is when the total was full, or keeps starting again too soon for its rate to be learned
    between, as a day's total does.
    """
    total = sensor.last_value
    may_count = sensor.is_meter or sensor.falls == 0
    if not (may_count and 0 <= value < total / 2 and sensor.rises_since >= RISES_BETWEEN):
        return False, False
    usual = total / sensor.rises_since
    if sensor.is_meter:
        usual = max(sensor.origin + max(sensor.peaks[0, 0, 0], sensor.recent[0]), 0.0)
    rise = 2 * usual * max(gap, 1.0)
    if value > rise:
        return False, False
    sensor.restarts, sensor.rises_since = sensor.restarts + 1, 0
    is_periodic = sensor.restarts > max(1, sensor.readings / CONSTANTS.plain_age)
    return True, is_periodic or _is_full(total, rise)


@step
def switches_mode(sensor: Sensor, change: float) -> bool:
    """Watch for a total that only rises. True when that changes."""
    if change < 0:
        sensor.falls = sensor.falls + 1
    elif change > 0:
        sensor.rises += 1
        sensor.rises_since += 1
    if sensor.declared:
        if sensor.is_meter == (sensor.declared == METER):
            return False
    elif sensor.is_meter:
        sensor.falls *= 0.995  # A correction now and then is no reason to doubt a meter.
        if sensor.falls < 2.5:
            return False
    elif sensor.falls > 0 or sensor.rises < WARM_UP - 1:
        return False
    sensor.is_meter = 1 - sensor.is_meter
    return True
