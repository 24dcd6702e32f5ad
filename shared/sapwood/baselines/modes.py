"""A stop, or a mode that a machine has never shown: several sensors leave their baseline at once.

That is one incident, on the member that moved most, which is the mode's leader. The changes of the
others count into it. Sensors that do not depend on them are judged as ever.
"""

from sapwood.baselines import predicting, signals
from sapwood.baselines.lags import LAG_SPANS
from sapwood.baselines.signals import BY_INPUTS, BY_PARTNERS, MODE, SPANS, Gauge
from sapwood.baselines.state import (
    BACK_AFTER,
    CALM,
    JUDGED,
    Machines,
    Member,
    Room,
    Watched,
    watched,
)
from sapwood.constants import CONSTANTS
from sapwood.decision import signature
from sapwood.jit import kernel, step

FEWEST, SHARE, ENOUGH = 3, 0.25, 6  # members that make a mode: a share of them, within these
DEPARTED = 1.0  # spreads outside the healthy range
BEFORE = LAG_SPANS.index(64)  # The running mean that tells a change from a season.
LEANS = 0.2  # of a prediction, in standard scores
STALLED_AFTER, PROGRESS = 24, 0.95  # rows in which health has not fallen to this share
LEAST_HEALTH, SURGE = 1.5, 1.5
FIRST_SIGN = 32  # rows before a mode is recognised
UNPREDICTED = 0.9  # of its spread, which its partners leave
SUDDEN_JUMPS, SUDDEN_STEPS = 3.0, 4.0  # times a healthy jump of its residual, and its last step
STARTS = 0.1  # of its spread, in one step of the leader
LINGERS = 4.0  # times as much as a gap would


@step
def _needed(own: Watched) -> float:
    return min(max(FEWEST, SHARE * len(own.members)), ENOUGH)


@step
def _is_outside(member: Member, gauge: Gauge) -> bool:
    return abs(signals.excess(gauge, member.level)) > DEPARTED


@step
def _departs(member: Member, gauge: Gauge) -> bool:
    was_inside = not signals.excess(gauge, predicting.lagged_level(member, BEFORE))
    return _is_outside(member, gauge) and bool(was_inside or member.has_jumped)


@step
def _has_stopped(member: Member, gauge: Gauge) -> bool:
    """One that froze long before has a fault of its own."""
    is_recent = (
        member.is_in_mode or member.run < CONSTANTS.worse_factor * gauge.longest_run + FIRST_SIGN
    )
    return bool(member.run > gauge.longest_run + 1 and is_recent)


@step
def _weight(own: Watched, at: int, has_departed: bool) -> int:
    """An input that jumps is the likely cause, so it counts twice."""
    member, gauge = own.members[at], own.gauges[at]
    is_old = member.is_out and own.machine.ts - own.machine.out_since > FIRST_SIGN * own.period
    if not predicting.is_there(member, gauge, own.machine.ts) or (
        is_old and not own.machine.leader
    ):
        return 0
    has_jumped = gauge.is_input and (member.has_jumped or member.is_in_mode)
    return 1 + has_jumped if has_departed else int(_has_stopped(member, gauge))


@step
def may_begin(own: Watched) -> bool:
    """Without a member past its limits. A season or a slow stop that is predicted raises nothing
    until an input jumps, or a member freezes."""
    is_alarmed, moved = False, 0
    for at, member in enumerate(own.members):
        is_alarmed |= not member.is_out and bool(
            member.has_jumped
            or (member.score > 1 and own.gauges[at].is_input)
            or predicting.is_frozen(member, own.gauges[at])
        )
    for at, member in enumerate(own.members[: len(own.members) * is_alarmed]):
        moved += max(_weight(own, at, _departs(member, own.gauges[at])), member.share > 1)
    return is_alarmed and moved >= _needed(own)


@step
def _raw_share(member: Member, gauge: Gauge) -> float:
    share = 0.0
    for by in (BY_PARTNERS, BY_INPUTS):
        distance = member.level - member.predicted[by]
        share = max(share, abs(distance) / predicting.reach(member, gauge, by, int(distance < 0)))
    return share


@step
def _leave_out(own: Watched, gone: int) -> tuple[int, float]:
    """Predict the rest without a member. Gives the one that is then furthest past a limit, or -1,
    and the sum of their squared shares."""
    own.members[gone].is_trusted, first, worst, squares = False, -1, 1.0, 0.0
    predicting.guess(own)
    for at, member in enumerate(own.members):
        if member.is_trusted and member.is_judged and not own.gauges[at].is_input:
            predicting.predict_both(own, at, False)
            share = _raw_share(member, own.gauges[at])
            squares += share**2
            if share > worst:
                first, worst = at, share
    return first, squares


@kernel
def misfit_without(fleet: Machines, owner: int, room: Room, suspect: int) -> float:
    """Spoils the members, and the row's scores."""
    return _leave_out(watched(fleet, owner, room), suspect)[1]


@step
def _mark_faulty(own: Watched, first: int) -> None:
    """Leave out one member after another until the rest agree, and mark those as in the mode."""
    for _ in range(ENOUGH):
        if first >= 0:
            own.members[first].is_in_mode = True
            first = _leave_out(own, first)[0]


@kernel
def count_moved(fleet: Machines, owner: int, room: Room, culprit: int) -> bool:
    """Whether enough members have moved for a mode. Marks them, and spoils as `misfit_without`."""
    own, moved = watched(fleet, owner, room), 0
    if own.machine.leader and has_returned(own):
        return False
    for member in own.members:
        member.is_in_mode = False
    is_sudden = culprit >= 0 and _raw_share(own.members[culprit], own.gauges[culprit]) > 1
    first = culprit if is_sudden else -1
    for at, member in enumerate(own.members):  # It may be the only thing that has moved.
        if member.has_jumped and member.is_trusted:
            first = _leave_out(own, at)[0]
    _mark_faulty(own, first)
    for at, member in enumerate(own.members):
        member.has_departed = _departs(member, own.gauges[at])
        weight = max(_weight(own, at, member.has_departed != 0), member.is_in_mode)
        member.is_in_mode, moved = weight > 0, moved + weight
    return moved >= _needed(own) - (own.machine.leader > 0)


@step
def _leans_on_mode(own: Watched, at: int) -> bool:
    weights, count = 0.0, len(own.members)
    for predictor in own.predictors[at::count]:
        for other in range(predictor.count):
            is_moved = own.members[predictor.partners[other] % count].is_in_mode
            weights += abs(predictor.weights[other]) * is_moved
    return weights > LEANS and own.gauges[at].error < UNPREDICTED


@step
def end(own: Watched) -> None:
    for member in own.members:
        for span in range(len(SPANS) * (member.is_in_mode and not member.is_out)):
            member.means[BY_PARTNERS, span] = member.means[BY_INPUTS, span] = 0
        member.is_in_mode = member.has_departed = False
    leader, own.machine.leader = own.members[own.machine.leader - 1], 0
    leader.calm, leader.share, leader.health = BACK_AFTER, 0, 0


@step
def _note_breakout(own: Watched) -> None:
    """A sensor that jumps while the rest of the mode is steady has a fault of its own."""
    jumped, count = 0, 0
    for at, member in enumerate(own.members):
        least = max(SUDDEN_JUMPS * own.gauges[at].jump, SUDDEN_STEPS * abs(member.step_before))
        if member.is_in_mode and abs(member.level - member.level_before) > least:
            jumped, count = at, count + 1
    member, gauge = own.members[jumped], own.gauges[jumped]
    leader, spread = own.members[own.machine.leader - 1], own.gauges[own.machine.leader - 1].scale
    is_starting = abs(leader.level - leader.level_before) > max(
        STARTS * spread, SUDDEN_STEPS * abs(leader.step_before)
    )
    if count == 1 and not (is_starting or gauge.is_input or jumped == own.machine.leader - 1):
        member.size, member.family = member.level - member.level_before, signature.MOVE
        share = abs(member.size) / max(SUDDEN_JUMPS * gauge.jump, gauge.resolution)
        member.score = min(max(member.score, share, LEAST_HEALTH), 1e6)
        member.is_out = member.breaks_out = member.is_sudden = True


@step
def is_young(own: Watched) -> bool:
    """Whether a member that moves now is taken to follow the mode."""
    return bool(own.machine.ts - own.machine.mode_since <= FIRST_SIGN * own.period)


@step
def has_returned(own: Watched) -> bool:
    """Whether what began the mode is over."""
    leader, gauge = own.members[own.machine.leader - 1], own.gauges[own.machine.leader - 1]
    return bool(leader.has_departed and not _is_outside(leader, gauge))


@step
def follow(own: Watched) -> bool:
    """It ends when the machine is calm. Gives whether it has stopped getting calmer, so that a
    single fault may be all that is left."""
    machine, moved, worst = own.machine, 0, 0.0
    if machine.ts - machine.mode_since > BACK_AFTER * own.period:
        _note_breakout(own)
    for at, member in enumerate(own.members):
        # At a constant speed, nothing in the healthy rows shows what depends on that.
        gauge = own.gauges[at]
        is_blind = predicting.is_there(member, gauge, machine.ts) and not member.is_judged
        is_upset = is_blind or member.share > CALM or member.score > 1
        is_upset &= is_young(own) and not gauge.is_input
        if not member.is_in_mode and (is_upset or _leans_on_mode(own, at)):
            member.is_in_mode = True
        if member.is_in_mode:
            is_away = member.has_departed and _is_outside(member, own.gauges[at])
            moved += _weight(own, at, is_away)
            worst = max(worst, member.share, LEAST_HEALTH * (is_away and not member.is_judged))
    leader, is_on = own.members[machine.leader - 1], moved >= _needed(own) - 1
    is_on &= not has_returned(own)
    for span in range(len(LAG_SPANS) * is_on):  # How long the mode lingers in them is not known.
        machine.unknown[span] += LINGERS * own.room.rates[span]
    machine.stalled += machine.outcome == JUDGED
    if is_on or worst < PROGRESS * machine.best:
        machine.best, machine.stalled = max(worst, LEAST_HEALTH * is_on), 0
    if worst > SURGE * machine.best:  # as in a start. It has to get calmer from there.
        machine.best = worst
    leader.share = leader.health = max(worst, LEAST_HEALTH * is_on)
    leader.signal, leader.is_judged = MODE, machine.outcome == JUDGED
    leader.calm = leader.calm + leader.is_judged if leader.share <= CALM else 0
    if leader.calm >= BACK_AFTER:
        end(own)
    return bool(machine.leader and machine.stalled >= STALLED_AFTER and not leader.calm)
