"""The kernel that gathers machines' readings into rows, and judges each row's health."""

import math
from typing import NamedTuple

from sapwood.arrays import Array, Flags, Floats, Ints, Rows
from sapwood.baselines import columns, rows, signals
from sapwood.baselines.predictor import predict
from sapwood.baselines.signals import ABOVE, BELOW, FLOOR, FROZEN, LEVEL, RESIDUAL, SIGNALS, Gauge
from sapwood.baselines.state import (
    EXCUSED,
    JUDGED,
    MUTED,
    RECENT,
    SILENT,
    UNCOVERED,
    WITHHELD,
    Machine,
    Member,
    Place,
)
from sapwood.constants import CONSTANTS
from sapwood.jit import kernel, step

NOTHING, OPENS, ENDS = range(3)
LONG_LEVEL = SIGNALS.index("level_32")
OPENS_AFTER, ENDS_AFTER, CALM = 2, 8, 0.8  # rows past the limit, and rows under this share of it
GUESSES = 3  # rounds of predicting the silent sensors from the others
LARGEST_HEALTH = 1e6
# In a trace, each sensor's signals are followed by these.
TRACED_LEVEL, TRACED_USUAL, TRACED_NOISE, TRACE_WIDTH = range(len(SIGNALS), len(SIGNALS) + 4)


class Machines(NamedTuple):
    """`owners` gives each member's machine. `counts` has the rows by their outcome."""

    machines: Array
    places: Array
    members: Array
    gauges: Array
    predictors: Array
    owners: Array
    healthy: Ints
    changed: Flags
    counts: Ints


class Feed(NamedTuple):
    """A batch. `members` is -1 for a reading of no baseline. The kernel fills in `is_judged`."""

    members: Array
    times: Ints
    values: Floats
    floors: Floats
    tolerances: Floats
    ruled: Array
    is_judged: Flags


class Room(NamedTuple):
    """Scratch. `trace` is empty, or has room for every sensor of the rows in a machine's record."""

    scores: Rows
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
def _gather(fleet: Machines, place: Place, ts: int, room: Room) -> int:
    """Fill in the row's standard scores, and give its outcome."""
    outcome, silent, ruled, judged, tolerated = JUDGED, 0, 0, 0, False
    for at in range(place.count):
        member, gauge = fleet.members[place.first + at], fleet.gauges[place.first + at]
        is_there = _is_there(member, gauge, ts)
        member.run = member.run + 1 if is_there and not member.has_changed else 0
        member.has_reported = member.has_changed = False
        is_used = is_there and (gauge.is_input or not member.ruled)
        room.scores[at] = _score(gauge, member.level if is_used else member.usual)
        if not gauge.is_input:
            tolerated |= member.tolerance > 0
            judged, silent, ruled = judged + 1, silent + (not is_there), ruled + (not is_used)
        elif not is_there:
            outcome = SILENT
        else:
            distance = member.level - gauge.centre
            signals.advance(member.means[1], distance, 100 * gauge.scale, room.signals)
            if _is_beyond(gauge, LEVEL, distance) or _is_beyond(
                gauge, LONG_LEVEL, member.means[1, -1]
            ):
                outcome = max(outcome, UNCOVERED)
    if outcome or 2 * silent > judged or ruled == judged:
        return outcome or (SILENT if 2 * silent > judged else MUTED)
    for _ in range(GUESSES if ruled or tolerated else 0):
        _guess(fleet, place, ts, room)
    return JUDGED


@step
def _guess(fleet: Machines, place: Place, ts: int, room: Room) -> None:
    """Keep a sensor that is silent, ruled out or tolerably off from upsetting its partners."""
    for at in range(place.count):
        member, gauge = fleet.members[place.first + at], fleet.gauges[place.first + at]
        is_used = _is_there(member, gauge, ts) and not member.ruled
        if not gauge.is_input and (member.tolerance or not is_used):
            guess = predict(fleet.predictors[place.first + at], room.scores[: place.count])
            member.usual = level = gauge.centre + guess * gauge.scale
            if is_used:
                level = min(
                    max(level, member.level - member.tolerance), member.level + member.tolerance
                )
            room.scores[at] = _score(gauge, level)


@step
def _weigh(member: Member, gauge: Gauge, predicted: float, watched: Floats) -> None:
    """Advance a sensor's signals, and note the one that is furthest out."""
    member.usual = gauge.centre + predicted * gauge.scale
    member.noise, residual = signals.noise_at(gauge, predicted), member.level - member.usual
    signals.advance(member.means[0], residual / member.noise, gauge.clips[0], watched[RESIDUAL:])
    signals.advance(member.means[1], member.level - gauge.centre, gauge.clips[1], watched[LEVEL:])
    watched[FROZEN], member.share, member.blame = member.run, 0, 0
    for signal in range(len(SIGNALS)):
        distance = watched[signal]
        share = min(abs(distance) / gauge.limits[signal, int(distance < 0)], LARGEST_HEALTH)
        in_units = abs(distance) * (member.noise if signal < LEVEL else 1.0)
        share *= signal == FROZEN or in_units > member.tolerance
        member.blame += share * share
        if share > member.share:
            member.share, member.signal, member.distance = share, signal, distance


@step
def _health(
    fleet: Machines, place: Place, machine: Machine, room: Room
) -> tuple[float, bool, bool]:
    """Also whether the floor says so too, and whether a sensor that was out cannot be seen."""
    health, is_gross, is_hidden = 0.0, False, False
    for at in range(place.count):
        member, gauge = fleet.members[place.first + at], fleet.gauges[place.first + at]
        if gauge.is_input:
            continue
        if member.ruled or not _is_there(member, gauge, machine.ts):
            member.share *= member.ruled != EXCUSED and machine.opened != 0
            member.blame, is_hidden = 0, is_hidden or member.share > CALM
            continue
        predicted = predict(fleet.predictors[place.first + at], room.scores[: place.count])
        _weigh(member, gauge, predicted, room.signals)
        if member.floor > 1 >= member.share and abs(member.level - member.usual) > member.tolerance:
            member.share, member.signal = min(member.floor, LARGEST_HEALTH), FLOOR
            member.blame += member.share**2
        is_gross |= min(member.floor, member.share) > 1
        health, member.floor = max(health, member.share), 0
        if len(room.trace):
            traced = room.trace[machine.points, at]
            for signal in range(len(SIGNALS)):
                traced[signal] = room.signals[signal]
            traced[TRACED_LEVEL], traced[TRACED_USUAL] = member.level, member.usual
            traced[TRACED_NOISE] = member.noise
    return health, is_gross, is_hidden


@step
def _is_declared_healthy(fleet: Machines, place: Place, ts: int) -> bool:
    for at in range(place.healthy_from + place.healthy_count - 1, place.healthy_from - 1, -1):
        if fleet.healthy[at, 0] <= ts:
            return bool(ts <= fleet.healthy[at, 1])
    return False


@step
def _judge_row(fleet: Machines, owner: int, room: Room) -> int:
    """Gives what the row does to the machine's incident."""
    machine, place = fleet.machines[owner], fleet.places[owner]
    machine.outcome, machine.reported = _gather(fleet, place, machine.ts, room), 0
    health, is_gross, is_hidden = math.nan, False, False
    if machine.outcome == JUDGED:
        health, is_gross, is_hidden = _health(fleet, place, machine, room)
    fleet.counts[machine.outcome] += 1
    machine.health = machine.healths[machine.points] = health
    machine.times[machine.points], machine.points = machine.ts, machine.points + 1
    if machine.outcome != JUDGED:
        return NOTHING
    if machine.opened and not (
        machine.accepted and health > CONSTANTS.worse_factor * machine.accepted
    ):
        machine.peak = max(machine.peak, health)
        machine.streak = machine.streak + 1 if health < CALM and not is_hidden else 0
        return ENDS if machine.streak >= ENDS_AFTER else NOTHING
    is_out = health > 1 and not _is_declared_healthy(fleet, place, machine.ts)
    machine.streak = machine.streak + 1 if is_out else 0
    is_sure = is_gross or machine.opened != 0 or machine.streak >= OPENS_AFTER
    return OPENS if is_out and is_sure else NOTHING


@step
def _take(fleet: Machines, owner: int, feed: Feed, at: int) -> None:
    machine, place, ts, value = (
        fleet.machines[owner],
        fleet.places[owner],
        feed.times[at],
        feed.values[at],
    )
    member, gauge = fleet.members[feed.members[at]], fleet.gauges[feed.members[at]]
    periods = (ts - member.ts) / place.period if member.ts else 0.0
    level = columns.level_of(gauge.type, (gauge.turn, gauge.middle), value, member.value, periods)
    machine.began = machine.began if machine.reported else ts
    machine.ts, machine.reported = ts, machine.reported + (not member.has_reported)
    member.has_changed |= level != member.level
    member.ts, member.value, member.level, member.has_reported = ts, value, level, True
    member.floor, member.tolerance, member.ruled = (
        feed.floors[at],
        feed.tolerances[at],
        feed.ruled[at],
    )
    is_open = machine.opened != 0 and not machine.accepted
    applies = machine.outcome in (JUDGED, MUTED) or member.ruled == WITHHELD or is_open
    feed.is_judged[at] = _is_declared_healthy(fleet, place, ts) or (applies and not gauge.is_input)
    fleet.changed[owner] = True


@kernel
def watch(fleet: Machines, feed: Feed, start: int, room: Room) -> tuple[int, int, int]:
    """Go on from the reading `start` until a row opens or ends an incident, or fills its machine's
    record. Gives the next reading, that machine or else -1, and what happened."""
    for at in range(start, len(feed.members)):
        if feed.members[at] < 0:
            continue
        owner = fleet.owners[feed.members[at]]
        machine, place = fleet.machines[owner], fleet.places[owner]
        has_reported = fleet.members[feed.members[at]].has_reported != 0
        is_taken = False
        while not is_taken:
            since = feed.times[at] - machine.began
            if not (machine.reported and rows.begins_row(since, place.period, has_reported)):
                _take(fleet, owner, feed, at)
                is_taken = True
            if not is_taken or machine.reported == place.count:
                event = _judge_row(fleet, owner, room)
                if event or machine.points == RECENT:
                    return at + is_taken, owner, event
    return len(feed.members), -1, NOTHING
