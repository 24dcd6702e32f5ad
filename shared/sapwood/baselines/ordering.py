"""Putting a machine's readings in the order of their own times, when its sensors arrive apart.

A reading waits while another sensor still owes an earlier one. Time passes in *rounds*, in which
the sensors take turns to report. A sensor is waited for as many rounds as it
has been late before. In a backlog that comes sensor by sensor no rounds pass, so all of it waits.
"""

from sapwood.arrays import Array
from sapwood.baselines.state import Member, Queued, Watched, copy_held
from sapwood.jit import step

MOST_PATIENCE, FORGETTING = 128.0, 0.99  # rounds; and what each reading that is on time leaves
MOST_QUEUED, MOST_ROWS = 16_384, 2048  # readings of one machine, and of each of its sensors
ALONE = 3  # readings of one sensor, after which a fault waits no longer for the others
NEVER = 2**62


@step
def is_stale(own: Watched, ts: int) -> bool:
    """Whether its row has gone. One that is far older means that the machine's clock went back."""
    behind = (own.machine.began - ts) / own.period
    return 0.5 < behind <= 2 * MOST_PATIENCE and ts < own.machine.judged_ts + own.period // 2


@step
def note_arrival(own: Watched, at: int, ts: int, queue: Array) -> bool:
    """Gives whether another sensor came just before it."""
    machine, member = own.machine, own.members[at]
    takes_turns, late = machine.sender != at, 0.0
    machine.alone_for = 0 if takes_turns else machine.alone_for + 1
    if is_stale(own, ts):
        late = (machine.ts - ts) / own.period
        late += machine.rounds - queue[machine.head].round if machine.head else 0
    elif machine.head and ts < queue[machine.head].ts:
        late = machine.rounds - queue[machine.head].round + 1
    member.patience = min(max(FORGETTING * member.patience, late), MOST_PATIENCE)
    has_moved_on = abs(ts - member.round_ts) >= own.period // 2
    machine.rounds += takes_turns and member.round == machine.rounds and has_moved_on
    if member.round != machine.rounds:
        member.round, member.round_ts = machine.rounds, ts
    if member.is_given_up or ts < member.arrived:
        machine.safe_until = -NEVER
    member.arrived, member.is_given_up, machine.sender = ts, False, at
    return takes_turns


@step
def _owes_from(own: Watched, at: int, member: Member) -> int:
    """A slow sensor's reading stands for long, unless it is known to come late."""
    if member.is_given_up or not member.arrived:
        return NEVER
    stands = own.period if member.patience >= 0.5 else max(own.gauges[at].wait, own.period)
    return int(member.arrived + stands + own.period // 2)


@step
def may_go(own: Watched, ts: int, rounds: int) -> bool:
    """For a reading that has waited so many rounds. Gives up on the sensors that took too long."""
    machine = own.machine
    if ts > machine.safe_until:
        # One of a pair can be judged alone, so it does not wait for long.
        most = MOST_ROWS * len(own.members) if len(own.members) > 2 else MOST_PATIENCE / 2
        is_full = machine.queued >= min(MOST_QUEUED, most + MOST_PATIENCE * (not machine.alone_for))
        is_full |= machine.alarmed > 0 and machine.alone_for >= ALONE
        machine.safe_until = NEVER
        for at, member in enumerate(own.members):
            if ts > _owes_from(own, at, member) and (is_full or rounds > member.patience + 0.5):
                member.is_given_up = True
            machine.safe_until = min(machine.safe_until, _owes_from(own, at, member))
    return bool(ts <= machine.safe_until)


@step
def put(own: Watched, reading: Queued, queue: Array) -> None:
    """`queue` must have a free row."""
    machine, new = own.machine, queue[0].next
    queue[0].next, before = queue[new].next, 0
    copy_held(reading, queue[new])
    queue[new].ts, queue[new].value = reading.ts, reading.value
    queue[new].member, queue[new].round = reading.member, machine.rounds
    for start in (machine.head, machine.cursor, machine.tail):
        before = start if start and queue[start].ts <= reading.ts else before
    while before and queue[before].next and queue[queue[before].next].ts <= reading.ts:
        before = queue[before].next
    if before:
        queue[new].next, queue[before].next = queue[before].next, new
    else:
        queue[new].next, machine.head = machine.head, new
    machine.tail = machine.tail if queue[new].next else new
    machine.cursor, machine.queued = new, machine.queued + 1
    machine.alarmed += reading.score > 1


@step
def drop_head(own: Watched, queue: Array) -> None:
    machine, gone = own.machine, own.machine.head
    machine.head, queue[gone].next, queue[0].next = queue[gone].next, queue[0].next, gone
    machine.tail, machine.queued = machine.tail * (machine.tail != gone), machine.queued - 1
    machine.alarmed -= queue[gone].score > 1
    machine.cursor *= machine.cursor != gone
