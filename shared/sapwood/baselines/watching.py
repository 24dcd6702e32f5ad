"""The kernel that gathers machines' readings into rows, and judges each sensor in them.

A sensor that is not trusted is replaced by what the others say of it. That one step keeps a first
fault from hiding a second, and a dead input from blinding or blaming the machine.
"""

import math
from typing import NamedTuple

from sapwood.arrays import Array, Flags, Floats, Ints, Rows
from sapwood.baselines import columns, findings, rows, signals
from sapwood.baselines.findings import Findings
from sapwood.baselines.predictor import PARTNERS, predict
from sapwood.baselines.signals import ABOVE, BELOW, FROZEN, LEVEL, RESIDUAL, SIGNALS, SPANS, Gauge
from sapwood.baselines.state import JUDGED, RECENT, SILENT, UNCOVERED, Machine, Member, Place
from sapwood.constants import CONSTANTS
from sapwood.decision import policy, signature
from sapwood.decision.policy import Decision
from sapwood.jit import kernel, step

LONG_LEVEL = SIGNALS.index("level_32")
BLAMED_AFTER = 2  # rows past a limit
TRUSTED_AFTER = findings.BACK_AFTER // 2  # calm rows, from which one that is out is on trial
GUESSES = 3  # rounds of predicting the sensors that are not trusted from the others
GUESS_ERRORS = 4.0  # by which a guess may be off
LARGEST_HEALTH = 1e6
# In a trace, each sensor's signals are followed by these.
TRACED_LEVEL, TRACED_USUAL, TRACED_NOISE, TRACE_WIDTH = range(len(SIGNALS), len(SIGNALS) + 4)


class Machines(NamedTuple):
    """`owners` gives each member's machine, and `errors` how well the others predict it, in
    standard scores. One that "not real" has given wider limits is trusted only inside its
    `fitted_limits`. `counts` has the rows by their outcome."""

    machines: Array
    places: Array
    members: Array
    gauges: Array
    predictors: Array
    errors: Rows
    fitted_limits: Rows
    owners: Array
    healthy: Ints
    changed: Flags
    counts: Ints


class Feed(NamedTuple):
    """A batch. `members` is -1 for a reading of no baseline."""

    members: Array
    times: Ints
    values: Floats


class Room(NamedTuple):
    """Scratch. `trace` is empty, or has room for every sensor of the rows in a machine's record."""

    scores: Rows
    errors: Rows  # of the guesses among them
    signals: Floats
    trace: Floats


@step
def _is_there(member: Member, gauge: Gauge, ts: int) -> bool:
    return bool(member.ts and abs(ts - member.ts) <= gauge.wait and not math.isnan(member.level))


@step
def _is_beyond(gauge: Gauge, signal: int, distance: float) -> bool:
    return not -gauge.limits[signal, BELOW] <= distance <= gauge.limits[signal, ABOVE]


@step
def _score(gauge: Gauge, level: float) -> float:
    """Bounded by the sensor's own limits, so that a gross fault is not blamed on its partners."""
    low, high = -gauge.limits[LEVEL, BELOW], gauge.limits[LEVEL, ABOVE]
    return float(min(max(level - gauge.centre, low), high) / gauge.scale)


@step
def _gather(fleet: Machines, place: Place, ts: int, room: Room) -> tuple[int, bool]:
    """Fill in the row's standard scores. Gives its outcome, and whether all are trusted."""
    outcome, silent, judged, is_whole = JUDGED, 0, 0, True
    for at in range(place.count):
        member, gauge = fleet.members[place.first + at], fleet.gauges[place.first + at]
        is_there = _is_there(member, gauge, ts)
        member.run = member.run + 1 if is_there and not member.has_changed else 0
        is_doubted = member.is_out and member.calm < TRUSTED_AFTER
        is_doubted = is_doubted or findings.is_frozen(member, gauge)
        member.is_trusted = is_there and not is_doubted
        is_whole &= member.is_trusted != 0
        room.scores[at] = _score(gauge, member.level if member.is_trusted else member.usual)
        if not gauge.is_input:
            judged, silent = judged + 1, silent + (not is_there)
        elif member.is_trusted:
            distance, member.usual = member.level - gauge.centre, member.level
            signals.advance(member.means[1], distance, 100 * gauge.scale, room.signals)
            mean = member.means[1, -1]
            if _is_beyond(gauge, LEVEL, distance) or _is_beyond(gauge, LONG_LEVEL, mean):
                outcome = UNCOVERED
    for at in range(place.count):
        member, gauge = fleet.members[place.first + at], fleet.gauges[place.first + at]
        if member.is_trusted and fleet.fitted_limits[place.first + at] < math.inf:
            guess = predict(fleet.predictors[place.first + at], room.scores[: place.count])
            miss = abs(room.scores[at] - guess) * gauge.scale / signals.noise_at(gauge, guess)
            member.is_trusted = miss <= fleet.fitted_limits[place.first + at]
            is_whole &= member.is_trusted != 0
    return SILENT if 2 * silent > judged else outcome, is_whole


@step
def _guess(fleet: Machines, place: Place, room: Room) -> None:
    for at in range(place.count):
        member, gauge = fleet.members[place.first + at], fleet.gauges[place.first + at]
        if not member.is_trusted:
            guess = predict(fleet.predictors[place.first + at], room.scores[: place.count])
            member.usual = gauge.centre + guess * gauge.scale
            room.scores[at] = _score(gauge, member.usual)


@step
def _note_errors(fleet: Machines, place: Place, room: Room) -> None:
    """A guess that rests on other guesses is worse, up to no better than the sensor's mean."""
    for at in range(place.count):
        predictor, on_guesses = fleet.predictors[place.first + at], 0.0
        for other in range(0 if fleet.members[place.first + at].is_trusted else PARTNERS):
            is_guess = not fleet.members[place.first + predictor.partners[other]].is_trusted
            on_guesses += abs(predictor.weights[other]) * is_guess
        room.errors[at] = min(fleet.errors[place.first + at] / max(1 - on_guesses, 1e-6), 1.0)


@step
def _doubt(fleet: Machines, place: Place, at: int, room: Room) -> float:
    """How far a prediction may be off, in standard scores, because it rests on guesses."""
    predictor, squares = fleet.predictors[place.first + at], 0.0
    for other in range(min(PARTNERS, place.count - 1)):
        partner = place.first + predictor.partners[other]
        if not fleet.members[partner].is_trusted:
            squares += (predictor.weights[other] * room.errors[partner - place.first]) ** 2
    return GUESS_ERRORS * math.sqrt(squares)


@step
def _weigh(member: Member, gauge: Gauge, doubt: float, watched: Floats) -> None:
    """Advance a sensor's signals, and note the one that is furthest out. A guess stays wrong for
    long, so `doubt` widens the limits of the running means no less."""
    residual = (member.level - member.usual) / member.noise
    signals.advance(member.means[0], residual, gauge.clips[0], watched[RESIDUAL:])
    signals.advance(member.means[1], member.level - gauge.centre, gauge.clips[1], watched[LEVEL:])
    watched[FROZEN] = member.run
    for signal in range(len(SIGNALS)):
        distance = watched[signal]
        limit = gauge.limits[signal, int(distance < 0)]
        limit = math.hypot(limit, doubt / member.noise) if doubt and signal < LEVEL else limit
        share = min(abs(distance) / limit, LARGEST_HEALTH)
        member.blame += share * share
        if share > member.share:
            member.share, member.signal, member.distance = share, signal, distance
    member.noise = math.hypot(member.noise, doubt / gauge.limits[RESIDUAL, int(residual < 0)])


@step
def _health(fleet: Machines, place: Place, machine: Machine, is_whole: bool, room: Room) -> bool:
    """Gives whether a member that is not yet blamed should be."""
    is_past, is_sure, machine.health, machine.unblamed = False, False, 0, 0
    is_on_trial = False
    if not is_whole:
        _note_errors(fleet, place, room)
    for at in range(place.count):
        member, gauge = fleet.members[place.first + at], fleet.gauges[place.first + at]
        member.share = member.blame = 0
        if gauge.is_input and not member.is_trusted:
            signals.advance(member.means[1], member.usual - gauge.centre, math.inf, room.signals)
        if gauge.is_input or not _is_there(member, gauge, machine.ts):
            continue
        predicted = predict(fleet.predictors[place.first + at], room.scores[: place.count])
        member.usual = gauge.centre + predicted * gauge.scale
        member.noise = signals.noise_at(gauge, predicted)
        doubt = 0.0 if is_whole else _doubt(fleet, place, at, room) * gauge.scale
        _weigh(member, gauge, doubt, room.signals)
        machine.health = max(machine.health, member.share)
        is_on_trial |= member.is_out and member.is_trusted
        machine.unblamed = max(machine.unblamed, member.share * (not member.is_out))
        if member.share > 1 and not member.is_out:
            is_past = True
            is_sure |= member.score > 1 or member.share >= CONSTANTS.strong_limits
        if len(room.trace):
            traced = room.trace[machine.points, at]
            for signal in range(len(SIGNALS)):
                traced[signal] = room.signals[signal]
            traced[TRACED_LEVEL], traced[TRACED_USUAL] = member.level, member.usual
            traced[TRACED_NOISE] = member.noise
    if is_on_trial and machine.unblamed > findings.CALM:  # That is taken for its fault.
        is_past = False
        for at in range(place.count):
            member = fleet.members[place.first + at]
            for span in range(0 if member.is_out else len(SPANS)):
                member.means[0, span] = 0
    is_past &= not _is_declared_healthy(fleet, place, machine.ts)
    machine.streak = machine.streak + 1 if is_past else 0
    return is_past and (is_sure or machine.streak >= BLAMED_AFTER)


@step
def _is_declared_healthy(fleet: Machines, place: Place, ts: int) -> bool:
    for at in range(place.healthy_from + place.healthy_count - 1, place.healthy_from - 1, -1):
        if fleet.healthy[at, 0] <= ts:
            return bool(ts <= fleet.healthy[at, 1])
    return False


@step
def _judge_row(fleet: Machines, owner: int, room: Room) -> bool:
    """Gives whether a member is to be blamed."""
    machine, place = fleet.machines[owner], fleet.places[owner]
    (machine.outcome, is_whole), machine.health = _gather(fleet, place, machine.ts, room), math.nan
    for _ in range(0 if is_whole or machine.outcome != JUDGED else GUESSES):
        _guess(fleet, place, room)
    is_blamed = machine.outcome == JUDGED and _health(fleet, place, machine, is_whole, room)
    fleet.counts[machine.outcome] += 1
    machine.times[machine.points], machine.healths[machine.points] = machine.ts, machine.health
    machine.points += 1
    return is_blamed


@kernel
def close_row(fleet: Machines, owner: int, before: int, out: Findings) -> None:
    """Give the judged row's findings, and begin the next."""
    machine, place, is_out = fleet.machines[owner], fleet.places[owner], False
    members = fleet.members[place.first : place.first + place.count]
    is_healthy = _is_declared_healthy(fleet, place, machine.ts)
    for at, member in enumerate(members):
        gauge = fleet.gauges[place.first + at]
        is_judged = machine.outcome == JUDGED and _is_there(member, gauge, machine.ts)
        if not gauge.is_input and (is_judged or member.awaits_row):
            partners = fleet.predictors[place.first + at].partners
            found, it = out.rows[out.filled[0]], out.decisions[out.first + out.filled[0]]
            findings.fill(found, it, members, at, gauge, partners, machine)
            out.filled[0] += 1
            found.before, found.machine, found.member = before, owner, place.first + at
            it.is_declared_healthy = is_healthy
        is_out |= member.is_out != 0
        member.has_reported = member.has_changed = member.awaits_row = False
        member.score = member.size = 0
    machine.out_since, machine.reported = (machine.out_since or machine.ts) * is_out, 0


@step
def _hold(member: Member, it: Decision, awaits_row: bool) -> None:
    """Keep a reading's decision until its row is complete."""
    member.number, member.action, member.window = it.number, it.action, it.window
    member.tolerance, member.awaits_row, it.awaits_row = it.tolerance, awaits_row, awaits_row
    score = it.score if it.gross else min(it.score, it.at_most)
    if awaits_row and score > member.score:
        member.score, member.is_plain, member.family = score, it.plain > 0, it.family
        member.size = (it.above - it.below) * (it.family == signature.MOVE)
        member.is_sudden = it.onset > 0 or it.plain > 0


@step
def _take(fleet: Machines, owner: int, feed: Feed, at: int, it: Decision) -> None:
    machine, place, ts = fleet.machines[owner], fleet.places[owner], feed.times[at]
    member, gauge = fleet.members[feed.members[at]], fleet.gauges[feed.members[at]]
    periods, value = (ts - member.ts) / place.period if member.ts else 0.0, feed.values[at]
    level = columns.level_of(gauge.type, (gauge.turn, gauge.middle), value, member.value, periods)
    machine.began = machine.began if machine.reported else ts
    machine.ts, machine.reported = ts, machine.reported + (not member.has_reported)
    member.has_changed |= level != member.level
    member.ts, member.value, member.level, member.has_reported = ts, value, level, True
    if gauge.is_input:  # It is never blamed for disagreeing with its machine.
        is_uncovered = _is_beyond(gauge, LEVEL, level - gauge.centre)
        member.is_out = is_uncovered and (member.is_out or it.plain > 0)  # A season does not jump.
        it.is_bystander = True
        policy.weigh(it)
    _hold(member, it, machine.outcome == JUDGED and not (gauge.is_input or math.isnan(level)))
    it.is_declared_healthy, it.out_since = _is_declared_healthy(fleet, place, ts), machine.out_since
    fleet.changed[owner] = True


@kernel
def watch(
    fleet: Machines, feed: Feed, start: int, room: Room, out: Findings
) -> tuple[int, int, bool]:
    """Go on from the reading `start` until a row calls for blame, or fills its machine's record or
    `out`. Gives the next reading, that machine or else -1, and whether to blame and `close_row`."""
    for at in range(start, len(feed.members)):
        if feed.members[at] < 0:
            continue
        owner = fleet.owners[feed.members[at]]
        machine, place = fleet.machines[owner], fleet.places[owner]
        has_reported = fleet.members[feed.members[at]].has_reported != 0
        is_taken = False
        while not is_taken:
            if out.filled[0] + place.count > len(out.rows):
                return at, owner, False
            since = feed.times[at] - machine.began
            if not (machine.reported and rows.begins_row(since, place.period, has_reported)):
                _take(fleet, owner, feed, at, out.decisions[at])
                is_taken = True
            if not is_taken or machine.reported == place.count:
                if _judge_row(fleet, owner, room):
                    return at + is_taken, owner, True
                close_row(fleet, owner, at + is_taken, out)
                if machine.points == RECENT:
                    return at + is_taken, owner, False
    return len(feed.members), -1, False
