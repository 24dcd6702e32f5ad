"""Judging each sensor of a complete row against its limits."""

import math

from sapwood.arrays import Floats
from sapwood.baselines import modes, predicting, signals
from sapwood.baselines.signals import BY_INPUTS, BY_PARTNERS, FROZEN, LEVEL, SIGNALS, SPANS, Gauge
from sapwood.baselines.state import (
    CALM,
    JUDGED,
    SILENT,
    UNCOVERED,
    Member,
    Watched,
    is_declared_healthy,
)
from sapwood.constants import CONSTANTS
from sapwood.jit import step

BLAMED_AFTER = 2  # rows past a limit
LARGEST_HEALTH = 1e6
# In a trace, each sensor's signals are followed by these. The last two are the distances from its
# predictions. `leads_mode` is 2 until what began the mode is over, and then 1.
TRACED = (
    "level", "usual", "low", "high", "alerts_below", "alerts_above", "share", "is_out",
    "leads_mode", "residual", "offset",
)  # fmt: skip


@step
def _weigh(member: Member, gauge: Gauge, watched: Floats) -> None:
    """Advance a sensor's signals, and note the one that is furthest out. A guess stays wrong for
    long, so a row in doubt counts for less in the running means."""
    outgrown, lasting = 0.0, 0.0
    for by in (BY_PARTNERS, BY_INPUTS):
        first, noise, distance = by * LEVEL, member.noise[by], member.level - member.predicted[by]
        side, doubt = int(distance < 0), member.doubt[by] / noise
        most = 1e3 * gauge.limits[first, side]
        member.sizes[by] += (min(max(distance / noise, -most), most) - member.sizes[by]) / SPANS[1]
        tightest = signals.widened(gauge.limits[first + 2, int(member.sizes[by] < 0)], doubt)
        lasting = max(lasting, abs(member.sizes[by]) / tightest)
        if gauge.allowances[0, signals.ROWS]:
            free = signals.allowed(gauge, member.level, member.off_for, by, side)
            distance -= math.copysign(min(abs(distance), free), distance)
        trust = gauge.limits[first + 2, int(member.sizes[by] < 0)] / tightest
        signals.advance(
            member.means[by], trust * distance / noise, gauge.clips[by], watched[first:]
        )
        outgrown = max(outgrown, min(abs(member.sizes[by]), abs(distance) / noise) / tightest)
        watched[first] = distance / noise
        _note(member, first, watched[first], signals.widened(gauge.limits[first, side], doubt))
        for signal in range(first + 1, first + len(SPANS)):
            limit = gauge.limits[signal, int(watched[signal] < 0)]
            _note(member, signal, watched[signal] / trust, limit / trust)
    watched[FROZEN] = member.run
    _note(member, FROZEN, member.run, gauge.limits[FROZEN, 0])
    member.off_for = member.off_for + 1 if lasting > CALM else 0
    is_out = member.share > 1
    member.health = min(max(member.share, outgrown * is_out), LARGEST_HEALTH)


@step
def _note(member: Member, signal: int, distance: float, limit: float) -> None:
    share = min(abs(distance) / limit, LARGEST_HEALTH)
    member.blame += share * share
    if share > member.share:
        member.share, member.signal, member.distance = share, signal, distance


@step
def _weigh_input(member: Member, gauge: Gauge) -> None:
    """It is never blamed for disagreeing with its machine, but stays out until it is in range."""
    excess = abs(signals.excess(gauge, member.level))
    member.share = member.health = (1 + excess) * (
        excess > 0 and member.is_out and not member.is_in_mode
    )
    member.signal, member.noise[BY_PARTNERS] = LEVEL, 1


@step
def _outcome(own: Watched) -> int:
    """Makes the predictions."""
    is_certain, judged, silent, blind = predicting.is_sure(own), 0, 0, 0
    if not is_certain:
        predicting.guess(own)
    for at, member in enumerate(own.members):
        member.share = member.health = member.blame = 0
        if not own.gauges[at].is_input:
            is_lacking = own.is_of_class and not member.ts  # A member may lack a sensor.
            judged, was_there = judged + (not is_lacking), member.is_judged
            predicting.predict_both(own, at, is_certain)
            silent, blind = (
                silent + (not (was_there or is_lacking)),
                blind + (was_there and not member.is_judged),
            )
    if own.machine.leader or is_declared_healthy(own, own.machine.ts):
        return SILENT if silent == judged else JUDGED
    return SILENT if 2 * silent > judged else UNCOVERED if blind else JUDGED


@step
def _is_blame_due(own: Watched) -> bool:
    machine, is_past, is_sure, is_on_trial = own.machine, False, False, False
    for member in own.members:
        is_on_trial |= member.is_out and member.is_trusted and not member.is_in_mode
        if not (member.is_out or member.is_in_mode):
            machine.unblamed = max(machine.unblamed, member.share)
            is_past |= member.share > 1
            is_sure |= member.share > (1 if member.score > 1 else CONSTANTS.strong_limits)
    if is_on_trial and machine.unblamed > CALM:  # That is taken for its fault.
        is_past = False
        for member in own.members:
            for span in range(0 if member.is_out else len(SPANS)):
                member.means[BY_PARTNERS, span] = 0
    machine.streak = machine.streak + 1 if is_past else 0
    return is_past and (is_sure or machine.streak >= BLAMED_AFTER)


@step
def judge_row(own: Watched) -> bool:
    """Gives whether `blaming.settle` must look at the row before it is closed."""
    machine, room = own.machine, own.room
    predicting.gather(own)
    outcome, machine.unblamed = _outcome(own), 0
    if outcome != machine.outcome or not machine.outcome_since:
        machine.outcome, machine.outcome_since = outcome, machine.ts
    for at, member in enumerate(own.members):
        gauge = own.gauges[at]
        member.is_judged &= outcome != SILENT
        if member.is_judged and gauge.is_input:
            _weigh_input(member, gauge)
        elif member.is_judged:
            _weigh(member, gauge, room.signals)
            for signal in range(len(SIGNALS) if len(room.trace) else 0):
                room.trace[machine.points, at, signal] = room.signals[signal]
    if is_declared_healthy(own, machine.ts):
        machine.streak = 0
        return False
    is_due = modes.follow(own) if machine.leader else modes.may_begin(own)
    return _is_blame_due(own) | is_due


@step
def trace(own: Watched, at: int) -> None:
    member, gauge = own.members[at], own.gauges[at]
    (low, high), (below, above) = (
        predicting.healthy_range(member, gauge),
        predicting.alerting_range(member, gauge),
    )
    traced = own.room.trace[own.machine.points, at, len(SIGNALS) :]
    traced[7], traced[8] = member.is_out, own.machine.leader == at + 1
    traced[8] += traced[8] and not modes.has_returned(own)
    if member.is_judged and not gauge.is_input:
        traced[0], traced[1] = member.level, min(max(member.predicted[BY_PARTNERS], low), high)
        traced[2], traced[3], traced[4], traced[5] = low, high, below, above
        traced[6], traced[9] = member.share, member.level - member.predicted[BY_PARTNERS]
        traced[10] = member.level - member.predicted[BY_INPUTS]
