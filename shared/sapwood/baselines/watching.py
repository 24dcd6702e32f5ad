"""The kernel that gathers machines' readings into rows, and has each row judged."""

import math
from typing import NamedTuple

from sapwood.arrays import Array, Floats, Ints
from sapwood.baselines import columns, findings, judging, modes, ordering, predicting, rows, signals
from sapwood.baselines.findings import Findings
from sapwood.baselines.state import (
    JUDGED,
    RECENT,
    Machines,
    Queued,
    Room,
    Watched,
    copy_held,
    is_declared_healthy,
    watched,
)
from sapwood.decision import policy, signature
from sapwood.decision.policy import Decision
from sapwood.jit import kernel, step

# Why the kernel stops: the batch is done, a row needs `blaming.settle`, or some array is full.
DONE, UNSETTLED, FULL = range(3)


class Feed(NamedTuple):
    """A batch. `members` is -1 for a reading of no baseline."""

    members: Array
    times: Ints
    values: Floats


@step
def _close_row(own: Watched, owner: int, before: int, out: Findings) -> None:
    machine, is_out = own.machine, False
    is_healthy, health = is_declared_healthy(own, machine.ts), 0.0
    for member in own.members:
        health = max(health, member.health)
    machine.health = health if machine.outcome == JUDGED or health > 1 else math.nan
    for at, member in enumerate(own.members):
        is_watched = member.is_out or not own.gauges[at].is_input
        if member.awaits_row or (member.is_judged and is_watched):
            found, it = out.rows[out.filled[0]], out.decisions[out.first + out.filled[0]]
            findings.fill(found, it, own, at)
            found.before, found.machine, it.is_declared_healthy = before, owner, is_healthy
            out.filled[0] += 1
        if len(own.room.trace):
            judging.trace(own, at)
    predicting.keep_means(own)
    for member in own.members:
        is_out |= member.is_out != 0
        member.has_reported = member.has_changed = member.awaits_row = member.has_jumped = False
        member.breaks_out = False
        member.score = member.size = 0
    machine.out_since, machine.reported = (machine.out_since or machine.ts) * is_out, 0
    machine.times[machine.points], machine.healths[machine.points] = machine.ts, machine.health
    machine.outcomes[machine.points] = machine.outcome
    machine.judged_ts, machine.points = machine.ts, machine.points + 1


@kernel
def close_row(fleet: Machines, owner: int, room: Room, before: int, out: Findings) -> None:
    """Give the judged row's findings, and begin the next."""
    _close_row(watched(fleet, owner, room), owner, before, out)
    fleet.counts[fleet.machines[owner].outcome] += 1


@step
def _hold(own: Watched, reading: Queued, it: Decision, may_wait: bool) -> None:
    """Take a reading's decision, to be made again with its row, if its baseline has a say in it."""
    member, gauge = own.members[reading.member], own.gauges[reading.member]
    has_restarted = gauge.type == columns.METER and reading.value < member.value
    is_wanted = member.is_judged and not (gauge.is_input or has_restarted)
    if gauge.is_input:  # New weather is no fault, and nor is anything that it did when healthy.
        is_still = it.family == signature.FROZEN
        is_resting = signals.is_at_rest(gauge, reading.value)
        is_inside = gauge.type != columns.METER and not signals.excess(gauge, reading.value)
        it.is_bystander = True
        it.is_predicted = is_resting if is_still else is_inside or not (it.plain or it.gross)
        policy.weigh(it)
        is_wanted = it.score > 1 and not is_still
    may_join = own.machine.leader and modes.is_young(own) and not gauge.is_input
    it.awaits_row = may_wait and bool(is_wanted or member.is_out or member.is_in_mode or may_join)
    if not (it.awaits_row or gauge.is_input):  # Only its row could say what its machine explains.
        it.odd_shape, it.is_bystander = 0, it.is_bystander or not may_wait
        policy.weigh(it)
    reading.number, reading.action, reading.window = it.number, it.action, it.window
    reading.tolerance, reading.awaits_row = it.tolerance, it.awaits_row
    reading.score = (it.score if it.gross else min(it.score, it.at_most)) * it.awaits_row
    reading.is_plain, reading.is_sudden = it.plain > 0, it.onset > 0 or it.plain > 0
    reading.is_record = it.is_well_beyond or it.odd_shape > 0  # Neither shows in one row.
    reading.family, reading.size = it.family, (it.above - it.below) * (it.family == signature.MOVE)
    it.is_declared_healthy = is_declared_healthy(own, reading.ts)
    it.out_since = own.machine.out_since


@step
def _take(own: Watched, reading: Queued) -> None:
    """Into the row that is being gathered."""
    machine, ts, value = own.machine, reading.ts, reading.value
    member, gauge = own.members[reading.member], own.gauges[reading.member]
    periods = (ts - member.ts) / own.period if member.ts else 0.0
    level = columns.level_of(gauge.type, (gauge.turn, gauge.middle), value, member.value, periods)
    machine.began = machine.began if machine.reported else ts
    machine.ts, machine.reported = ts, machine.reported + (not member.has_reported)
    member.has_changed |= level != member.level
    member.ts, member.value, member.level, member.has_reported = ts, value, level, True
    if reading.score >= member.score:
        awaits_row = member.awaits_row
        copy_held(reading, member)
        member.awaits_row |= awaits_row
    member.number = reading.number


@step
def _begins_row(own: Watched, reading: Queued) -> bool:
    has_reported = own.members[reading.member].has_reported != 0
    since = reading.ts - own.machine.began
    return own.machine.reported > 0 and rows.begins_row(since, own.period, has_reported)


@step
def _drain(fleet: Machines, own: Watched, owner: int, before: int, out: Findings) -> int:
    """Take the readings that need wait no longer, and judge the rows that they complete."""
    machine = own.machine
    while True:
        if machine.reported < len(own.members):
            reading = fleet.queue[machine.head]
            waited = machine.rounds - reading.round
            if not (machine.head and ordering.may_go(own, reading.ts, waited)):
                return DONE
            if not _begins_row(own, reading):
                _take(own, reading)
                ordering.drop_head(own, fleet.queue)
                continue
        if machine.points == RECENT or out.filled[0] + len(own.members) > len(out.rows):
            return FULL
        if judging.judge_row(own):
            return UNSETTLED
        _close_row(own, owner, before, out)
        fleet.counts[machine.outcome] += 1
        if machine.points == RECENT:
            return FULL


@kernel
def watch(
    fleet: Machines, feed: Feed, start: int, resumed: int, room: Room, out: Findings
) -> tuple[int, int, int]:
    """Go on with the machine `resumed`, if any, and then from the reading `start`. Gives why it
    stopped, the next reading and the machine."""
    reading = fleet.queue[0]  # Scratch, but for its `next`.
    for at in range(start - (resumed >= 0), len(feed.members)):
        if at >= start and feed.members[at] < 0:
            continue
        if at >= start and not reading.next:
            return FULL, at, -1
        owner = fleet.owners[feed.members[at]] if at >= start else resumed
        own = watched(fleet, owner, room)
        if at >= start:
            reading.member = feed.members[at] - fleet.places[owner].members[0]
            reading.ts, reading.value = feed.times[at], feed.values[at]
            takes_turns = ordering.note_arrival(own, reading.member, reading.ts, fleet.queue)
            is_stale, is_first = ordering.is_stale(own, reading.ts), not own.machine.head
            # In a backlog its row may be far off, so its own past must judge it meanwhile.
            _hold(own, reading, out.decisions[at], not is_stale and (takes_turns or is_first))
            is_next = is_first and not is_stale and ordering.may_go(own, reading.ts, 0)
            if is_next and not _begins_row(own, reading):
                _take(own, reading)
            elif not is_stale:
                ordering.put(own, reading, fleet.queue)
            fleet.changed[owner] = True
        why = _drain(fleet, own, owner, at + 1, out)
        if why != DONE:
            return why, at + 1, owner
    return DONE, len(feed.members), -1
