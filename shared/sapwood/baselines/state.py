"""What is kept of a machine from one reading to the next, and the arrays that kernels walk."""

from typing import Annotated, NamedTuple

from sapwood.arrays import Array, Flags, Floats, Ints, Rows
from sapwood.baselines.lags import LAG_SPANS
from sapwood.baselines.signals import SPANS
from sapwood.jit import inlined, step
from sapwood.records import F4, F8, I4, I8, U1, U8, layout

RECENT, BLOCK = 64, 8  # rows, whose health a machine's own record holds; and of a block of those
# What became of a row: it was judged, its inputs are too far out to judge some sensor, or over half
# of its sensors are silent, and none is judged.
OUTCOMES = ("judged", "uncovered", "silent")
JUDGED, UNCOVERED, SILENT = range(len(OUTCOMES))
CALM, BACK_AFTER = 0.8, 8  # A sensor is back after so many rows under this share of its limits.


class Held:
    """A reading's decision, which waits for its row."""

    awaits_row: U1
    number: I8
    score: F4
    size: F4  # of a move; else 0
    tolerance: F4
    family: U1
    is_plain: U1
    is_sudden: U1
    is_record: U1
    action: U1
    window: U1


class Queued(Held):
    """A reading that waits for a late sensor's earlier ones."""

    ts: I8
    value: F8
    member: I4  # its place in the machine
    round: I4  # the machine's `rounds` when it came
    next: I4  # in the queue, or 0


class Member(Held):
    """Amounts are in its own units, but for the standard scores. Pairs are by prediction."""

    sensor: U8  # the hash of its name
    ts: I8  # 0 until it has reported
    value: F8
    level: F8
    centre: F8  # of the standard scores, so that they outlast a change of the baseline's version
    scale: F8
    lagged: Annotated[Rows, "<f4", len(LAG_SPANS)]  # standard scores
    recent: Annotated[Rows, "<f4", 2]  # the predictions' running means, as standard scores
    predicted: Annotated[Floats, "<f8", 2]
    noise: Annotated[Rows, "<f4", 2]
    doubt: Annotated[Floats, "<f8", 2]  # by which a prediction may be off, beside its noise
    means: Annotated[Floats, "<f8", 2, len(SPANS)]
    sizes: Annotated[Floats, "<f8", 2]  # running means that nothing clips or allows for
    offset: Annotated[
        Floats, "<f8", 2
    ]  # of this machine from its class, which `predicted` includes
    learned: Annotated[Rows, "<f4", 2]  # rows that it rests on
    renewed_at: I8  # the time of the latest overhaul or replacement that has taken effect
    blocks: Annotated[Rows, "<f4", RECENT // BLOCK]  # sums, which are not yet in its course
    trend: F8  # by which inputs outside their healthy range move its level
    residual: F8  # in the row before
    level_before: F8
    step_before: F8
    distance: F8  # of the `signal` that is furthest out ...
    share: F4  # ... and its share of the limit
    health: F4  # that share, or more for a fault that has outgrown the running means
    blame: F4
    run: I4  # rows without a change
    calm: I4  # rows in a row in which nothing spoke against it
    off_for: I4  # rows, for which an allowance counts
    signal: U1
    is_out: U1  # It has been blamed, and is not back.
    is_trusted: U1  # as a predictor of the others
    is_judged: U1  # in the latest row
    has_jumped: U1  # An input has suddenly left its healthy range.
    has_departed: U1  # It left its healthy range as the machine's mode began.
    breaks_out: U1  # In the latest row it has jumped by itself, in such a mode.
    is_in_mode: U1  # Its changes count into the incident of that mode.
    has_reported: U1  # in the row that is being gathered
    has_changed: U1
    arrived: I8  # the time of its latest reading to arrive
    round: I4  # the machine's, in which it last reported ...
    round_ts: I8  # ... and the time of its first reading in that
    patience: F4  # rounds by which it has been late
    is_given_up: U1  # Nothing waits for it until it reports again.


class Machine:
    began: I8  # the time of the first reading of the row that is being gathered ...
    ts: I8  # ... and of its latest
    judged_ts: I8  # of the latest complete row
    out_since: I8  # for so long some member has been out; or 0
    outcome_since: I8
    health: F4  # of the latest row ...
    unblamed: F4  # ... and of its members that are not out
    reported: I4  # members in the row that is being gathered
    streak: I4  # rows in a row in which a member that is not yet blamed was past a limit
    outcome: U1
    unknown: Annotated[Rows, "<f4", len(LAG_SPANS)]  # share of each running mean that lies in gaps
    leader: I4  # 1 + the place of the member that has the incident of a new mode; or 0
    mode_since: I8
    best: F4  # the lowest health in that mode since it began to end ...
    stalled: I4  # ... and the rows since then
    rounds: I4  # in which its sensors have taken turns to report
    alone_for: I4  # readings in a row from one sensor
    alarmed: I4  # queued readings whose held decision is a fault
    sender: I4  # of the latest reading to arrive
    safe_until: I8  # No reading up to this time need wait.
    queued: I4
    head: I4  # of its queue, which is in order of time ...
    tail: I4
    cursor: I4  # ... and the reading that was last put in it, or 0
    life_from: I4  # the first of its points since an overhaul
    ts_before: I8  # of the row before its points, or 0 ...
    outcome_before: U1  # ... and what became of that
    points: I4
    outcomes: Annotated[Array, "u1", RECENT]
    times: Annotated[Ints, "<i8", RECENT]
    healths: Annotated[Rows, "<f4", RECENT]


class Place:
    """Where a machine's parts lie in their arrays, each as its first row and its count."""

    members: Annotated[Ints, "<i8", 2]
    gauges: Annotated[Ints, "<i8", 2]
    predictors: Annotated[Ints, "<i8", 2]
    healthy: Annotated[Ints, "<i8", 2]
    period: I8
    is_of_class: U1
    lags: I8  # of LAG_SPANS, up to the longest that a predictor uses


MEMBER, MACHINE, PLACE, QUEUED = map(layout, (Member, Machine, Place, Queued))


class Machines(NamedTuple):
    """All that one engine watches. `owners` gives each member's machine, and `counts` the rows by
    their outcome. Row 0 of `queue` heads the list of its free rows."""

    machines: Array
    places: Array
    members: Array
    gauges: Array
    predictors: Array
    healthy: Ints
    queue: Array
    owners: Array
    changed: Flags
    counts: Ints


class Room(NamedTuple):
    """Scratch. `trace` is empty, or has room for every sensor of the rows in a machine's record."""

    scores: Rows  # a row, as `lags` lays it out
    errors: Rows  # of the guesses in it
    excess: Rows  # of each input, outside its healthy range
    rates: Rows
    signals: Floats
    trace: Floats


class Watched(NamedTuple):
    """One machine."""

    machine: Machine
    members: Array
    gauges: Array
    predictors: Array
    healthy: Ints
    period: int
    lags: int
    is_of_class: bool
    room: Room


@step
def _rows(span: Ints) -> slice:
    return slice(span[0], span[0] + span[1])


@inlined
def watched(fleet: Machines, owner: int, room: Room) -> Watched:
    place = fleet.places[owner]
    return Watched(
        fleet.machines[owner], fleet.members[_rows(place.members)],
        fleet.gauges[_rows(place.gauges)], fleet.predictors[_rows(place.predictors)],
        fleet.healthy[_rows(place.healthy)], place.period, place.lags, place.is_of_class != 0, room,
    )  # fmt: skip


@step
def is_declared_healthy(own: Watched, ts: int) -> bool:
    for at in range(len(own.healthy) - 1, -1, -1):
        if own.healthy[at, 0] <= ts:
            return bool(ts <= own.healthy[at, 1])
    return False


@step
def copy_held(source: Held, into: Held) -> None:
    into.awaits_row, into.number, into.score = source.awaits_row, source.number, source.score
    into.size, into.tolerance, into.family = source.size, source.tolerance, source.family
    into.is_plain, into.is_sudden = source.is_plain, source.is_sudden
    into.is_record = source.is_record
    into.action, into.window = source.action, source.window
