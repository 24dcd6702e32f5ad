"""What a baseline found of one sensor in one row, as a decision for the policy and its evidence."""

import math
from typing import Annotated, NamedTuple

from sapwood.arrays import Array, Floats, Ints, Rows
from sapwood.baselines import modes, predicting, signals
from sapwood.baselines.lags import LAG_SPANS
from sapwood.baselines.predictor import TREE_PARTNERS
from sapwood.baselines.signals import BY_INPUTS, BY_PARTNERS, FROZEN, LEVEL, MODE, Gauge
from sapwood.baselines.state import BACK_AFTER, CALM, Member, Watched
from sapwood.decision import policy, signature
from sapwood.decision.policy import Decision
from sapwood.features.observed import LARGEST_VALUE
from sapwood.jit import step
from sapwood.records import F4, F8, I4, U1, layout

MOST_CONTRIBUTORS = 5
JUST_NOW, LEAPT = LAG_SPANS.index(8), 2.0
LATELY, MOVED = LAG_SPANS.index(32), 1.0  # a running mean, and spreads from it


class Finding:
    before: I4  # the reading of the batch before which its row was complete
    machine: I4
    member: I4  # its place in the machine
    health: F4  # of the machine
    share: F4  # of the sensor's limits; NaN if it was not judged
    value: F8
    level: F8
    low: F8  # the healthy range
    high: F8
    distance: F8  # of its `signal` ...
    limit: F8  # ... and that one's limit
    run: I4
    signal: U1
    is_extrapolated: U1
    # The rest is filled in only for one that may open an incident.
    moved: I4  # members of the mode that it leads
    partners: Annotated[Floats, "<f8", TREE_PARTNERS]  # their values; NaN if they are not trusted
    places: Annotated[Ints, "<i4", MOST_CONTRIBUTORS]  # of its contributors, itself first; or -1
    values: Annotated[Floats, "<f8", MOST_CONTRIBUTORS, 3]  # value, level and usual
    shares: Annotated[Rows, "<f4", MOST_CONTRIBUTORS]


FINDING = layout(Finding)


class Findings(NamedTuple):
    """`filled` holds their count. The decisions on them follow the `first` of `decisions`."""

    rows: Array
    decisions: Array
    first: int
    filled: Ints


@step
def _is_predicted(member: Member, gauge: Gauge, residual: float, reach: float) -> bool:
    """Whether the prediction has done what the forest saw. Slow moves are for the baseline."""
    if member.renewed_at and not member.learned[BY_PARTNERS] and abs(residual) <= reach:
        return True  # A new part reads a little differently.
    before, from_rest = predicting.lagged_level(member, LATELY), abs(member.level - gauge.rest)
    has_left = (member.is_plain or member.is_record) and from_rest > abs(before - gauge.rest)
    if from_rest <= reach and abs(residual) <= reach and not has_left:
        return True  # It has stopped with its machine, however long for.
    for by, predicted in enumerate(member.predicted):  # as in a start or a stop
        has_moved = abs(predicted - before) > MOVED * gauge.scale and member.run == 0
        moved = predicted - member.centre - member.scale * member.recent[by]
        has_moved &= not member.is_record or 4 * abs(moved) > abs(member.size)
        if has_moved and 2 * abs(member.level - predicted) < abs(member.level - before):
            return True
    if member.family == signature.CALM or member.family == signature.FROZEN:
        is_usual = gauge.longest_run == math.inf and member.run <= gauge.longest_still
        return bool(is_usual or (member.run == 0 and member.off_for > 0))
    if member.is_record:  # A step is known to last only two rows later.
        return bool(2 * max(abs(residual), reach) < abs(member.size))
    if abs(residual - member.residual) <= gauge.jump and member.family == signature.MOVE:
        return True  # Its healthy rows have done as much.
    missed = abs(residual - member.residual) * member.is_sudden
    if abs(member.residual) > reach / 2:  # It may be catching up with its prediction.
        missed = min(missed, abs(residual))
    return bool(2 * missed < abs(member.size) or member.family == signature.MISSED_RUN)


@step
def _has_switched(own: Watched) -> bool:
    """Whether an input has just leapt, as in a start, whose first rows are hard to predict."""
    for at in range(len(own.members)):
        member, gauge = own.members[at], own.gauges[at]
        moved = abs(member.level - predicting.lagged_level(member, JUST_NOW))
        if gauge.is_input and member.is_trusted and moved > LEAPT * gauge.scale:
            return True
    return False


@step
def _is_explained(own: Watched, at: int, residual: float, reach: float) -> bool:
    """Whether its machine accounts for what the forest saw in a sensor."""
    member = own.members[at]
    if not member.is_judged:
        return bool(own.machine.leader and not member.is_plain and modes.is_young(own))
    if _is_predicted(member, own.gauges[at], residual, reach):
        return True
    return bool(member.score > 1 and abs(residual) <= reach and _has_switched(own))


@step
def _offset(member: Member, gauge: Gauge) -> float:
    """An input or the leader of a mode is measured from its healthy mean."""
    is_alone = gauge.is_input or member.is_in_mode
    by = BY_INPUTS if LEVEL <= member.signal < FROZEN and member.share > 1 else BY_PARTNERS
    offset = member.level - (gauge.centre if is_alone else member.predicted[by])
    return min(max(offset, -LARGEST_VALUE), LARGEST_VALUE)


@step
def _decide(own: Watched, at: int, it: Decision) -> None:
    machine, member, gauge = own.machine, own.members[at], own.gauges[at]
    is_judged, residual = member.is_judged != 0, member.level - member.predicted[BY_PARTNERS]
    follows = member.is_in_mode and machine.leader != at + 1
    is_frozen = predicting.is_frozen(member, gauge) and not member.is_in_mode
    it.is_finding, it.number, it.at_most = True, member.number, math.inf
    it.ts, it.is_held_over = member.ts if member.has_reported else machine.ts, not member.awaits_row
    it.detector, it.plain = member.score, member.score * member.is_plain
    it.record = member.score * member.is_record
    it.action, it.window, it.tolerance = member.action, member.window, member.tolerance
    is_blamed = member.is_out and not follows
    it.baseline = member.health if is_blamed else min(member.share, 1.0)
    if gauge.is_input:
        it.reach, member.is_out = gauge.scale, member.is_out or (member.score > 1 and not follows)
    else:
        it.reach = predicting.reach(member, gauge, BY_PARTNERS, int(residual < 0))
        it.is_predicted = _is_explained(own, at, residual, it.reach)
    it.is_predicted = not member.breaks_out if member.is_in_mode else it.is_predicted
    member.residual = residual if is_judged else 0
    policy.weigh(it)
    it.family = member.family if member.score > 1 >= it.baseline else signature.MOVE
    if is_frozen or (is_judged and member.signal == FROZEN and not member.is_in_mode):
        it.family = signature.FROZEN
    it.offset = _offset(member, gauge) if is_judged and not follows else member.size
    it.offset *= (is_judged and not follows) or it.score > 1
    it.moved, it.readings, it.strength, it.growth = it.offset, 1, it.score, it.baseline
    signature.widen(it, it.offset * (it.family == signature.MOVE))
    it.is_off = it.score > 1 or (is_blamed and it.baseline > CALM)
    if member.is_in_mode:
        return  # `modes` says when the leader is back, and another fault cannot be told till then.
    is_calm = is_judged and not (it.score > 1 or is_frozen or it.baseline > CALM)
    # One that is trusted again may show its fault better in its partners than in itself.
    is_calm &= not (member.is_out and member.is_trusted and machine.unblamed > CALM) or (
        member.signal == MODE
    )
    # A sensor that has died at zero agrees with its machine only for as long as that is stopped.
    is_judged &= not (is_calm and member.is_out and signals.is_at_rest(gauge, member.level))
    is_calm &= is_judged
    member.calm = min(member.calm + 1, BACK_AFTER) if is_calm else member.calm * (not is_judged)
    it.is_back = is_calm and member.calm == BACK_AFTER
    member.is_out &= not it.is_back


@step
def _weight(own: Watched, at: int) -> float:
    """In a mode, by how far each member has moved."""
    member, gauge = own.members[at], own.gauges[at]
    if not own.machine.leader:
        return float(member.blame)
    moved = min(abs(member.level - gauge.centre) / gauge.scale, 1e6)
    return moved**2 if member.is_in_mode and moved == moved else 0.0


@step
def _note_contributors(own: Watched, first: int, found: Finding) -> None:
    total, places = 1e-30, found.places
    for at in range(MOST_CONTRIBUTORS):
        places[at] = -1 if at else first
    for other in range(len(own.members)):
        total, at = total + _weight(own, other), MOST_CONTRIBUTORS
        found.moved += own.members[other].is_in_mode
        while other != first and at > 1:
            if places[at - 1] >= 0 and _weight(own, places[at - 1]) >= _weight(own, other):
                break
            at -= 1
            places[min(at + 1, MOST_CONTRIBUTORS - 1)], places[at] = places[at], other
    for at in range(MOST_CONTRIBUTORS):
        each, gauge = own.members[max(places[at], 0)], own.gauges[max(places[at], 0)]
        low, high = predicting.healthy_range(each, gauge)
        usual = each.predicted[BY_PARTNERS]
        if gauge.is_input or each.is_in_mode:
            usual, low, high = predicting.lagged_level(each, LATELY), gauge.lowest, gauge.highest
        found.values[at, 0], found.values[at, 1] = each.value, each.level
        found.values[at, 2] = min(max(usual, low), high)
        found.shares[at] = _weight(own, max(places[at], 0)) / total


@step
def fill(found: Finding, it: Decision, own: Watched, at: int) -> None:
    member, gauge, count = own.members[at], own.gauges[at], len(own.members)
    _decide(own, at, it)
    it.out_since, found.health, found.run = own.machine.out_since, own.machine.health, member.run
    found.member, found.value, found.level = at, member.value, member.level
    found.share, found.signal = it.baseline if member.is_judged else math.nan, member.signal
    found.low, found.high = predicting.healthy_range(member, gauge)
    if member.is_in_mode:
        found.low, found.high = gauge.lowest, gauge.highest
    found.is_extrapolated = member.trend and (
        found.low < gauge.lowest or found.high > gauge.highest
    )
    if it.is_off:
        by = BY_INPUTS if member.signal >= LEVEL else BY_PARTNERS
        found.distance = member.distance * member.noise[by]
        found.limit = abs(found.distance) / member.share
        _note_contributors(own, at, found)
        for place in range(min(TREE_PARTNERS, own.predictors[at].count)):
            other = own.members[own.predictors[at].partners[place] % count]
            found.partners[place] = other.value if other.is_trusted else math.nan
