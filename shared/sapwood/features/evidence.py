"""Writing down what a reading was measured against, for its alert, its plot and `explain`."""

import math

from sapwood.arrays import Rows
from sapwood.constants import CONSTANTS
from sapwood.features.limits import FAMILY, FIRST_JUDGED, IS_RHYTHMIC, peak_of
from sapwood.features.observed import APART, SPREAD, STEP, UNITS, Detail
from sapwood.features.scratch import LINEAR, Scratch
from sapwood.features.signal import LEVEL
from sapwood.features.signals.motion import FLAT
from sapwood.features.signals.rhythm import OFF_WEEK, fits_rhythm, time_of_day
from sapwood.jit import step
from sapwood.lanes import larger, load, store
from sapwood.relations.member import Related
from sapwood.sensors.record import PEAK_COUNT, Sensor

FROZEN_FROM, FROZEN_PAST = 4, 1.25  # readings without a change, and times its longest such run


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
    detail.usual_step, detail.time_of_day = sensor.usual_step, time_of_day(scratch.ts)
    detail.level, detail.level_before = sensor.origin + scratch.x, sensor.origin + sensor.recent[0]
    detail.mean = sensor.origin + sensor.mean_16


@step
def _bounds(sensor: Sensor, scratch: Scratch, signal: int, distance: float) -> tuple[float, float]:
    """A signal's limit on one side, and its third-highest peak there."""
    side = int(distance < 0)
    common = sensor.peaks[side, PEAK_COUNT - 1, signal] - sensor.centre[signal] * (1 - 2 * side)
    return scratch.below[signal] if side else scratch.above[signal], max(common, 0.0)


@step
def is_frozen(sensor: Sensor, scratch: Scratch) -> bool:
    """For the multiscale set: it has stood still for far longer than it ever does."""
    run, least = scratch.value[FLAT], scratch.least[FLAT]
    return bool(run >= FROZEN_FROM and run > FROZEN_PAST * peak_of(sensor, FLAT, least))


@step
def note_excursions(sensor: Sensor, scratch: Scratch, related: Related, out: Rows) -> None:
    store(out[UNITS], load(scratch.excursion))
    store(out[SPREAD], larger(load(sensor.spread), load(scratch.least) * 0.5))
    out[UNITS, STEP], out[UNITS, APART] = scratch.step, -related.shortfall
    out[SPREAD, STEP] = max(out[SPREAD, STEP], sensor.usual_step)  # which follows a season sooner
    out[SPREAD, APART] = related.limit / CONSTANTS.apart_spreads


@step
def note_driver(sensor: Sensor, scratch: Scratch, table: Rows, detail: Detail, signal: int) -> None:
    detail.driver, detail.family = signal, table[FAMILY, signal]
    detail.is_rhythmic, detail.run = table[IS_RHYTHMIC, signal], sensor.run
    detail.observed, detail.usual = scratch.value[signal], sensor.centre[signal]
    detail.spread, detail.cycle_length = sensor.spread[signal], sensor.cycle_length
    detail.limit, detail.common = _bounds(sensor, scratch, signal, scratch.excursion[signal])
    moved = detail.record_step or scratch.step
    detail.step_limit, detail.step_common = _bounds(sensor, scratch, STEP, moved)


@step
def _in_range(sensor: Sensor, detail: Detail, home: float) -> float:
    """A rhythm is a sum of means, which can lie where the sensor has never been."""
    if sensor.is_meter or sensor.turn or detail.lowest > detail.highest:
        return home
    return min(max(home, detail.lowest - sensor.origin), detail.highest - sensor.origin)


@step
def note_usual(sensor: Sensor, scratch: Scratch, detail: Detail, level: int) -> None:
    """By its rhythm where that fits it better than its plain mean does."""
    home, scatter = sensor.centre[level], sensor.spread[level]
    if fits_rhythm(sensor, OFF_WEEK, scatter):
        home = _in_range(sensor, detail, scratch.home + sensor.centre[OFF_WEEK])
        scatter = sensor.spread[OFF_WEEK]
    if detail.is_near and detail.family == LEVEL:  # The plot must show what the reason quotes.
        judged_by = scratch.x - detail.observed + detail.usual
        judged_by = _in_range(sensor, detail, judged_by) if detail.is_rhythmic else judged_by
        home = judged_by if abs(scratch.x - home) < abs(scratch.x - judged_by) / 2 else home
    detail.home, detail.scatter = sensor.origin + home, scatter
