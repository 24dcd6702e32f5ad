"""How far each feature may stray: the limit that a sensor's own history sets.

An excursion is past the limit when it beats the sensor's record by a margin, and is also
further out than its noise would go. That second reach grows with the weight of the sensor's
tail, up to what heavy-tailed noise needs. Both are wider while the sensor is young, because
a young sensor sets records all the time.
"""

import math

from sapwood.arrays import Array
from sapwood.jit import step
from sapwood.sensors.record import (
    CENTRE,
    PEAK_COUNT,
    PEAKS,
    PENDING,
    PENDING_FROM,
    PENDING_LAST,
    PENDING_SIDE,
    SEEN,
    SPREAD,
    TAIL,
)

# Columns of a feature set's table.
COLUMNS = (
    "span", "record_margin", "record_youth", "heavy_reach", "heavy_youth",
    "own_reach", "own_tail", "own_youth",
)  # fmt: skip
(
    SPAN,  # readings that the feature averages over
    RECORD_MARGIN, RECORD_YOUTH,  # in records
    HEAVY_REACH, HEAVY_YOUTH,  # in spreads
    OWN_REACH, OWN_TAIL, OWN_YOUTH,  # in spreads
) = range(8)  # fmt: skip

GROSS = 7.0  # records; so far out is a fault whatever the sensor's age and tail
GROSS_FEATURES = 2  # Every set starts with two features of the single reading.
UNBACKED = 1.6  # how far a peak that has not recurred may raise the record
TAIL_FROM = 3.5  # spreads
HOLD = 24  # readings of a lasting excursion before it counts as a peak
FIRST_JUDGED = 12
NO_PEAK = -3e38
FORGETTING = 7e-5  # per reading


@step
def record(stats: Array, feature: int, side: int, floor: float) -> float:
    """The distance from the centre that the feature is known to reach. Side 0 is above."""
    centre = stats[feature, CENTRE] * (1 - 2 * side)
    at = PEAKS + side * PEAK_COUNT
    least = max(floor, 2.0 * stats[feature, SPREAD])
    backed = max(stats[feature, at + 1] - centre, least)
    return float(max(min(stats[feature, at] - centre, UNBACKED * backed), least))


@step
def reach(stats: Array, feature: int, floor: float, table: Array) -> tuple[float, float]:
    """How far above and below its centre the feature counts as 1. Infinite while unknown."""
    if stats[feature, SEEN] < FIRST_JUDGED + table[feature, SPAN]:
        return math.inf, math.inf
    youth = math.sqrt(table[feature, SPAN] / stats[feature, SEEN])
    heavy = table[feature, HEAVY_REACH] * (1 + table[feature, HEAVY_YOUTH] * youth)
    own = table[feature, OWN_REACH] + table[feature, OWN_TAIL] * stats[feature, TAIL]
    own += table[feature, OWN_YOUTH] * youth
    noise = max(stats[feature, SPREAD], floor / 2) * min(heavy, own)
    margin = table[feature, RECORD_MARGIN] + table[feature, RECORD_YOUTH] * youth
    above = record(stats, feature, 0, floor)
    below = record(stats, feature, 1, floor)
    gross = GROSS if feature < GROSS_FEATURES else math.inf
    return max(above * margin, min(noise, gross * above)), max(
        below * margin, min(noise, gross * below)
    )


@step
def _keep_peak(stats: Array, feature: int) -> None:
    first = PEAKS + (PEAK_COUNT if stats[feature, PENDING_SIDE] < 0 else 0)
    peak = stats[feature, PENDING]
    at = first + PEAK_COUNT - 1
    while at > first and stats[feature, at - 1] < peak:
        stats[feature, at] = stats[feature, at - 1]
        at -= 1
    stats[feature, at] = peak
    stats[feature, PENDING_SIDE] = 0


@step
def learn(stats: Array, feature: int, value: float, floor: float, span: float) -> None:
    """Fold a value into the feature's centre, spread and peaks.

    An excursion becomes a peak only once it has ended or lasted, so that a fault which
    builds up slowly is judged against the time before it.
    """
    # float32 counts exactly only so far, and the margins have long stopped shrinking.
    if stats[feature, SEEN] >= 2**20:
        for column in (SEEN, PENDING_FROM, PENDING_LAST):
            stats[feature, column] -= 2**19
    seen = stats[feature, SEEN] + 1.0
    stats[feature, SEEN] = seen
    if seen == 1:
        stats[feature, CENTRE] = value
        for at in range(PEAKS, PEAKS + 2 * PEAK_COUNT):
            stats[feature, at] = NO_PEAK
    centre = stats[feature, CENTRE]
    offset = value - centre
    sign = 1.0 if offset >= 0 else -1.0
    lowest_peak = stats[feature, PEAKS + (PEAK_COUNT if offset >= 0 else 2 * PEAK_COUNT) - 1]
    if sign * value > lowest_peak:
        if stats[feature, PENDING_SIDE] == -sign:
            _keep_peak(stats, feature)
        if stats[feature, PENDING_SIDE] == 0:
            stats[feature, PENDING_SIDE] = sign
            stats[feature, PENDING] = sign * value
            stats[feature, PENDING_FROM] = seen
        stats[feature, PENDING] = max(stats[feature, PENDING], sign * value)
        stats[feature, PENDING_LAST] = seen
    if stats[feature, PENDING_SIDE] != 0:
        lasted = seen - stats[feature, PENDING_FROM] + 1 >= min(seen / 10, HOLD + span)
        if lasted or seen - stats[feature, PENDING_LAST] >= span + 2:
            _keep_peak(stats, feature)
    if int(seen) % 64 == 0:
        for at in range(2 * PEAK_COUNT):
            towards = centre if at < PEAK_COUNT else -centre
            if stats[feature, PEAKS + at] > NO_PEAK / 2:
                stats[feature, PEAKS + at] -= (
                    64 * FORGETTING * (stats[feature, PEAKS + at] - towards)
                )
    weight = max(1 / seen, 1 / 2000)
    if seen > FIRST_JUDGED + span:
        spread = max(stats[feature, SPREAD], floor / 2)
        in_tail = min(max(abs(offset) / spread - TAIL_FROM, 0.0), 2.0)
        stats[feature, TAIL] += weight * (in_tail - stats[feature, TAIL])
        offset = min(max(offset, -2 * spread), 2 * spread)
    stats[feature, CENTRE] = centre + weight * offset
    stats[feature, SPREAD] += weight * (abs(offset) - stats[feature, SPREAD])
