"""What an anomaly remembers of its sensor before the fault, and how a reading compares with that.

A fault that stays inside the range, such as a frozen value, is told by its symptom instead: the
signal that showed it, and how far out that was.
"""

import math

import numpy as np

from sapwood.constants import CONSTANTS
from sapwood.decision import signature
from sapwood.features import habits, signal
from sapwood.features.evidence import FROZEN_FROM
from sapwood.features.observed import APART, LARGEST_VALUE, STEP, Detail
from sapwood.features.signals.motion import ACTIVITY, NOISE
from sapwood.features.usual import Usual, added_by_day
from sapwood.incidents.anomalies import WAS_ENDED, furthest_of, is_active, shows_fault
from sapwood.incidents.changes import Current
from sapwood.incidents.records import ENDED, FEATURE_UNIT, OPEN, QUIET, Anomaly
from sapwood.jit import step
from sapwood.messages.times import SECOND
from sapwood.sensors.record import DAY_BINS

# From LIVELINESS on they are faults of another kind than a move. The end of one can look like
# any before it: a frozen value that thaws has become livelier.
NO_SYMPTOM, SLOW, LIVELINESS, FROZEN, NO_PULSE, AT_REST = range(6)
SAME_FAULT = 64  # readings from an incident's opening, in which its side effects come
SPIKE = 3  # readings, whose stir in the slower signals is no symptom
ECHO = CONSTANTS.echo_days * 86_400 * SECOND
LEAST_SCALE = 4.0  # reaches, which is about the limit of a sensor with white noise


@step
def _course(level: float, usual: Usual, time_of_day: float) -> float:
    return level - usual.level - added_by_day(usual.day, time_of_day)


@step
def _is_early(incident: Anomaly, detail: Detail) -> bool:
    """For so long, the level just before a sudden change is as good a guide as any rhythm."""
    return bool(detail.number - incident.opened_at <= SAME_FAULT // 2)


@step
def offset_of(level: float, incident: Anomaly, detail: Detail) -> float:
    """From the nearer of the range's two middles. NaN if the level is not measured yet, and
    LARGEST_VALUE if it cannot be compared."""
    if math.isinf(level) or not incident.reach or incident.is_meter != detail.is_meter:
        return math.copysign(LARGEST_VALUE, level) if not math.isnan(level) else level
    course = _course(level, incident, detail.time_of_day)
    offset = course - incident.recent_offset * (abs(course - incident.recent_offset) < abs(course))
    return (
        level - incident.start
        if _is_early(incident, detail) and abs(level - incident.start) < abs(offset)
        else offset
    )


@step
def _symptom_of(detail: Detail) -> int:
    if detail.habit > 1:
        return AT_REST if detail.broken_habit in (habits.OVERDUE, habits.LEFT_OUT) else NO_SYMPTOM
    if detail.is_frozen:
        return FROZEN
    if detail.family in (signal.MOTION, signal.STILLNESS):
        return LIVELINESS
    if detail.family in (signal.DRIFT, signal.RELATION):
        return SLOW
    return NO_PULSE if detail.family == signal.CYCLE else NO_SYMPTOM


@step
def _is_plain_move(incident: Anomaly) -> bool:
    """Other signals lag behind one, so it goes by the range alone."""
    furthest = furthest_of(incident)
    is_far = furthest > CONSTANTS.worse_factor * incident.reach or not math.isnan(incident.start)
    return incident.family == signature.MOVE and is_far


@step
def _is_noisy(incident: Anomaly) -> bool:
    return bool(incident.symptom_signal in (NOISE, ACTIVITY) and incident.symptom_out > 0)


@step
def _has_symptom(incident: Anomaly, current: Current) -> bool:
    """Whether its signal is still half as far out."""
    if incident.symptom == AT_REST:
        incident.symptom *= not current.detail.is_running
        return bool(incident.symptom)
    if incident.symptom == FROZEN:
        incident.symptom_out *= current.detail.value == current.detail.previous
        # One changed digit is no thaw, if it then stands still as it never used to.
        is_still = current.signals[incident.symptom_signal] >= FROZEN_FROM * (
            1 + 2 * incident.symptom_usual
        )
        return bool(incident.symptom_out or is_still) and not _is_plain_move(incident)
    if not incident.symptom or (_is_plain_move(incident) and not _is_noisy(incident)):
        return False
    factor, lane = CONSTANTS.worse_factor, incident.symptom_signal
    value = current.apart if lane == APART else current.signals[lane]
    return not factor * (value - incident.symptom_usual) / incident.symptom_out <= 1


@step
def is_remembered(incident: Anomaly, current: Current) -> bool:
    """`IncidentTable.drop_forgotten` must agree."""
    is_recent = 0 <= current.detail.number - incident.evident_at < CONSTANTS.echo_readings
    is_kept = incident.status == ENDED and (is_recent or current.decision.ts < incident.echo_until)
    return bool(is_active(incident) or is_kept)


@step
def _is_echo(incident: Anomaly, current: Current, is_jolt: bool) -> bool:
    """For a reading that is in the range from before. Only its sensor's memory makes it odd."""
    detail, it = current.detail, current.decision
    if it.family in (signature.FROZEN, signature.ABSURD) or it.family >= signature.RUNS:
        return False
    if is_active(incident):
        has_left = furthest_of(incident) > incident.reach
        is_over = has_left or _is_plain_move(incident) or incident.symptom >= LIVELINESS
        return bool(is_over) and not it.is_distinct
    is_recent = 0 <= detail.number - incident.evident_at < CONSTANTS.echo_readings
    is_rebound = (it.above - it.below) * (incident.above - incident.below) < 0
    is_rebound &= detail.family == signal.DRIFT
    return not is_jolt and bool(
        is_recent or is_rebound or detail.is_rhythmic or incident.has_adapted
    )


@step
def _is_other_kind(incident: Anomaly, detail: Detail, least: int) -> bool:
    age = detail.number - incident.opened_at - detail.run
    return bool(_symptom_of(detail) > max(incident.symptom, least) and age > SAME_FAULT)


@step
def goes_on(incident: Anomaly, detail: Detail, strength: float) -> bool:
    """The cheap test that spares the forest: a reading is past a limit, it lies where an open
    incident's plain move has been, and nothing in it suggests a new or a worse fault. It can only
    say that the fault lasts, never that it is over."""
    is_past_limit = detail.is_near and strength > 1
    if incident.status != OPEN or incident.is_of_baseline or not is_past_limit:
        return False
    factor, offset = CONSTANTS.worse_factor, offset_of(detail.level, incident, detail)
    worse = factor * min(incident.furthest[int(offset > 0)], incident.strength * incident.scale)
    is_there = _is_plain_move(incident) and factor * incident.reach < abs(offset) < worse
    has_lulled = detail.number - incident.sharp_at > CONSTANTS.calm_readings
    may_be_new = (
        detail.plain + detail.record + detail.odd_shape + detail.habit > 0
        or (detail.sharp > 1 and has_lulled)
        or _is_other_kind(incident, detail, SLOW)
    )
    return bool(is_there and not (may_be_new or detail.skips_forest))


@step
def _is_distinct(incident: Anomaly, current: Current) -> bool:
    """Slow signals show a fault for long, so only a sudden change or another kind begins one."""
    detail, it, age = current.detail, current.decision, current.detail.number - incident.opened_at
    if it.family >= signature.RUNS:
        is_same_run = it.family <= signature.LONG_RUN and incident.status != QUIET
        return it.family != incident.family and not is_same_run
    if it.offset * detail.record_step > 0 and abs(it.offset) > it.reach:
        return bool(age > CONSTANTS.calm_readings)
    lull = age if it.plain else detail.number - incident.sharp_at
    is_sudden = max(detail.sharp, it.plain) > 1 and lull > CONSTANTS.calm_readings
    is_outward = not it.offset * (detail.level - detail.level_before) <= 0
    was_away = abs(offset_of(detail.level_before, incident, detail)) > incident.reach
    is_return = was_away and abs(it.offset) <= incident.reach
    least = LIVELINESS if is_return or incident.back_at else SLOW  # A return is lively too.
    return bool(
        (is_sudden and is_outward and not is_return and (it.plain or not _is_noisy(incident)))
        or _is_other_kind(incident, detail, least)
    )


@step
def compare(current: Current, incident: Anomaly, is_in_turn: bool) -> None:
    """Say in the reading's decision how it stands to its sensor's anomaly."""
    detail, it = current.detail, current.decision
    if not is_in_turn:
        is_close = abs(incident.opened - it.ts) <= SAME_FAULT * detail.period * SECOND
        it.is_echo = detail.joins and incident.status == ENDED and is_close
        it.is_distinct = not detail.joins
        return
    if not is_remembered(incident, current):
        return
    if not (incident.reach or incident.is_of_baseline or math.isnan(detail.home)):
        _remember_late(incident, detail)
    it.offset, it.reach = offset_of(detail.level, incident, detail), incident.reach
    furthest, factor = furthest_of(incident), CONSTANTS.worse_factor
    # Within this, a reading is more like the time before than like the fault.
    is_near = abs(it.offset) <= max(it.reach, min(factor * it.reach, furthest / factor))
    it.is_distinct = it.score > 1 and is_active(incident) and _is_distinct(incident, current)
    is_jolt = it.signal == STEP and max(it.strength, it.precedent) > 1
    is_jolt |= abs(detail.record_step) > CONSTANTS.like_factor * incident.onset  # and no return
    it.is_echo = it.score > 1 and is_near and _is_echo(incident, current, is_jolt)
    if not is_active(incident):
        return
    has_changed_sort = incident.is_meter != detail.is_meter and not incident.is_of_baseline
    is_broken_meter = has_changed_sort and incident.is_meter and incident.is_strong
    is_broken_meter = is_broken_meter and incident.opened_at >= CONSTANTS.plain_age
    incident.never_adapts |= is_broken_meter
    it.has_new_type = has_changed_sort and not is_broken_meter
    if incident.is_of_baseline or has_changed_sort:  # Its range cannot say that it is back.
        it.offset = 0
        return
    has_symptom = abs(it.offset) < LARGEST_VALUE and _has_symptom(incident, current)
    lasts = has_symptom and not _is_plain_move(incident)
    it.is_off = shows_fault(it) or lasts or not (is_near or math.isnan(it.offset))
    reach = max(it.reach, it.tolerance if incident.status != QUIET else 0.0)
    is_away = shows_fault(it) or has_symptom or abs(it.offset) > reach
    if not (is_away or incident.back_at):  # Slow signals take up the return as they did the fault.
        incident.evident_at = detail.number
    incident.back_at = 0 if is_away else incident.back_at or detail.number
    back = detail.number - incident.back_at + 1 if incident.back_at else 0
    it.is_back, moved = back >= CONSTANTS.calm_readings, it.offset
    if detail.runs or detail.is_resting:
        moved = (detail.level - detail.rest) * detail.is_running
    elif incident.signal == APART or is_near:
        moved = current.apart if incident.signal == APART else it.above - it.below
    elif _is_early(incident, detail) and not math.isnan(incident.start):
        moved = detail.level - incident.start
    it.moved = 0.0 if math.isnan(moved) else moved
    it.growth = abs(it.offset) / incident.scale if abs(it.offset) < LARGEST_VALUE else 0.0


@step
def _remember_flat(incident: Anomaly, level: float, reach: float) -> None:
    """A range without a daily rhythm."""
    incident.level, incident.recent_offset, incident.reach = level, 0, reach
    for at in range(DAY_BINS):
        incident.day[at] = 0


@step
def _remember_late(incident: Anomaly, detail: Detail) -> None:
    """For one that opened in its sensor's warm-up, or under a release that kept no range."""
    reach = CONSTANTS.range_spreads * max(detail.scatter, detail.usual_step)
    _remember_flat(incident, detail.home, max(reach, 1e-6 * abs(detail.home), 1e-30))
    incident.scale, incident.start = LEAST_SCALE * incident.reach, math.nan
    incident.is_meter = detail.is_meter


@step
def _remember(current: Current, incident: Anomaly, was_away: bool, was_remembered: bool) -> None:
    """The sensor may have learned the last fault, so that one's range is the better, if it fits."""
    detail, it, usual = current.detail, current.decision, current.usual
    incident.start = math.nan
    was_back = abs(offset_of(detail.level_before, incident, detail)) <= incident.reach
    may_echo = was_remembered and was_back and it.ts < incident.echo_until
    if not (incident.reach and (was_away or (may_echo and not incident.has_adapted))):
        incident.reach = usual.reach * detail.has_usual
        incident.level, incident.recent_offset = usual.level, usual.recent_offset
        incident.is_meter, incident.scale = usual.is_meter, 0
        for at in range(DAY_BINS):
            incident.day[at] = usual.day[at]
    if detail.is_running and (detail.runs or it.family == signature.LONG_RUN) and not was_away:
        # An idle sensor's usual range takes in its runs, but it is back only when it rests.
        reach = abs(detail.level - detail.rest) / CONSTANTS.worse_factor**2
        _remember_flat(incident, detail.rest, reach)
    if detail.settled_reach and not was_away:  # What is usual has crept along with it.
        middle = detail.origin + detail.record_before - detail.settled_reach
        _remember_flat(incident, middle, abs(detail.settled_reach))
    if not (was_away and incident.scale):
        scale = signature.size_of(it) / incident.strength
        incident.scale = max(scale, LEAST_SCALE * incident.reach)
        incident.symptom = incident.symptom_signal = NO_SYMPTOM
    incident.start = detail.level_before if it.onset and not was_away else math.nan
    incident.sharp_at = detail.number
    incident.excursion[0] = incident.excursion[1] = 0
    it.offset = offset_of(detail.level, incident, detail)


@step
def _absorb(incident: Anomaly, current: Current) -> None:
    """Widen the extent to a reading's features, for verdicts to learn from."""
    low, high = incident.extent[0], incident.extent[1]
    for at in range(len(current.features)):
        units = np.int16(np.rint(current.features[at] * np.float32(FEATURE_UNIT)))
        low[at] = min(low[at], units) if at < incident.width else units
        high[at] = max(high[at], units) if at < incident.width else units
    incident.width, distance = len(current.features), current.detail.level - current.detail.home
    if abs(distance) > incident.excursion[int(distance > 0)]:
        incident.excursion[int(distance > 0)] = min(abs(distance), LARGEST_VALUE)


@step
def note(current: Current, incident: Anomaly, has_begun: bool, before: tuple[bool, bool]) -> None:
    """Call it after `anomalies.follow`. It may have been away `before` that, and remembered."""
    detail, it = current.detail, current.decision
    if has_begun:
        _remember(current, incident, *before)
    if is_active(incident) and it.score > 1:
        _absorb(incident, current)
        is_early = detail.number - incident.opened_at - detail.run <= SAME_FAULT
        is_spike = it.is_echo and incident.readings <= SPIKE
        if is_early and not is_spike and _symptom_of(detail) > incident.symptom:
            incident.symptom, incident.symptom_signal = _symptom_of(detail), detail.driver
            incident.symptom_usual = detail.usual
            incident.symptom_out = detail.observed - detail.usual
    if is_active(incident) and detail.sharp > CONSTANTS.lull_limit:
        incident.sharp_at = detail.number
    if it.effect == WAS_ENDED:
        is_learned = incident.is_strong or incident.readings >= CONSTANTS.calm_readings
        incident.echo_until = max(incident.echo_until, (it.ts + ECHO) * is_learned)
        if incident.has_adapted:  # Its new level is the range's second middle from now on.
            incident.recent_offset = _course(detail.mean, incident, detail.time_of_day)
            incident.evident_at = detail.number
