"""Where a sensor was before a reading, which an anomaly that the reading opens will remember.

The sensor goes on learning through a fault, since its state may depend on no forest or verdict.
So the copy is made here, for every near miss, before the fault has taught it anything.
"""

import math
from typing import Annotated

from sapwood.arrays import Rows
from sapwood.constants import CONSTANTS
from sapwood.features.signals.rhythm import OFF_RHYTHM, fits_rhythm
from sapwood.jit import step
from sapwood.records import F4, F8, U1, layout
from sapwood.sensors.record import DAY_BINS, PEAK_COUNT, Sensor

DOUBTED_READINGS = 32  # A rhythm's spread that rests on so many is doubled.


class Usual:
    """A reading is in range within `reach` of `level` plus `day`, with or without the offset."""

    level: F8  # its long-run average; of its rise in one period, if it `is_meter`
    recent_offset: F4  # from that, of a sensor that has wandered; or 0
    reach: F4  # 0 if nothing is known
    day: Annotated[Rows, "<f4", DAY_BINS]  # what each half hour adds; NaN where it never reports
    is_meter: U1


USUAL = layout(Usual)


@step
def note(sensor: Sensor, resolution: float, level: int, is_sudden: bool, out: Usual) -> None:
    """`level` is the lane of the value. A slow fault has already moved the latest readings, so
    they count only before a sudden one."""
    centre, spread = sensor.centre[level], sensor.spread[level]
    # A spread of few readings can be far too small, and an incident would then never recover.
    unsure = 1 + DOUBTED_READINGS / max(sensor.seen[OFF_RHYTHM], 1)
    has_rhythm = fits_rhythm(sensor, OFF_RHYTHM, spread / unsure)
    for at in range(DAY_BINS):
        is_known = has_rhythm and sensor.day[at, 1] > 0
        out.day[at] = sensor.day[at, 0] - centre if is_known else math.nan
    if has_rhythm:
        spread = sensor.spread[OFF_RHYTHM] * unsure
        recent_offset = sensor.memory[OFF_RHYTHM] - sensor.centre[OFF_RHYTHM]
        centre += sensor.centre[OFF_RHYTHM]
    else:  # Wu's features follow only a mean of five, which varies less than a reading.
        spread, recent_offset = max(spread, 0.7 * sensor.usual_step), sensor.mean_16 - centre
    out.level, out.is_meter = sensor.origin + centre, sensor.is_meter
    # A sensor with several modes keeps going much further than its spread suggests.
    peaks = sensor.peaks[:, PEAK_COUNT - 1, OFF_RHYTHM if has_rhythm else level]
    visited = peaks[0] / 2 + peaks[1] / 2
    out.reach = max(CONSTANTS.range_spreads * spread, visited, CONSTANTS.plain_steps * resolution)
    out.recent_offset = recent_offset if is_sudden and abs(recent_offset) > out.reach / 2 else 0.0


@step
def added_by_day(day: Rows, time_of_day: float) -> float:
    """`time_of_day` counts bins from midnight."""
    own, position = int(time_of_day) % DAY_BINS, time_of_day % 1 - 0.5
    near, beside = day[own], day[(own + (1 if position > 0 else DAY_BINS - 1)) % DAY_BINS]
    if math.isnan(near):
        return 0.0 if math.isnan(beside) else float(beside)
    return float(near if math.isnan(beside) else near + abs(position) * (beside - near))
