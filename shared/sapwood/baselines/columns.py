"""What kind of number each sensor of a machine reports, told from its healthy readings."""

import math

import numpy as np

from sapwood.arrays import Floats
from sapwood.features.angles import TURNS
from sapwood.features.observed import LARGEST_VALUE
from sapwood.jit import step
from sapwood.records import F4, F8, I8, U1, layout
from sapwood.sensors.record import TYPES

GAUGE, METER, STATE, ANGLE = range(len(TYPES))


class Column:
    """A sensor's level is its value, or for a meter its rise in one of the machine's periods."""

    type: U1
    is_input: U1
    turn: F8  # an angle's full circle, or 0
    middle: F8  # an angle is taken within half a turn of this
    resolution: F8  # the smallest change of level that means anything
    wait: I8  # microseconds for which a reading stands
    longest_run: F4  # rows without a change; infinite if it often stands still. Set by the fit.


COLUMN = layout(Column)


@step
def level_of(
    type: int, circle: tuple[float, float], value: float, before: float, periods: float
) -> float:
    """`before` was read so many `periods` earlier. NaN for a meter that has started again."""
    if abs(value) > LARGEST_VALUE:
        return math.copysign(LARGEST_VALUE, value)
    if type == METER:
        return (value - before) / periods if value >= before and periods > 0 else math.nan
    turn, middle = circle
    return float(value - turn * np.floor((value - middle) / turn + 0.5)) if turn else value


def _resolution(distinct: Floats, size: float) -> float:
    """The least step between values, or for a sensor that has hardly moved its last digit. Many
    values have passed through a float32, so a millionth of the level's `size` means nothing."""
    least, digit = max(1e-6 * size, 1e-12), 1.0
    if len(distinct) > 2:
        return max(float(np.diff(distinct).min()), least)
    while digit > least and not np.allclose(
        distinct / digit, np.rint(distinct / digit), 1e-12, 1e-6
    ):
        digit /= 10
    return max(digit, least)


def _turn(values: Floats, steps: Floats) -> float:
    """An angle fills its circle up to the seam, and steps across that more than half way round."""
    for turn in TURNS:
        low = 0 if values.min() >= 0 else -turn / 2
        fits = low - turn / 1000 <= values.min() and values.max() <= low + 1.001 * turn
        across = np.count_nonzero(np.abs(steps) > 0.8 * turn)
        halfway = np.count_nonzero(np.abs(np.abs(steps) - turn / 2) < 0.1 * turn)
        if fits and np.ptp(values) > 0.97 * turn and across > halfway:
            return turn
    return 0.0


def _only_rises(values: Floats) -> bool:
    steps = np.diff(values)
    rises = np.count_nonzero(steps > 0)
    return bool(rises > max(len(steps) / 10, 8) and np.count_nonzero(steps < 0) <= rises // 100)


def is_meter(values: Floats) -> bool:
    """Dropouts, after which it goes on from where it was, do not count against it."""
    is_dropout = values < np.maximum.accumulate(values) / 2
    return _only_rises(values) or (is_dropout.mean() < 0.2 and _only_rises(values[~is_dropout]))


def describe(column: Column, values: Floats, type: str = "") -> None:
    """Fill in all that follows from the values alone. `type` overrides the guess."""
    distinct, steps = np.unique(values), np.diff(values)
    turn, is_switch = _turn(values, steps), distinct.tolist() == [0, 1]
    guess = STATE if is_switch else METER if is_meter(values) else ANGLE if turn else GAUGE
    column.type = TYPES.index(type) if type else guess
    size = np.abs(np.median(steps) if column.type == METER else values).max()
    column.resolution = _resolution(distinct, float(size))
    if column.type == STATE:  # Its steps are not rounding, so a wrong state can be told.
        column.resolution /= 4
    if column.type == ANGLE:
        column.turn = turn or TURNS[bool(np.abs(values).max() <= 1.001 * TURNS[1])]
        mean = np.exp(2j * np.pi * values / column.turn).mean()
        column.middle = np.angle(mean) / (2 * np.pi) % 1 * column.turn
