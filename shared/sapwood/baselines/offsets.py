"""A member's own offsets from its class, which it learns from its first rows.

Until then its limits include the spread between members. The offsets stay within that spread, so a
machine that is faulty from birth still stands out.
"""

import numpy as np

from sapwood.arrays import Array, Floats, Ints
from sapwood.baselines import limits
from sapwood.baselines.course import FURTHEST
from sapwood.baselines.signals import BY_INPUTS, BY_PARTNERS, LEVEL, Gauge
from sapwood.baselines.state import BLOCK, Member, Watched
from sapwood.baselines.tuning import Tuning
from sapwood.jit import step

SETTLED = 24.0  # independent values, after which an offset stays as it is
WITHIN, UNSURE = 3.0, 4.0  # spreads, that an offset may reach and that it may be wrong by
LEAST_SPREAD, UNKNOWN_SPREAD, WIDEST = 0.25, 2.0, 4.0  # deviations; and times the spread seen
RENEWED = 0.5  # of its limit: the spread of a machine of no class, once a part of it is new


def fitted(gauge: Array, by: int, misses: Floats, members: Ints, tuning: Tuning) -> Floats:
    """Sets the gauge's spreads. Gives each row's member's offset. All are in the sensor's units."""
    _, members, counts = np.unique(members, return_inverse=True, return_counts=True)
    offsets = np.bincount(members, misses) / counts * (len(counts) > 1)
    own = misses - offsets[members]
    deviation = gauge["deviation"][by] = max(np.sqrt(np.mean(own**2)), gauge["resolution"] / 2)
    gauge["memory"][by] = len(own) / limits.independent(own)
    if len(counts) > 1:  # A few members say little of the next.
        unsure = limits.student(tuning.normal_quantile, len(counts) - 1) / tuning.normal_quantile
        spread = np.sqrt(np.mean(offsets**2)) * min(unsure, WIDEST)
        gauge["spread"][by] = max(spread, LEAST_SPREAD * deviation)
    return np.asarray(offsets[members])


@step
def _spread(member: Member, gauge: Gauge, by: int) -> float:
    renewed = RENEWED * gauge.limits[by * LEVEL, 0] if member.renewed_at else 0.0
    return float(gauge.spread[by] or renewed)


@step
def doubt(member: Member, gauge: Gauge, by: int) -> float:
    """By how much its offset may be wrong."""
    spread = _spread(member, gauge, by)
    if not spread:
        return 0.0
    known = member.learned[by] / (gauge.memory[by] * gauge.deviation[by] ** 2)
    return float(UNSURE / np.sqrt(1 / spread**2 + known))


@step
def learn(own: Watched, member: Member, gauge: Gauge) -> None:
    """From a row in which it was judged. Also adds that row to its course."""
    for by in (BY_PARTNERS, BY_INPUTS):
        spread = _spread(member, gauge, by)
        if not spread:
            continue
        miss, most = member.level - member.predicted[by] + member.offset[by], WITHIN * spread
        if by == BY_INPUTS and own.is_of_class and own.machine.health >= 0:
            distance = min(max(miss / gauge.deviation[by], -FURTHEST), FURTHEST)
            member.blocks[own.machine.points // BLOCK] += distance
        is_well = not (member.is_out or member.is_in_mode or member.share > 1)
        if is_well and member.learned[by] < SETTLED * gauge.memory[by]:
            member.learned[by] += 1
            prior = gauge.memory[by] * (gauge.deviation[by] / spread) ** 2
            offset = member.offset[by] + (miss - member.offset[by]) / (member.learned[by] + prior)
            member.offset[by] = min(max(offset, -most), most)
