"""What is kept of a machine from one reading to the next. Amounts are in its sensors' own units,
so that they outlast a change of the baseline's version."""

from typing import Annotated

from sapwood.arrays import Floats, Ints, Rows
from sapwood.baselines.signals import SPANS
from sapwood.records import F4, F8, I4, I8, U1, U8, layout

RECENT = 64  # rows, whose health a machine's own record holds
# What became of a row: it was judged, or why the baseline abstained.
OUTCOMES = ("judged", "uncovered", "silent", "muted")
JUDGED, UNCOVERED, SILENT, MUTED = range(len(OUTCOMES))
FREE, EXCUSED, WITHHELD = range(3)  # by a rule on its value, or by a mute or maintenance


class Member:
    sensor: U8  # the hash of its name
    ts: I8  # 0 until it has reported
    value: F8
    level: F8
    centre: F8  # that the means of the level are measured from
    usual: F8  # what its partners predict
    means: Annotated[Floats, "<f8", 2, len(SPANS)]  # of the residual, and of the level
    distance: F8  # of the `signal` that is furthest out ...
    share: F4  # ... and its share of the limit
    blame: F4
    noise: F4
    floor: F4  # its reading's score by the floor
    tolerance: F4
    run: I4  # rows without a change
    signal: U1
    ruled: U1
    has_reported: U1  # in the row that is being gathered
    has_changed: U1


class Machine:
    began: I8  # the time of the first reading of the row that is being gathered ...
    ts: I8  # ... and of its latest
    opened: I8  # of its incident, or 0
    blamed: U8
    health: F4  # of the latest row
    peak: F4  # during the incident
    accepted: F4  # the peak that was called "not real", or 0
    reported: I4  # members in the row that is being gathered
    streak: I4  # rows that speak for a change of state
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
