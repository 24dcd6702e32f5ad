"""The record of a sensor as a member of one group. It follows from that group's readings alone.

It is apart from the sensor's own record, so that a whole group can be snapshotted together
wherever its sensors lie, and a sensor that changes its group simply becomes another member.
"""

from typing import Annotated

from sapwood.arrays import Array, Floats, Rows
from sapwood.records import F4, F8, I2, I4, I8, U1, U8, layout

PARTNERS = 3
CANDIDATE = PARTNERS  # the place of the one on trial
OWN = PARTNERS + 1  # the member's own place among the means
NOBODY = 0  # No member has this index.


def pair(a: int, b: int) -> int:
    """The place of two variables' product in a triangle of them."""
    return max(a, b) * (max(a, b) + 1) // 2 + min(a, b)


class Member:
    """What partners read comes first."""

    ts: I8
    value: F4  # less `origin`
    before: F4  # the value before that ...
    gap: F4  # ... and the seconds between them
    period: F4
    doubt: F4  # how far it is from its own partners, in spreads
    miss: F4  # and how far its latest reading is
    rising: I2  # readings in a row that rose; a total predicts nothing
    refused: U1  # readings in a row with old stamps
    is_linked: U1

    group: U8
    sensor: U8
    origin: F8
    next: I4  # in a ring of the group's members
    count: I4
    tried: I2  # readings of the present trial
    settling: I2  # readings until a new set of partners is judged
    judged: I4
    partners: Annotated[Array, "<i4", PARTNERS + 1]
    held: Annotated[Rows, "<f4", PARTNERS + 1]  # their values when the last reading came
    means: Annotated[Rows, "<f4", OWN + 1]
    weights: Annotated[Rows, "<f4", PARTNERS]
    trial: Annotated[Rows, "<f4", pair(OWN, OWN) + 1]  # sums of products about the means
    products: Annotated[Rows, "<f4", pair(PARTNERS, PARTNERS) + 1]  # over many trials

    # Of the distance from the prediction, over a few readings and over a dozen.
    baselines: Annotated[Rows, "<f4", 2]
    daily: Annotated[Rows, "<f4", 4]  # its daily swing, as two harmonics
    own_spread: F4
    own_shift: F4
    distance: Annotated[Rows, "<f4", 2]
    spread: Annotated[Rows, "<f4", 2]
    most: Annotated[Rows, "<f4", 2, 3]  # in this block, in the last, and before


MEMBER = layout(Member)


class Related:
    """What its group says of one reading. All is 0 for a reading that has no partners."""

    member: I4
    is_near: U1
    is_known: U1
    is_shared: U1  # Partners that follow it closely are doing what it does.
    share: F4  # of the limit on the distance
    shortfall: F4  # the prediction less the reading
    lately: F4  # the same, over a dozen readings
    limit: F4  # on the distance, in the sensor's units
    is_culprit: U1  # this reading is still apart, and no partner is further from its own
    ratios: Annotated[Rows, "<f4", 9]  # for `near_miss.RELATIONS`, before their logarithms
    sensors: Annotated[Array, "<u8", 2]  # the hashes of the two partners that weigh most
    values: Annotated[Floats, "<f8", 2]  # and what they read


RELATED = layout(Related)
