"""What is kept of a machine from one reading to the next. Amounts are in its sensors' own units,
so that they outlast a change of the baseline's version."""

from typing import Annotated

from sapwood.arrays import Floats, Ints, Rows
from sapwood.baselines.signals import SPANS
from sapwood.records import F4, F8, I4, I8, U1, U8, layout

RECENT = 64  # rows, whose health a machine's own record holds
# What became of a row: it was judged, or why the baseline abstained.
OUTCOMES = ("judged", "uncovered", "silent")
JUDGED, UNCOVERED, SILENT = range(len(OUTCOMES))


class Member:
    sensor: U8  # the hash of its name
    ts: I8  # 0 until it has reported
    value: F8
    level: F8
    centre: F8  # that the means of the level are measured from
    usual: F8  # what its partners predict
    residual: F8  # in the row before
    means: Annotated[Floats, "<f8", 2, len(SPANS)]  # of the residual, and of the level
    distance: F8  # of the `signal` that is furthest out ...
    share: F4  # ... and its share of the limit
    blame: F4
    noise: F4
    run: I4  # rows without a change
    calm: I4  # rows in a row in which nothing spoke against it
    signal: U1
    is_out: U1  # It has been blamed, and is not back.
    is_trusted: U1  # as a predictor of the others
    has_reported: U1  # in the row that is being gathered
    has_changed: U1
    # Its latest reading's decision, which waits for the row.
    awaits_row: U1
    number: I8
    score: F4
    size: F4  # of a move; else 0
    tolerance: F4
    family: U1
    is_plain: U1
    is_sudden: U1
    action: U1
    window: U1


class Machine:
    began: I8  # the time of the first reading of the row that is being gathered ...
    ts: I8  # ... and of its latest
    out_since: I8  # for so long some member has been out; or 0
    health: F4  # of the latest row ...
    unblamed: F4  # ... and of its members that are not out
    reported: I4  # members in the row that is being gathered
    streak: I4  # rows in a row in which a member that is not yet blamed was past a limit
    outcome: U1
    points: I4
    times: Annotated[Ints, "<i8", RECENT]
    healths: Annotated[Rows, "<f4", RECENT]


class Place:
    """Where a machine's members and healthy stretches lie in their arrays."""

    first: I8
    count: I8
    period: I8
    healthy_from: I8
    healthy_count: I8


MEMBER, MACHINE, PLACE = layout(Member), layout(Machine), layout(Place)
