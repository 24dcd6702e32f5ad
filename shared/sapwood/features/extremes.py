"""Records: a value, or a lasting step, beyond all that its sensor has done in a long while.

Peaks fade, and are measured from a centre that moves. These do neither. They are kept in two
blocks, so that one wild reading does not stand for ever. A value that creeps sets a small record
each time, and so is measured from the settled range, which follows the records only slowly.
"""

import math

import numpy as np

from sapwood.constants import CONSTANTS
from sapwood.features.observed import LARGEST_VALUE, STEP, Detail
from sapwood.features.scratch import Scratch
from sapwood.jit import step
from sapwood.sensors.record import Sensor

HIGH, LOW, RISE, FALL, LASTING = range(5)  # of `Sensor.records`; LOW is negated
STAYS = 2 / 3  # of a lasting step, which lies between the three readings either side of it
FIRST_KNOWN = 100  # readings
YOUTH_PART = CONSTANTS.record_age // 4
NOISE_STEPS = 4.0  # usual ones, which noise alone will make last now and then


@step
def _record(sensor: Sensor, which: int) -> float:
    return float(max(sensor.records[0, which], sensor.records[1, which]))


@step
def _is_lasting(sensor: Sensor, x: float, change: float) -> bool:
    """Of the step that came two readings ago."""
    side, recent = math.copysign(1, change), sensor.recent
    after = min(side * x, side * recent[0], side * recent[1])
    before = max(side * recent[2], side * recent[3], side * recent[4])
    return bool(after - before >= STAYS * abs(change))


@step
def _judge(
    sensor: Sensor, scratch: Scratch, detail: Detail, lasting: float, is_shared: bool
) -> None:
    high, low, x = _record(sensor, HIGH), -_record(sensor, LOW), scratch.x
    least, beyond = CONSTANTS.plain_steps * scratch.resolution, max(x - high, low - x)
    if beyond > least and not sensor.turn:
        detail.past_values = min(beyond / max(high - low, least), 1e6)
    # A step counts against the others on its side, unless those were all spikes.
    largest = min(_record(sensor, RISE if lasting > 0 else FALL), _record(sensor, LASTING))
    if abs(lasting) > 2 * least:
        detail.past_steps = min(
            abs(lasting) / max(largest, least, NOISE_STEPS * sensor.usual_step), 1e6
        )
    if sensor.recorded < CONSTANTS.plain_age:
        return
    youth = max(math.sqrt(CONSTANTS.record_age / sensor.recorded), 1)
    by_value = detail.past_values / (youth * CONSTANTS.record_widths)
    by_step = detail.past_steps / (youth * CONSTANTS.record_steps)
    detail.is_well_beyond = max(by_value, by_step) > 1
    if detail.sharp > CONSTANTS.sudden_record and not (detail.is_well_beyond or is_shared):
        by_value = detail.past_values / (youth * CONSTANTS.sudden_widths)
    if max(by_value, by_step) > 1:
        detail.record, detail.record_before = max(by_value, by_step), high if x > high else low
    if by_step > max(by_value, 1):
        detail.record_step, detail.record_before = sensor.recent[1] - sensor.recent[2], largest
        detail.level_before = sensor.origin + sensor.recent[2]


@step
def _follow_creep(sensor: Sensor, scratch: Scratch, detail: Detail) -> None:
    """Once the records have taken the reading in. Each creep is told once."""
    high, low, x = sensor.settled[HIGH], -sensor.settled[LOW], scratch.x
    width = max(high - low, 2 * CONSTANTS.plain_steps * scratch.resolution, 1e-30)
    crept = max(x - high, low - x) / (CONSTANTS.creep_widths * width)
    # A slight record may not alert, so it must not settle what has crept until now.
    is_settled = sensor.recorded > CONSTANTS.record_age and not sensor.turn
    is_settled &= not detail.is_well_beyond
    if is_settled and crept > 1:
        detail.record, detail.record_before = min(crept, 1e6), high if x > high else low
        detail.settled_reach = math.copysign(width / 2, x - high)
    for side in (HIGH, LOW):
        lag = _record(sensor, side) - sensor.settled[side]
        paces, part = sensor.paces[side], (sensor.recorded - 1) // YOUTH_PART - 1
        if 0 <= part < len(paces):
            paces[part] += lag / YOUTH_PART
        # A trend that went on through all its youth is usual.
        most = lag / CONSTANTS.creep_readings + max(min(paces[0], paces[1], paces[2]), 0)
        sensor.settled[side] += min(lag, most) if is_settled and crept <= 1 else lag


@step
def _inherit(sensor: Sensor, level: int) -> None:
    """A release that kept no records still knew the sensor's range and its peaks."""
    records, peaks = sensor.records[1], sensor.peaks
    for side in (HIGH, LOW):
        records[side] = max(records[side], peaks[side, 0, level])
    if not (sensor.is_meter or sensor.turn):
        records[HIGH] = min(sensor.highest - sensor.origin, LARGEST_VALUE)
        records[LOW] = min(sensor.origin - sensor.lowest, LARGEST_VALUE)
    # A return to the usual level leaves no peak, so either side's stands for both.
    records[RISE] = records[FALL] = records[LASTING] = max(peaks[0, 0, STEP], peaks[1, 0, STEP], 0)


@step
def follow(sensor: Sensor, scratch: Scratch, detail: Detail, level: int, is_shared: bool) -> None:
    """Say how far the reading goes past the records, and then learn it. If its move `is_shared`
    with its group, only one that is well beyond alerts."""
    x, count, change = scratch.x, sensor.recorded, sensor.late_steps[1]
    lasting = change if _is_lasting(sensor, x, change) and count > 4 else 0.0
    if count >= FIRST_KNOWN:
        _judge(sensor, scratch, detail, lasting, is_shared)
    block = count // CONSTANTS.record_block % 2
    latest = x, -x, np.float64(change), np.float64(-change), np.float64(abs(lasting))
    for which, value in enumerate(latest):
        is_fresh = count % CONSTANTS.record_block == 0
        sensor.records[block, which] = (
            value if is_fresh else max(sensor.records[block, which], value)
        )
        sensor.records[1, which] = sensor.records[1, which] if count else value
    if not count and sensor.age > 1:
        _inherit(sensor, level)
    _follow_creep(sensor, scratch, detail)
    stretch = 1.0 if sensor.is_meter else max(scratch.gap, 1)
    sensor.late_steps[1], sensor.recorded = sensor.late_steps[0] * (count > 0), count + 1
    sensor.late_steps[0] = (x - sensor.recent[0]) / stretch * (count > 0)
