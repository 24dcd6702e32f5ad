"""The signature of an event: its family, and how far and how long it went, in its sensor's units.

Sizes in units do not move when limits do. So one test, `is_like`, serves every sort of precedent.
"""

import math

from sapwood.arrays import Rows
from sapwood.constants import CONSTANTS
from sapwood.features import habits
from sapwood.features.observed import APART, LARGEST_VALUE, SPREAD, STEP, UNITS, Detail
from sapwood.features.scratch import LINEAR
from sapwood.features.signal import CYCLE, DRIFT, JUMP, MOTION, SHAPE, STILLNESS
from sapwood.jit import step
from sapwood.records import F4, I4, U1

# From RUNS on, they follow the ways in which `habits` finds a reading unlike its sensor's others.
FAMILIES = (
    "unknown", "move", "absurd", "calm", "frozen", "no_pulse",
    "high_run", "low_run", "long_run", "overdue_run", "missed_run", "leak",
)  # fmt: skip
UNKNOWN, MOVE, ABSURD, CALM, FROZEN, NO_PULSE, RUNS = range(7)
LONG_RUN, MISSED_RUN = map(FAMILIES.index, ("long_run", "missed_run"))


class Signature:
    family: U1
    signal: U1  # the lane that showed it best ...
    limit: F4  # ... that signal's limit, before such events widened it ...
    trigger: F4  # ... and the signed distance from its centre that shows a repeat; 0 if none does
    below: F4  # Both are 0 for a family whose only size is its length.
    above: F4
    onset: F4  # the size with which it began, if it began suddenly; else 0
    readings: I4  # for which it was away; 0 if that is not known yet


@step
def copy(source: Signature, into: Signature) -> None:
    into.family, into.readings, into.onset = source.family, source.readings, source.onset
    into.below, into.above = source.below, source.above
    copy_trigger(source, into)


@step
def copy_trigger(source: Signature, into: Signature) -> None:
    into.signal, into.limit, into.trigger = source.signal, source.limit, source.trigger


@step
def size_of(event: Signature) -> float:
    return max(event.below, event.above)


@step
def widen(event: Signature, distance: float) -> None:
    """One that builds up has no onset, as a repeat may be noticed at any point on its way."""
    event.below = max(event.below, min(-distance, LARGEST_VALUE))
    event.above = max(event.above, min(distance, LARGEST_VALUE))
    event.onset *= size_of(event) <= CONSTANTS.worse_factor * event.onset


@step
def is_longer(event: Signature, known: Signature) -> bool:
    return 0 < known.readings < (event.readings - 2) / CONSTANTS.worse_factor


@step
def is_like(event: Signature, known: Signature, may_be_smaller: bool) -> bool:
    """Whether an event has so far been a repeat of a known one."""
    factor, size = CONSTANTS.like_factor, size_of(event)
    is_larger = event.below > factor * known.below or event.above > factor * known.above
    is_smaller = 0 < factor * size < known.onset and not may_be_smaller
    return event.family == known.family and not (is_larger or is_smaller or is_longer(event, known))


@step
def is_far(excursions: Rows, signal: int) -> bool:
    """Rare faults widen a limit, but hardly a spread. So their repeats stay far."""
    return bool(abs(excursions[UNITS, signal]) > CONSTANTS.far_spreads * excursions[SPREAD, signal])


@step
def _family(detail: Detail) -> int:
    if abs(detail.value) > LARGEST_VALUE:
        return ABSURD
    if detail.habit > 1:
        return RUNS + detail.broken_habit - habits.TOO_HIGH
    if detail.record_step:
        return MOVE
    if detail.is_frozen or detail.family == CYCLE:
        return FROZEN if detail.is_frozen else NO_PULSE
    is_calmer = detail.family == MOTION and detail.observed < detail.usual
    return CALM if is_calmer or detail.family == STILLNESS else MOVE


@step
def _distance(detail: Detail, reached: float, is_sudden: bool) -> float:
    """Of a move: from the reading before, from its partners, or from its rest or what is usual."""
    if detail.runs:
        return detail.level - detail.rest
    distance = detail.level - detail.home
    if is_sudden or detail.driver == APART or math.isnan(distance):
        return reached
    if abs(distance) > CONSTANTS.range_spreads * detail.scatter:
        return distance
    # Inside the noise, only a signal that has a direction can tell which way it went.
    has_direction = detail.family not in (MOTION, SHAPE, JUMP)
    return (
        math.copysign(detail.scatter, reached)
        if detail.family == DRIFT
        else reached * has_direction
    )


@step
def of_reading(detail: Detail, excursions: Rows, out: Signature) -> float:
    """For a near miss. Gives how many times its limit the chosen signal has gone."""
    out.family, out.readings, out.below, out.above, out.onset = _family(detail), 1, 0, 0, 0
    out.signal = out.limit = out.trigger = 0
    if out.family == ABSURD or out.family >= RUNS:
        is_sized = detail.broken_habit in (habits.TOO_HIGH, habits.TOO_LOW, habits.TOO_FAST)
        out.above = abs(detail.habit_amount - abs(detail.habit_record)) * is_sized
        return CONSTANTS.gross_limits if out.family == ABSURD else detail.habit
    # A step is the steadiest measure of a repeat, since a rhythm can learn the event itself.
    step_size = excursions[UNITS, STEP]
    is_sudden = is_far(excursions, STEP) and 2 * abs(step_size) > abs(detail.level - detail.home)
    if detail.record_step:  # It came two readings ago, and its repeat will be seen as a step.
        step_size, is_sudden = detail.record_step, True
    out.signal, reached = detail.driver, detail.observed - detail.usual
    limit, common = detail.limit, detail.common
    if is_sudden:
        out.signal, reached, limit, common = STEP, step_size, detail.step_limit, detail.step_common
    elif detail.plain and out.signal >= LINEAR and not math.isnan(detail.home):
        out.signal, reached, limit, common = 0, detail.level - detail.home, math.inf, 0.0
    size = min(abs(reached), LARGEST_VALUE)
    out.limit = (
        min(limit, size / (CONSTANTS.strong_limits * detail.plain)) if detail.plain else limit
    )
    trigger = max(size / CONSTANTS.like_factor, min(common, size))
    out.trigger = math.copysign(trigger, reached)
    if out.family == MOVE:
        out.onset = size * is_sudden
        widen(out, _distance(detail, reached, is_sudden))
    return size / max(out.limit, 1e-30)
