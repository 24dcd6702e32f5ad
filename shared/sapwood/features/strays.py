"""Readings that come out of turn. They teach nothing, and only a gross fault in them alerts."""

import numpy as np

from sapwood.arrays import Array
from sapwood.features.observed import Detail
from sapwood.jit import step
from sapwood.sensors import clock, period, resends
from sapwood.sensors.record import WARM_UP, Sensor

SAME_FAULT, SAME_FAULT_SCATTERED = 12, 64  # periods; the second in a backlog that has no order


@step
def is_copy(sensor: Sensor, outcome: int, stamp: int, value: float) -> bool:
    """Whether the sensor has had this reading before."""
    if outcome == clock.ACCEPTED:  # A long resend may pass for a clock that stepped back.
        is_suspect = sensor.is_wrong and not sensor.is_frozen
        return bool(is_suspect and resends.is_known_fault(sensor, stamp, value))
    is_shown = sensor.lowest <= np.float32(value) <= sensor.highest
    return bool(outcome == clock.REPEATED or (outcome == clock.RESENT and is_shown))


@step
def stand_in(sensor: Sensor, spare: Array, value: float, since: float) -> bool:
    """Make a copy of the sensor on which to judge a reading that must teach nothing.

    `since` is the seconds from the last such reading. False if this one cannot be judged.
    """
    before, sensor.old_value = sensor.old_value, value
    if sensor.warm < WARM_UP or (sensor.is_meter and not 0 < abs(since) <= 4 * sensor.period):
        return False
    spare[0] = sensor
    if sensor.is_meter:
        rise = (value - before) * sensor.period / since
        spare[0].last_value = value - rise
        return rise >= 0 or sensor.restarts == 0
    return True


@step
def is_news(sensor: Sensor, detail: Detail, stamp: int, since: float) -> bool:
    """Remember a gross reading, and tell whether it was not known yet."""
    is_scattered = abs(since) > 4 * sensor.period and period.is_in_gap(
        sensor, stamp - int(since * 1e6)
    )
    reach = (SAME_FAULT_SCATTERED if is_scattered else SAME_FAULT) * sensor.period
    found = resends.note_fault(sensor, stamp, detail.value, reach)
    detail.joins = found == resends.JOINS
    return found != resends.KNOWN
