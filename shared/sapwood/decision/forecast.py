"""A rule's `within`: how long a value will take to enter a range, on its sensor's course."""

import math

from sapwood.arrays import Rows
from sapwood.features.course import (
    DOUBT,
    ELAPSED,
    EXCESS,
    EXCESS_LASTS,
    REFILL_DUE,
    REFILL_LATE,
    REFILL_LEVEL,
    REFILL_MARGIN,
    REFILL_PACE,
    REFILL_SIDE,
    RHYTHM_POINTS,
    TREND,
)
from sapwood.jit import kernel, step

# How a sensor's refills bear on a range.
NO_REFILL, COMES_FIRST, IS_LATE, IS_PASSED, COMES_AFTER = range(5)
FASTER = 1.3  # times the usual pace between refills
MOST_MARGIN = 2 / 3  # of the way from a refill's usual level to the range, which leaves a lead
HOLD_FACTOR = 1.5  # An open incident looks so much further ahead, so that it does not flap.


@step
def _rhythm(course: Rows, hours: float) -> float:
    place = (hours + course[ELAPSED]) / 2
    at, share = int(place), place - int(place)
    return float(
        course[at % RHYTHM_POINTS] * (1 - share) + course[(at + 1) % RHYTHM_POINTS] * share
    )


@kernel
def hours_to(
    course: Rows, level: float, low: float, high: float, horizon: float, is_open: bool
) -> float:
    """Without a refill. Infinite if that is beyond the `horizon`, or no course is known."""
    if math.isnan(level):
        return math.inf
    side, distance = (1.0, low - level) if level < low else (-1.0, level - high)
    if distance <= 0:
        return math.inf  # It has just left the range, and the median of three has yet to.
    trend, excess, lasts = side * course[TREND], side * course[EXCESS], course[EXCESS_LASTS]
    if trend <= 0 and excess <= 0 and not is_open:
        distance += course[DOUBT]
    now, swing = _rhythm(course, 0.0), 0.0
    for at in range(RHYTHM_POINTS):
        swing = max(swing, side * (course[at] - now))
    # Skip the hours in which not even the day's furthest point gets there.
    rest = distance - swing - max(excess, 0.0) * lasts
    if rest > 0 and not trend * horizon >= rest:
        return math.inf
    hours = rest / trend if rest > 0 else 0.0
    last = horizon if trend > 0 else min(horizon, lasts + 2 * RHYTHM_POINTS)
    before, short_before = hours, math.nan
    while True:
        moved = trend * hours + excess * min(hours, lasts) + side * (_rhythm(course, hours) - now)
        short = distance - moved
        if short <= 0:
            share = short / (short - short_before) if hours > before else 0.0
            return hours - (hours - before) * share
        if hours >= last or not math.isfinite(short):
            return math.inf
        before, short_before, hours = hours, short, min(hours + 1, last)


@kernel
def refill(course: Rows, level: float, low: float, high: float, hours: float, is_open: bool) -> int:
    """Whether a refill is expected before the range, which is `hours` away; and if not, why."""
    side = course[REFILL_SIDE]
    edge = high if level > high else low
    if side * (level - edge) <= 0 or side * (course[REFILL_LEVEL] - edge) <= 0:
        return NO_REFILL  # They lead towards the range, or usually come only once it is reached.
    if course[REFILL_LATE] < course[ELAPSED]:
        return IS_LATE
    slack = HOLD_FACTOR if is_open else 1.0
    margin = min(course[REFILL_MARGIN], MOST_MARGIN * side * (course[REFILL_LEVEL] - edge))
    if side * (course[REFILL_LEVEL] - level) > margin / slack:
        return IS_PASSED
    faster = 1 + (FASTER - 1) / slack
    is_faster = -side * (course[TREND] + course[EXCESS]) > faster * abs(course[REFILL_PACE])
    is_sooner = hours < (course[REFILL_DUE] - course[ELAPSED]) * slack
    return COMES_AFTER if is_faster and is_sooner else COMES_FIRST


@step
def is_on_course(
    course: Rows, level: float, low: float, high: float, horizon: float, is_open: bool
) -> bool:
    """With `is_open`, by the looser terms on which an open incident lasts."""
    hours = hours_to(course, level, low, high, horizon * (HOLD_FACTOR if is_open else 1), is_open)
    return hours < math.inf and refill(course, level, low, high, hours, is_open) != COMES_FIRST
