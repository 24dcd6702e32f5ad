"""The distance from a sensor's rhythm: its means by time of day and by hour of the week."""

import math
from functools import partial

from sapwood.features import limits
from sapwood.features.observed import Detail
from sapwood.features.scratch import Scratch, set_linear
from sapwood.features.signal import declare
from sapwood.jit import step
from sapwood.sensors.record import DAY_BINS, WEEK_BINS, Sensor

DAY_SECONDS = 86_400
BIN_SECONDS = DAY_SECONDS // DAY_BINS
DAY_RATE, WEEK_RATE = 0.2, 0.4  # how much of a bin one day or week replaces
SPARSE = 3 * 3600.0  # seconds; at such a period, three readings are too far apart for a median


def _usual_at(it: Detail, time: str) -> str:
    if it.shown(it.usual_level) == it.shown(it.level):
        return f"{it.read}, which is {it.above_or_below} its rhythm for {time}"
    return f"{it.read}; about {it.shown(it.usual_level)} is usual at {time}"


def _has_run(it: Detail, span: str) -> str:
    return (
        f"The {it.quantity} has run about {it.amount(it.offset)} {it.above_or_below} its daily "
        f"and weekly rhythm for the last {span}"
    )


_declare = partial(declare, is_rhythmic=True)
OFF_RHYTHM = _declare("off_rhythm", "level", lambda it: _usual_at(it, "this time of day"))
OFF_SHORT = _declare("off_rhythm_short", "shift", lambda it: _has_run(it, "few readings"))
OFF_LONG = _declare("off_rhythm_long", "drift", lambda it: _has_run(it, "few dozen readings"))
OFF_WEEK = _declare(
    "off_week",
    "level",
    lambda it: _usual_at(it, "this time of the week"),
    span=1,
    heavy_reach=56,
    own_reach=4.79,
    clarity=0.8,
)
MISFIT = _declare(
    "misfit",
    "shape",
    lambda it: it.strays_from("daily and weekly rhythm"),
    span=24,
    heavy_reach=12,
    two_sided=False,
    clarity=0.25,
)


@step
def bins(ts: int) -> tuple[int, float, int]:
    """The bin of the day, the position in it from -0.5 to 0.5, and the hour of the week."""
    seconds = ts // 1_000_000
    day_bin, within = divmod(seconds % DAY_SECONDS, BIN_SECONDS)
    return day_bin, within / BIN_SECONDS - 0.5, seconds // 3600 % WEEK_BINS


@step
def time_of_day(ts: int) -> float:
    """In bins since midnight."""
    return ts // 1_000_000 % DAY_SECONDS / BIN_SECONDS


@step
def fits_rhythm(sensor: Sensor, signal: int, spread: float) -> bool:
    """Whether a rhythm tells the usual value better than the mean, whose miss is `spread`."""
    is_known = sensor.seen[OFF_WEEK] > limits.FIRST_JUDGED
    return bool(is_known and sensor.spread[signal] < 0.95 * spread)


@step
def measure(sensor: Sensor, out: Scratch) -> None:
    day_bin, position, hour = bins(out.ts)
    timely = out.clipped if out.gap > 3 or sensor.period > SPARSE else out.median
    out.home, out.least[MISFIT], reach = sensor.mean_256, out.resolution / 2, math.inf
    if sensor.lived > DAY_SECONDS and sensor.day[day_bin, 1] > 0:
        beside = (day_bin + (1 if position > 0 else DAY_BINS - 1)) % DAY_BINS
        share = abs(position) if sensor.day[beside, 1] > 0 else 0.0
        daily = sensor.day[day_bin, 0] * (1 - share) + sensor.day[beside, 0] * share
        out.home = daily + sensor.week[hour]
        residual = timely - out.home
        sensor.misfit += (abs(out.clipped - out.home) - sensor.misfit) / 24
        sensor.rhythm_4 += (residual - sensor.rhythm_4) / 4
        sensor.rhythm_24 += (residual - sensor.rhythm_24) / 24
        sensor.memory[OFF_RHYTHM] += (timely - daily - sensor.memory[OFF_RHYTHM]) / 16
        set_linear(out, OFF_RHYTHM, daily, 1.0)
        out.value[OFF_WEEK], out.value[MISFIT] = out.x - out.home, sensor.misfit
        out.value[OFF_SHORT], out.value[OFF_LONG] = sensor.rhythm_4, sensor.rhythm_24
        # A bin moves by no more than its peak, so that a fault does not echo tomorrow.
        reach = limits.peak_of(sensor, OFF_RHYTHM, out.resolution)
        rate = WEEK_RATE * min(1.0, sensor.period / 3600)
        sensor.week[hour] += rate * min(max(residual, -reach), reach)
    sensor.day[day_bin, 1] += 1
    rate = max(1 / sensor.day[day_bin, 1], DAY_RATE * min(1.0, sensor.period / BIN_SECONDS))
    sensor.day[day_bin, 0] += rate * min(max(timely - sensor.day[day_bin, 0], -reach), reach)
