"""What each sensor of a row should read, and by how much that may be off.

A sensor that is not trusted is replaced by what the others say of it. That one step keeps a first
fault from hiding a second, and a dead input from blinding or blaming the machine.
"""

import math

from sapwood.baselines import lags, offsets, signals
from sapwood.baselines.lags import LAG_SPANS
from sapwood.baselines.predictor import Predictor, predict
from sapwood.baselines.signals import (
    ABOVE,
    BELOW,
    BY_INPUTS,
    BY_PARTNERS,
    LEVEL,
    MOST_ALLOWANCES,
    RESIDUAL,
    Gauge,
)
from sapwood.baselines.state import BACK_AFTER, Member, Watched
from sapwood.constants import CONSTANTS
from sapwood.jit import step

TRUSTED_AFTER = BACK_AFTER // 2  # calm rows, from which one that is out is on trial
GUESSES = 3  # rounds of predicting the sensors that are not trusted from the others
GUESS_ERRORS = 4.0  # by which a guess may be off
UNKNOWN_SPREADS = 2.0  # by which a sensor may have differed in a gap
WIDEST = 3.0  # spreads outside its healthy range, so that a gross fault does not blame its partners
JUMP = 1.5  # spreads out of its healthy range, within a few rows
# Outside the inputs' range a trend may be off by this share, and by more if it was bent inside.
TREND_ERROR, BEND_ERROR, LEAST_SLOPE = 0.15, 3.0, 0.1
# A slope that is only noise adds its error for each spread outside.
LEVERAGE, SMALL_ERROR = 1.5, 0.2


@step
def is_there(member: Member, gauge: Gauge, ts: int) -> bool:
    return bool(member.ts and abs(ts - member.ts) <= gauge.wait and not math.isnan(member.level))


@step
def is_frozen(member: Member, gauge: Gauge) -> bool:
    return bool(member.run > CONSTANTS.worse_factor * (gauge.longest_run + 1))


@step
def lagged_level(member: Member, span: int) -> float:
    return float(member.centre + member.scale * member.lagged[span])


@step
def _put(own: Watched, at: int, level: float, further: float) -> None:
    """Into the row of standard scores, with the running means that it would give."""
    member, gauge, count = own.members[at], own.gauges[at], len(own.members)
    reach = (WIDEST + further) * gauge.scale if not gauge.is_input else 1e6 * gauge.scale
    score = (
        min(max(level, gauge.lowest - reach), gauge.highest + reach) - gauge.centre
    ) / gauge.scale
    own.room.scores[at] = score
    for span in range(len(LAG_SPANS)):
        before = member.lagged[span]
        own.room.scores[(span + 1) * count + at] = before + own.room.rates[span] * (score - before)


@step
def _is_held_still(member: Member, gauge: Gauge) -> bool:
    """At a level where it rests, or where a verdict has let it stay."""
    for each in gauge.allowances[: MOST_ALLOWANCES * (gauge.allowances[0, signals.ROWS] > 0)]:
        is_here = -math.inf < each[signals.LOWEST] <= member.level <= each[signals.HIGHEST]
        if is_here and member.run < each[signals.ROWS]:
            return True
    return signals.is_at_rest(gauge, member.level)


@step
def gather(own: Watched) -> None:
    """Begin a row: say who is trusted, and fill in the standard scores."""
    machine, room, further = own.machine, own.room, 0.0
    gap = abs(machine.ts - machine.judged_ts) / own.period
    lags.pass_time(gap, room.rates, machine.unknown)
    for at, member in enumerate(own.members):
        gauge = own.gauges[at]
        member.is_judged = is_there(member, gauge, machine.ts)
        is_still = member.is_judged and not (member.has_changed or _is_held_still(member, gauge))
        member.run = member.run + 1 if is_still else member.run * (not member.is_judged)
        is_doubted = (member.is_out and member.calm < TRUSTED_AFTER) or is_frozen(member, gauge)
        member.is_trusted = member.is_judged and (member.is_in_mode or not is_doubted)
        room.excess[at] = 0
        if gauge.is_input and member.is_judged:
            excess = signals.excess(gauge, member.level)
            moved = abs(excess) - abs(signals.excess(gauge, lagged_level(member, 1)))
            member.has_jumped = moved > JUMP and machine.unknown[1] < 0.5
            room.excess[at] = excess * member.is_trusted
            was_at_rest = gauge.never_started and signals.is_at_rest(gauge, member.level_before)
            if was_at_rest and not signals.is_at_rest(gauge, member.level):
                for span in range(len(LAG_SPANS)):  # How it warms up has never been seen.
                    machine.unknown[span] = 1
            further = max(further, abs(room.excess[at]))
    for at, member in enumerate(own.members):
        level = member.level if member.is_trusted else member.predicted[BY_PARTNERS]
        _put(own, at, level, further)
    for at, member in enumerate(own.members):
        if member.is_trusted and own.gauges[at].allowances[0, signals.ROWS]:
            member.is_trusted = not _uses_allowance(own, at)


@step
def _uses_allowance(own: Watched, at: int) -> bool:
    """What a verdict lets one sensor do must not be held against its partners."""
    member, gauge = own.members[at], own.gauges[at]
    score = predict(own.predictors[at], own.room.scores)
    miss = (member.level - gauge.centre - score * gauge.scale) / member.noise[BY_PARTNERS]
    side, tightest = int(miss < 0), gauge.limits[RESIDUAL + 2]
    is_off = abs(miss) > tightest[side] or member.off_for > 0
    return is_off and signals.allowed(gauge, member.level, member.off_for, BY_PARTNERS, side) > 0


@step
def guess(own: Watched) -> None:
    """Replace those that are not trusted. A guess that rests on other guesses is worse, up to no
    better than the sensor's mean."""
    count, room = len(own.members), own.room
    for _ in range(GUESSES):
        for at, member in enumerate(own.members):
            if not member.is_trusted:
                gauge, score = own.gauges[at], predict(own.predictors[at], room.scores)
                member.predicted[BY_PARTNERS] = gauge.centre + score * gauge.scale
                low, high = gauge.lowest - gauge.scale, gauge.highest + gauge.scale
                level = member.predicted[BY_PARTNERS]
                _put(own, at, min(max(level, low), high) if gauge.is_input else level, WIDEST)
    for at, member in enumerate(own.members):
        predictor, on_guesses = own.predictors[at], 0.0
        for other in range(0 if member.is_trusted else predictor.count):
            is_guess = not own.members[predictor.partners[other] % count].is_trusted
            on_guesses += abs(predictor.weights[other]) * is_guess
        error = min(own.gauges[at].error / max(1 - on_guesses, 1e-6), 1.0)
        room.errors[at] = 0 if member.is_trusted else error


@step
def is_sure(own: Watched) -> bool:
    """Whether the row needs no guess and no extrapolation, and follows no gap."""
    found = not own.lags or own.machine.unknown[own.lags - 1] < 0.01
    for at, member in enumerate(own.members):
        found &= member.is_trusted != 0 and not own.room.excess[at]
    return bool(found)


@step
def _doubt(own: Watched, predictor: Predictor) -> float:
    """In standard scores, from the guesses and gaps that a prediction rests on."""
    squares, unknown, count = 0.0, 0.0, len(own.members)
    for other in range(predictor.count):
        span, partner = divmod(predictor.partners[other], count)
        squares += (predictor.weights[other] * own.room.errors[partner]) ** 2
        unknown += abs(predictor.weights[other]) * own.machine.unknown[span - 1] if span else 0.0
    return signals.widened(GUESS_ERRORS * math.sqrt(squares), UNKNOWN_SPREADS * unknown)


@step
def _extrapolation(own: Watched, at: int) -> float:
    """In standard scores, how far a sensor's trend may be off outside the inputs' healthy range."""
    member, count, reach, furthest = own.members[at], len(own.members), 0.0, 0.0
    if len(own.predictors) > count:
        predictor = own.predictors[count + at]
        for other in range(predictor.count):
            slope = abs(predictor.weights[other]) + LEAST_SLOPE * (
                predictor.partners[other] < count
            )
            excess = own.room.excess[predictor.partners[other] % count]
            member.trend += predictor.weights[other] * excess * member.scale
            reach, furthest = reach + slope * abs(excess), max(furthest, abs(excess))
    gauge = own.gauges[at]
    return float(
        reach * (TREND_ERROR + BEND_ERROR * gauge.bend)
        + LEVERAGE * furthest * min(gauge.error, SMALL_ERROR)
    )


@step
def predict_both(own: Watched, at: int, is_certain: bool) -> None:
    member, gauge, count = own.members[at], own.gauges[at], len(own.members)
    member.trend = 0
    outside = 0.0 if is_certain else _extrapolation(own, at)
    for by in (BY_PARTNERS, BY_INPUTS):
        score = doubt = 0.0
        if by * count < len(own.predictors):
            score = predict(own.predictors[by * count + at], own.room.scores)
            doubt = 0.0 if is_certain else _doubt(own, own.predictors[by * count + at])
        member.predicted[by] = gauge.centre + score * gauge.scale + member.offset[by]
        member.noise[by] = signals.noise_at(gauge, by, score, score - member.recent[by])
        doubt = 0.0 if is_certain else signals.widened(doubt, outside) * gauge.scale
        member.doubt[by] = signals.widened(doubt, offsets.doubt(member, gauge, by))
    # Its limits would take in all that it has ever read.
    member.is_judged &= outside < max((gauge.highest - gauge.lowest) / gauge.scale, WIDEST)


@step
def reach(member: Member, gauge: Gauge, by: int, side: int) -> float:
    """How far one reading may be from a prediction."""
    limit = member.noise[by] * gauge.limits[LEVEL if by else RESIDUAL, side]
    return signals.widened(limit, member.doubt[by]) + signals.allowed(
        gauge, member.level, member.off_for, by, side
    )


@step
def alerting_range(member: Member, gauge: Gauge) -> tuple[float, float]:
    """Outside this, one reading is past a limit. If the two predictions contradict each other, the
    partners are the ones that can be faulty."""
    ranges = (
        member.predicted[0] - reach(member, gauge, 0, BELOW),
        member.predicted[0] + reach(member, gauge, 0, ABOVE),
        member.predicted[1] - reach(member, gauge, 1, BELOW),
        member.predicted[1] + reach(member, gauge, 1, ABOVE),
    )
    low, high = max(ranges[0], ranges[2]), min(ranges[1], ranges[3])
    return (low, high) if low <= high else ranges[2:]


@step
def healthy_range(member: Member, gauge: Gauge) -> tuple[float, float]:
    """What is said to be healthy: no more than the sensor has had, unless conditions are new."""
    low, high = alerting_range(member, gauge)
    lowest, highest = gauge.lowest, gauge.highest
    if gauge.is_input:
        return lowest, highest
    shift = member.trend + member.offset[BY_INPUTS]
    lowest, highest = lowest + min(shift, 0), highest + max(shift, 0)
    lowest = max(lowest, 0.0) if gauge.lowest >= 0 and member.level >= 0 else lowest
    return min(max(low, lowest), highest), min(max(high, lowest), highest)


@step
def keep_means(own: Watched) -> None:
    """End a row."""
    count = len(own.members)
    for at, member in enumerate(own.members):
        # A reading that was trusted, and has just been blamed, must not linger in them.
        is_spoilt = member.is_out and member.is_trusted and not (member.calm or member.is_in_mode)
        member.step_before, member.level_before = member.level - member.level_before, member.level
        for span in range(0 if is_spoilt else len(LAG_SPANS)):
            member.lagged[span] = own.room.scores[(span + 1) * count + at]
        for by in (BY_PARTNERS, BY_INPUTS):
            score = (member.predicted[by] - member.offset[by] - member.centre) / member.scale
            member.recent[by] += (score - member.recent[by]) / signals.MOTION_SPAN
        if member.is_judged and not own.gauges[at].is_input:
            offsets.learn(own, member, own.gauges[at])
