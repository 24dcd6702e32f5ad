"""The signals of one reading, in the sensor's own units, for each feature set."""

import math

import numpy as np

from sapwood.features import cycles, limits, predictor, rhythm, shapes
from sapwood.features.scratch import Scratch
from sapwood.jit import step
from sapwood.lanes import WIDTH
from sapwood.sensors.record import Sensor

(
    VALUE, STEP, OFF_RHYTHM, SHIFT, OFF_RHYTHM_SHORT, OFF_RHYTHM_LONG,
    TREND, MEAN, BALANCE, NOISE, ACTIVITY, FLAT,
    ERROR, OFF_WEEK, SURPRISE, ERRORS, BURST, LULL, CALM, SHAPE, SHAPES, OVERDUE, OFF_CYCLE, MISFIT,
) = range(WIDTH)  # fmt: skip

CLIP = 4.0  # records; beyond this a reading moves the slow signals no further
SPARSE = 3 * 3600.0  # seconds; at such a period, three readings are too far apart for a median


@step
def _reach(sensor: Sensor, signal: int, floor: float) -> float:
    if sensor.seen[signal] < limits.FIRST_JUDGED:
        return math.inf
    return limits.record_of(sensor, signal, floor)


@step
def _clip(sensor: Sensor, floor: float) -> float:
    """How far a value may move the slow signals. What the sensor has shown once passes whole."""
    centre = sensor.centre[VALUE]
    shown = max(sensor.peaks[0, 0, VALUE] - centre, sensor.peaks[1, 0, VALUE] + centre)
    return max(CLIP * _reach(sensor, VALUE, floor), 1.25 * shown)


@step
def _linear(out: Scratch, signal: int, x: float, base: float, unit: float) -> None:
    out.value[signal], out.base[signal], out.unit[signal] = (x - base) / unit, base, unit


@step
def _unless_homing(sensor: Sensor, start: float, end: float, home: float) -> float:
    """The move from `start` to `end`, but the end of a fault is not a second fault."""
    centre = sensor.centre[VALUE]
    # In a long fault the rhythm follows the readings, and only the old centre remembers.
    if abs(end - centre) < abs(end - home) and abs(start - centre) > 4 * sensor.spread[VALUE]:
        home = centre
    if max(2.5 * abs(end - home), 3 * sensor.usual_step) < abs(start - home):
        return math.copysign(end - home, end - start)
    return end - start


@step
def multiscale(sensor: Sensor, ts: int, x: float, gap: float, floor: float, out: Scratch) -> None:
    """Sapwood's own signals. `gap` is the time since the last reading, in periods."""
    age = sensor.age
    centre = sensor.centre[VALUE]
    reach = _clip(sensor, floor)
    low, high = centre - reach, centre + reach
    now = min(max(x, low), high)
    last = min(max(sensor.recent[0], low), high)
    before = min(max(sensor.recent[1], low), high)
    # The median of three ignores a lone spike, however heavy the noise's tail.
    median = max(min(last, before), min(max(last, before), now))
    timely = now if gap > 3 or sensor.period > SPARSE else median
    stretch = 1.0 if sensor.is_meter else max(1.0, gap)
    moved = abs(now - last) / stretch
    # After a gap the running means are stale, and what is measured from them counts less.
    sensor.slack = max(sensor.slack * (15 / 16), min(gap, 100.0) / 3 - 1, 0.0)

    day_bin, position, hour = rhythm.bins(ts)
    home = sensor.mean_256
    if rhythm.knows(sensor, day_bin):
        daily = rhythm.daily(sensor, day_bin, position)
        home = daily + sensor.week[hour]
        residual = timely - home
        sensor.misfit += (abs(now - home) - sensor.misfit) / 24
        out.value[OFF_WEEK], out.value[MISFIT] = x - home, sensor.misfit
        sensor.rhythm_4 += (residual - sensor.rhythm_4) / 4
        sensor.rhythm_24 += (residual - sensor.rhythm_24) / 24
        _linear(out, OFF_RHYTHM, x, daily, 1.0)
        out.value[OFF_RHYTHM_SHORT] = sensor.rhythm_4
        out.value[OFF_RHYTHM_LONG] = sensor.rhythm_24
        usual = _reach(sensor, OFF_RHYTHM, floor)
        rhythm.learn_week(sensor, hour, residual, usual)
        rhythm.learn_day(sensor, day_bin, timely, usual)
    else:
        rhythm.learn_day(sensor, day_bin, timely, math.inf)
    out.home = home
    _linear(out, VALUE, x, 0.0, 1.0)
    _linear(out, STEP, x, sensor.recent[0], stretch)
    out.value[STEP] = _unless_homing(sensor, sensor.recent[0], x, home) / stretch
    out.value[SHIFT] = _unless_homing(sensor, sensor.mean_16, median, home) / (1 + sensor.slack)

    first = 1 / age
    time = min(max(gap, 0.25), 2.0)
    sensor.mean_16 += max(first, time / 16) * (median - sensor.mean_16)
    sensor.mean_64 += max(first, time / 64) * (now - sensor.mean_64)
    sensor.mean_256 += max(first, time / 256) * (median - sensor.mean_256)
    # Square roots tame heavy tails: these two move only when many readings agree.
    side = math.copysign(math.sqrt(abs(now - centre)), now - centre)
    sensor.balance += max(first, 1 / 64) * (side - sensor.balance)
    sensor.noise += max(first, 1 / 48) * (math.sqrt(moved) - sensor.noise)
    sensor.activity += max(first, 1 / 24) * (moved - sensor.activity)
    if age > 32:
        out.value[ACTIVITY] = sensor.activity
    if age > 96:
        out.value[TREND] = _unless_homing(
            sensor, sensor.mean_256, sensor.mean_16, sensor.centre[VALUE]
        ) / (1 + sensor.slack / 4)
        out.value[MEAN] = sensor.mean_64
        out.value[BALANCE] = sensor.balance
        out.value[NOISE] = sensor.noise
    out.value[FLAT] = sensor.run if sensor.changes > 8 else 0.0
    out.floor[TREND] = out.floor[ACTIVITY] = floor / 2
    out.floor[MEAN] = 0.3 * floor
    out.floor[BALANCE] = out.floor[NOISE] = 0.3 * math.sqrt(floor)
    out.floor[FLAT] = 4.0
    _movement(sensor, min(moved, abs(out.value[STEP])), floor, out)
    _course(sensor, now, gap, floor, out)


@step
def _movement(sensor: Sensor, moved: float, floor: float, out: Scratch) -> None:
    """The signals of how a sensor moves: more, less, or less predictably than it does."""
    first, largest_step = 1 / (sensor.followed + 1), _reach(sensor, STEP, floor)
    error = predictor.error(sensor, out.value[STEP], largest_step)
    out.value[ERROR] = error
    if sensor.followed > 16:
        out.value[SURPRISE] = min(max(error / (sensor.error_48 + floor / 4), -1e6), 1e6)
    error = min(abs(error), CLIP * largest_step)
    sensor.error_8 += max(first, 1 / 8) * (error - sensor.error_8)
    sensor.error_48 += max(first, 1 / 48) * (error - sensor.error_48)
    sensor.activity_8 += max(first, 1 / 8) * (moved - sensor.activity_8)
    sensor.activity_48 += max(first, 1 / 48) * (moved - sensor.activity_48)
    out.floor[ERRORS] = out.floor[BURST] = out.floor[MISFIT] = floor / 2
    out.floor[SURPRISE], out.floor[LULL], out.floor[CALM] = 2.0, 0.3, 0.2
    if sensor.followed > 8:
        out.value[ERRORS], out.value[BURST] = sensor.error_8, sensor.activity_8
    if sensor.followed > 48:
        least = max(sensor.usual_step / 50, floor / 20)
        out.value[LULL] = -math.log(sensor.activity_8 + least)
        out.value[CALM] = -math.log(sensor.error_48 + least)


@step
def _course(sensor: Sensor, now: float, gap: float, floor: float, out: Scratch) -> None:
    """The signals of the course that a sensor takes: its shape, and its cycle."""
    recent, centre = sensor.recent, sensor.centre[VALUE]
    reach = _clip(sensor, floor)
    low, high = centre - reach, centre + reach
    near = min(max((recent[0] + recent[1]) / 2, low), high)
    far = min(max((recent[3] + recent[4] + recent[5] + recent[6]) / 4, low), high)
    slow, slower = np.float64(sensor.mean_16), np.float64(sensor.mean_64)
    shape = (
        now - slower / 2,
        2 * (now - near),
        1.5 * (near - far),
        far - slow,
        slow - slower,
        4.0 * sensor.activity_8,
    )
    novelty = shapes.novelty(sensor, shape, max(sensor.spread[VALUE], floor))
    sensor.novelty += (novelty - sensor.novelty) / 12
    out.floor[SHAPE] = out.floor[SHAPES] = floor / 2
    if sensor.followed > 48:
        out.value[SHAPE], out.value[SHAPES] = novelty, sensor.novelty
    phase, misfit = cycles.follow(sensor, now, gap)
    out.value[OVERDUE], out.floor[OVERDUE] = phase * phase, 0.5
    if not math.isnan(misfit):
        sensor.cycle_misfit += (abs(misfit) - sensor.cycle_misfit) / 6
        out.value[OFF_CYCLE] = sensor.cycle_misfit


@step
def from_theses(sensor: Sensor, x: float, gap: float, floor: float, wu: bool, out: Scratch) -> None:
    """Wu's four features (section 5.4.1), or Tillenburg's (section 5)."""
    slope = (x - sensor.recent[0]) / gap
    mean = x / 5
    for back in range(4):
        mean += sensor.recent[back] / 5
    squares = (x - mean) ** 2
    for back in range(4):
        squares += (sensor.recent[back] - mean) ** 2
    if wu:
        _linear(out, 0, x, sensor.recent[0] + sensor.last_slope * gap, gap * gap)
    else:
        _linear(out, 0, x, 0.0, 1.0)
    _linear(out, 1, x, sensor.recent[0], gap)
    out.value[2] = mean
    out.value[3] = math.sqrt(squares / 5)
    sensor.last_slope = slope
