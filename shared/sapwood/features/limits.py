"""How far each signal may stray: the limit that a sensor's own history sets.

An excursion is past the limit when it beats the sensor's highest peak by a margin, and is also
further out than its noise would go. That second reach grows with the weight of the sensor's
tail, up to what heavy-tailed noise needs. Both are wider while the sensor is young, because
a young sensor sets new peaks all the time.
"""

import math

from sapwood.arrays import Rows
from sapwood.features.scratch import Scratch
from sapwood.jit import step
from sapwood.lanes import (
    Lanes,
    Mask,
    larger,
    load,
    root,
    smaller,
    store,
    where,
)
from sapwood.sensors.record import Sensor

# Rows of a feature set's table, which has a lane for each signal.
ROWS = (
    "span", "record_margin", "record_youth", "heavy_reach", "heavy_youth",
    "own_reach", "own_tail", "own_youth", "gross", "two_sided", "family", "clarity", "is_column",
    "near", "hold", "is_rhythmic",
)  # fmt: skip
(
    SPAN,  # readings that the signal averages over
    RECORD_MARGIN, RECORD_YOUTH,  # in peaks
    HEAVY_REACH, HEAVY_YOUTH,  # in spreads
    OWN_REACH, OWN_TAIL, OWN_YOUTH,  # in spreads
    GROSS,  # in peaks; so far out passes the limit whatever the sensor's age and tail
    TWO_SIDED,  # 0 if only a high value is odd
    FAMILY,  # its number in `signal.FAMILIES`
    CLARITY,  # how well it explains an alert, when several signals are out
    IS_COLUMN,  # 1 if its share of its limit is a feature of every row
    NEAR,  # the share of its limit that makes a near miss
    HOLD,  # readings of a lasting excursion before it counts as a peak
    IS_RHYTHMIC,
) = range(len(ROWS))  # fmt: skip

UNBACKED = (
    1.6  # One spike raises a limit by at most this factor. A second of its size raises it all.
)
FIRST_JUDGED = 12
LARGEST_SHARE = 1e6


@step
def peak_of(sensor: Sensor, signal: int, resolution: float) -> float:
    """The distance from the centre that one signal is known to reach, on either side."""
    if sensor.seen[signal] < FIRST_JUDGED:
        return math.inf
    reach = least = max(resolution, 2.0 * sensor.spread[signal])
    for side in range(2):
        centre = sensor.centre[signal] * (1 - 2 * side)
        backed = max(sensor.peaks[side, 1, signal] - centre, least)
        reach = max(min(sensor.peaks[side, 0, signal] - centre, UNBACKED * backed), reach)
    return float(reach)


@step
def peaks(sensor: Sensor, side: int, least: Lanes) -> Lanes:
    """The distance from the centre that each signal is known to reach. Side 0 is above."""
    centre = load(sensor.centre) * (1 - 2 * side)
    least = larger(least, 2 * load(sensor.spread))
    backed = larger(load(sensor.peaks[side, 1]) - centre, least)
    return larger(smaller(load(sensor.peaks[side, 0]) - centre, UNBACKED * backed), least)


@step
def is_judged(sensor: Sensor, scratch: Scratch, table: Rows) -> Mask:
    offset = load(scratch.value) - load(sensor.centre)
    is_odd_side = (offset >= 0) | ((offset < 0) & (load(table[TWO_SIDED]) > 0))
    return is_odd_side & (load(sensor.seen) >= FIRST_JUDGED + load(table[SPAN]))


@step
def measure(sensor: Sensor, scratch: Scratch, table: Rows) -> None:
    """Fill in the limits, and each signal's share of its own."""
    least, offset = load(scratch.least), load(scratch.value) - load(sensor.centre)
    youth = root(load(table[SPAN]) / larger(load(sensor.seen), 1))
    heavy = load(table[HEAVY_REACH]) * (1 + load(table[HEAVY_YOUTH]) * youth)
    own = load(table[OWN_REACH]) + load(table[OWN_TAIL]) * load(sensor.tail)
    own += load(table[OWN_YOUTH]) * youth
    noise = larger(load(sensor.spread), least * 0.5) * smaller(heavy, own)
    margin = load(table[RECORD_MARGIN]) + load(table[RECORD_YOUTH]) * youth
    above, below = peaks(sensor, 0, least), peaks(sensor, 1, least)
    above = larger(above * margin, smaller(noise, load(table[GROSS]) * above))
    below = larger(below * margin, smaller(noise, load(table[GROSS]) * below))
    offset = where(is_judged(sensor, scratch, table), offset, 0)
    share = offset / where(offset >= 0, above, below)
    store(scratch.above, above)
    store(scratch.below, below)
    store(scratch.excursion, offset)
    store(scratch.share, smaller(larger(share, -LARGEST_SHARE), LARGEST_SHARE))
