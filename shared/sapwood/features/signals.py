"""The raw features of one reading, in the sensor's own units, for each feature set.

Each function fills a column of `raw` per feature: its value (NaN if it cannot be told yet),
the least excursion that means anything, and, where the feature is linear in the reading,
the `base` and `scale` for which reading = base + scale * feature.
"""

import math

from sapwood.arrays import Array
from sapwood.features import limits, rhythm
from sapwood.jit import step
from sapwood.sensors.record import CENTRE, SEEN, SPREAD, Sensor

(
    VALUE, STEP, OFF_RHYTHM, SHIFT, OFF_RHYTHM_SHORT, OFF_RHYTHM_LONG,
    TREND, MEAN, BALANCE, NOISE, ACTIVITY, FLAT,
) = range(12)  # fmt: skip

RAW_VALUE, RAW_FLOOR, RAW_BASE, RAW_SCALE = range(4)

CLIP = 4.0  # records; beyond this a reading moves the slow features no further


@step
def _reach(sensor: Sensor, feature: int, floor: float) -> float:
    if sensor.stats[feature, SEEN] < limits.FIRST_JUDGED:
        return math.inf
    above = limits.record(sensor.stats, feature, 0, floor)
    return max(above, limits.record(sensor.stats, feature, 1, floor))


@step
def _linear(raw: Array, feature: int, x: float, base: float, scale: float) -> None:
    raw[RAW_VALUE, feature] = (x - base) / scale
    raw[RAW_BASE, feature] = base
    raw[RAW_SCALE, feature] = scale


@step
def _unless_homing(sensor: Sensor, start: float, end: float, home: float) -> float:
    """The move from `start` to `end`, but the end of a fault is not a second fault."""
    centre = sensor.stats[VALUE, CENTRE]
    # In a long fault the rhythm follows the readings, and only the old centre remembers.
    if (
        abs(end - centre) < abs(end - home)
        and abs(start - centre) > 4 * sensor.stats[VALUE, SPREAD]
    ):
        home = centre
    if max(2.5 * abs(end - home), 3 * sensor.usual_step) < abs(start - home):
        return math.copysign(end - home, end - start)
    return end - start


@step
def multiscale(sensor: Sensor, ts: int, x: float, gap: float, floor: float, raw: Array) -> None:
    """Sapwood's twelve features. `gap` is the time since the last reading, in periods."""
    age = sensor.age
    centre = sensor.stats[VALUE, CENTRE]
    reach = CLIP * _reach(sensor, VALUE, floor)
    low, high = centre - reach, centre + reach
    now = min(max(x, low), high)
    last = min(max(sensor.recent[0], low), high)
    before = min(max(sensor.recent[1], low), high)
    # The median of three ignores a lone spike, however heavy the noise's tail.
    median = max(min(last, before), min(max(last, before), now))
    timely = now if gap > 3 else median
    stretch = 1.0 if sensor.is_meter else max(1.0, gap)
    moved = abs(now - last) / stretch
    # After a gap the running means are stale, and what is measured from them counts less.
    sensor.slack = max(sensor.slack * (15 / 16), min(gap, 100.0) / 3 - 1, 0.0)

    for feature in range(12):
        raw[RAW_VALUE, feature] = math.nan
        raw[RAW_FLOOR, feature] = floor
        raw[RAW_SCALE, feature] = 0
    day_bin, position, hour = rhythm.bins(ts)
    home = sensor.mean_256
    if rhythm.knows(sensor, day_bin):
        daily = rhythm.daily(sensor, day_bin, position)
        home = daily + sensor.week[hour]
        residual = timely - home
        sensor.rhythm_4 += (residual - sensor.rhythm_4) / 4
        sensor.rhythm_24 += (residual - sensor.rhythm_24) / 24
        _linear(raw, OFF_RHYTHM, x, daily, 1.0)
        raw[RAW_VALUE, OFF_RHYTHM_SHORT] = sensor.rhythm_4
        raw[RAW_VALUE, OFF_RHYTHM_LONG] = sensor.rhythm_24
        usual = _reach(sensor, OFF_RHYTHM, floor)
        rhythm.learn_week(sensor, hour, residual, usual)
        rhythm.learn_day(sensor, day_bin, timely, usual)
    else:
        rhythm.learn_day(sensor, day_bin, timely, math.inf)
    _linear(raw, VALUE, x, 0.0, 1.0)
    _linear(raw, STEP, x, sensor.recent[0], stretch)
    raw[RAW_VALUE, STEP] = _unless_homing(sensor, sensor.recent[0], x, home) / stretch
    raw[RAW_VALUE, SHIFT] = _unless_homing(sensor, sensor.mean_16, median, home) / (
        1 + sensor.slack
    )

    first = 1 / age
    time = min(max(gap, 0.25), 2.0)
    sensor.mean_16 += max(first, time / 16) * (median - sensor.mean_16)
    sensor.mean_64 += max(first, time / 64) * (now - sensor.mean_64)
    sensor.mean_256 += max(first, time / 256) * (median - sensor.mean_256)
    # Square roots tame heavy stats: these two move only when many readings agree.
    side = math.copysign(math.sqrt(abs(now - centre)), now - centre)
    sensor.balance += max(first, 1 / 64) * (side - sensor.balance)
    sensor.noise += max(first, 1 / 48) * (math.sqrt(moved) - sensor.noise)
    sensor.activity += max(first, 1 / 24) * (moved - sensor.activity)
    if age > 32:
        raw[RAW_VALUE, ACTIVITY] = sensor.activity
    if age > 96:
        raw[RAW_VALUE, TREND] = (sensor.mean_16 - sensor.mean_256) / (1 + sensor.slack / 4)
        raw[RAW_VALUE, MEAN] = sensor.mean_64
        raw[RAW_VALUE, BALANCE] = sensor.balance
        raw[RAW_VALUE, NOISE] = sensor.noise
    raw[RAW_VALUE, FLAT] = sensor.run if sensor.changes > 8 else 0.0
    raw[RAW_FLOOR, TREND] = raw[RAW_FLOOR, ACTIVITY] = floor / 2
    raw[RAW_FLOOR, MEAN] = 0.3 * floor
    raw[RAW_FLOOR, BALANCE] = raw[RAW_FLOOR, NOISE] = 0.3 * math.sqrt(floor)
    raw[RAW_FLOOR, FLAT] = 4.0


@step
def from_theses(sensor: Sensor, x: float, gap: float, floor: float, wu: bool, raw: Array) -> None:
    """Wu's four features (section 5.4.1), or Tillenburg's (section 5)."""
    slope = (x - sensor.recent[0]) / gap
    mean = x / 5
    for back in range(4):
        mean += sensor.recent[back] / 5
    squares = (x - mean) ** 2
    for back in range(4):
        squares += (sensor.recent[back] - mean) ** 2
    if wu:
        _linear(raw, 0, x, sensor.recent[0] + sensor.last_slope * gap, gap * gap)
    else:
        _linear(raw, 0, x, 0.0, 1.0)
    _linear(raw, 1, x, sensor.recent[0], gap)
    raw[RAW_SCALE, 2] = raw[RAW_SCALE, 3] = 0
    raw[RAW_VALUE, 2] = mean
    raw[RAW_VALUE, 3] = math.sqrt(squares / 5)
    sensor.last_slope = slope
    for feature in range(4):
        raw[RAW_FLOOR, feature] = floor
