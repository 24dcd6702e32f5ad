"""Which readings are near misses, and the features that only those get.

All are free of units. Ratios are stored as log(1 + ratio), so that a forest can still tell far
from further.
"""

import math

from sapwood.arrays import Rows
from sapwood.constants import CONSTANTS
from sapwood.features import limits
from sapwood.features.limits import CLARITY, FAMILY, IS_COLUMN, LARGEST_SHARE
from sapwood.features.observed import Detail
from sapwood.features.scratch import Scratch
from sapwood.features.signal import DECLARED, FAMILIES, FITTED
from sapwood.features.signals import shapes
from sapwood.features.signals.level import STEP, VALUE, value_spread
from sapwood.features.signals.rhythm import OFF_WEEK
from sapwood.jit import step
from sapwood.lanes import (
    Lanes,
    Mask,
    bits,
    larger,
    largest,
    load,
    log,
    size,
    smaller,
    store,
    total,
    where,
)
from sapwood.relations.member import Related
from sapwood.sensors.record import Sensor

SHARES = len(FITTED["multiscale"])  # the features that every reading has
# Each family's strongest signal: signed and in spreads, which a repeated fault hardly moves ...
SIZES = tuple(f"size_{family}" for family in FAMILIES)
# ... and over its third-highest peak, which a repeated fault soon reaches.
NOVELTIES = tuple(f"new_{family}" for family in FAMILIES)
# The strongest signal, or the second or fourth, over its limit, its highest peak (the "record") or
# its third-highest. "past_recent" is the strongest over that peak.
RANKED = (
    "past_limit", "past_limit_2", "past_limit_4", "past_record", "past_record_2",
    "past_third_2", "past_third_4", "past_recent",
)  # fmt: skip
# Summed over the signals: how many pass their highest, third and second peaks, and how far.
SUMMED = ("all_past_record", "all_past_third", "all_past_recent")
CONTEXT = (
    "age", "roughness", "repeats", "unseasonal", "value_tail", "step_tail", "restlessness",
    "onset", "changes", "slack", "meter",
)  # fmt: skip
# Against the sensors of its group that predict it, in the order of `Related.ratios`.
APART = "size_apart"  # signed and in spreads, like the other sizes
RELATIONS = (
    "apart_lately", "apart_past_record", "apart_own", "blame", "own_move", "looseness",
    "step_explained", "level_explained",
)  # fmt: skip
RELATED_CONTEXT = RELATIONS[3:]
# How far a value and a lasting step go past all the sensor's others, and each width's shape.
SHAPES = tuple(DECLARED[lane].name for lane in shapes.LANES)
RECORDS = ("past_values", "past_steps", *SHAPES)
COLUMNS = (*SIZES, *NOVELTIES, *RANKED, *SUMMED, *CONTEXT, *RELATIONS, *RECORDS)
_NOVELTIES, _RANKED, _SUMMED, _CONTEXT, _RELATIONS, _RECORDS = (
    COLUMNS.index(group[0]) for group in (NOVELTIES, RANKED, SUMMED, CONTEXT, RELATIONS, RECORDS)
)
NEAR_VALUES, VALUES_UNIT = 0.05, 20.0  # of its range

SUDDEN_FAMILIES = 3
SUDDEN_FIRST = 2.5  # how much better such a signal explains an alert
WILD = 0.1  # A peak so far beyond a reading says nothing of it, and must not blind its sensor.
MOST_SUMMED = 30.0


@step
def _over(sensor: Sensor, scratch: Scratch, rank: int) -> Lanes:
    """Each excursion over the distance to a peak on its side. Rank 0 is the highest."""
    centre, excursion = load(sensor.centre), load(scratch.excursion)
    above, below = load(sensor.peaks[0, rank]), load(sensor.peaks[1, rank])
    reach = where(excursion >= 0, above - centre, below + centre)
    least = larger(load(scratch.least), 2 * load(sensor.spread))
    return smaller(size(excursion) / larger(reach, least), LARGEST_SHARE)


@step
def _is_far(sensor: Sensor, scratch: Scratch) -> Mask:
    """Rare faults widen a limit, but hardly a spread. So their repeats stay far."""
    usual = larger(load(sensor.spread), load(scratch.least))
    return size(load(scratch.excursion)) > CONSTANTS.far_spreads * usual


@step
def is_far(sensor: Sensor, scratch: Scratch, signal: int, distance: float) -> bool:
    usual = max(sensor.spread[signal], scratch.least[signal])
    is_known = sensor.seen[signal] > limits.FIRST_JUDGED
    return bool(is_known and abs(distance) > CONSTANTS.far_spreads * usual)


@step
def is_near(sensor: Sensor, scratch: Scratch, table: Rows) -> bool:
    third = _over(sensor, scratch, 2)
    store(scratch.past_third, third)
    is_one_near = size(load(scratch.share)) > load(table[limits.NEAR])
    is_one_near = is_one_near | _is_far(sensor, scratch)
    if is_far(sensor, scratch, STEP, scratch.step):  # even if it looks like a return to a rhythm
        return True
    return bool((bits(is_one_near) > 0) | (total(larger(third - 1, 0)) > CONSTANTS.near_peaks))


@step
def _settled(sensor: Sensor) -> float:
    """A young sensor sets records all the time."""
    return float(min(sensor.recorded / CONSTANTS.record_age, 1))


@step
def is_record(sensor: Sensor, detail: Detail) -> bool:
    return bool(detail.past_values * _settled(sensor) > NEAR_VALUES or detail.past_steps > 1)


@step
def describe_records(sensor: Sensor, scratch: Scratch, detail: Detail, features: Rows) -> None:
    row = features[SHARES + 1 + _RECORDS :]
    settled = _settled(sensor)
    row[0] = math.log1p(VALUES_UNIT * detail.past_values * settled)
    row[1] = math.log1p(max(detail.past_steps - 1, 0) * settled)
    for width in range(len(shapes.LANES)):
        row[2 + width] = math.log1p(scratch.past_margins[width])


@step
def remember(sensor: Sensor, scratch: Scratch) -> None:
    most = largest(load(scratch.past_third))
    sensor.restless += max(1 / 1000, 1 / (sensor.followed + 1)) * ((most > 1.5) - sensor.restless)
    sensor.lately = max(most, sensor.lately * 0.93)


@step
def driver(sensor: Sensor, scratch: Scratch, table: Rows) -> int:
    """The signal that is furthest past its limit and its peaks, which is what forests weigh."""
    weight = log(1 + size(load(scratch.share))) * log(1 + load(scratch.past_third))
    is_sudden = _is_far(sensor, scratch) & (load(table[FAMILY]) < SUDDEN_FAMILIES)
    weight *= load(table[CLARITY]) * where(is_sudden, SUDDEN_FIRST, 1)
    strongest, signal = bits(weight == largest(weight)), 0
    while strongest > 1 and not strongest & 1:
        strongest, signal = strongest >> 1, signal + 1
    return signal


@step
def _ranked(ratios: Lanes) -> tuple[float, float, float]:
    """The largest, the second and the fourth. Signals that are equal count as one."""
    first = largest(ratios)
    second = largest(where(ratios < 0.9999 * first, ratios, 0))
    third = largest(where(ratios < 0.9999 * second, ratios, 0))
    return first, second, largest(where(ratios < 0.9999 * third, ratios, 0))


@step
def _summed(ratios: Lanes) -> float:
    return math.log1p(total(log(smaller(larger(ratios, 1), MOST_SUMMED))))


@step
def write_shares(scratch: Scratch, table: Rows, row: Rows) -> float:
    """Each is signed, and grows as a logarithm past 1. Gives the largest, without that."""
    shares = where(load(table[IS_COLUMN]) > 0, load(scratch.share), 0)
    strength = largest(size(shares))
    if strength <= 1 and len(row) > SHARES:
        store(row, shares)
        return strength
    for at in range(min(len(row), SHARES)):
        share = scratch.share[at]
        row[at] = math.copysign(1 + math.log(abs(share)), share) if abs(share) > 1 else share
    return strength


@step
def describe(
    sensor: Sensor, scratch: Scratch, table: Rows, related: Related, features: Rows
) -> None:
    """Fill in the features that follow the shares: APART, and then COLUMNS up to RECORDS."""
    row = features[SHARES + 1 :]
    third, second = load(scratch.past_third), _over(sensor, scratch, 1)
    record = _over(sensor, scratch, 0)
    record = where(record < WILD, second, record)
    spreads = load(scratch.excursion) / larger(load(sensor.spread), load(scratch.least) * 0.5)
    for family in range(len(FAMILIES)):
        is_member = load(table[FAMILY]) == family
        own = where(is_member, spreads, 0)
        up, down = largest(own), largest(0 - own)
        row[family] = up if up >= down else -down
        row[_NOVELTIES + family] = largest(where(is_member, third, 0))
    ranked = row[_RANKED:]
    ranked[0], ranked[1], ranked[2] = _ranked(size(load(scratch.share)))
    ranked[3], ranked[4], _ = _ranked(record)
    ranked[7], ranked[5], ranked[6] = _ranked(third)
    ratios = load(row)  # The three groups fill the lanes exactly.
    logarithms = log(1 + smaller(size(ratios), LARGEST_SHARE))
    store(row, where(ratios < 0, 0 - logarithms, logarithms))
    row[_SUMMED], row[_SUMMED + 1], row[_SUMMED + 2] = (
        _summed(record),
        _summed(third),
        _summed(second),
    )
    _context(sensor, scratch, row[_CONTEXT:])
    _describe_relations(related, features[SHARES:])


@step
def _describe_relations(related: Related, row: Rows) -> None:
    """Fill APART, with which `row` begins, and RELATIONS."""
    for at in range(len(related.ratios) if related.is_known else 0):
        ratio = related.ratios[at]
        size = math.log1p(min(abs(ratio), LARGEST_SHARE)) if ratio == ratio else 0.0
        row[_RELATIONS + at if at else 0] = math.copysign(size, ratio) if size else 0


@step
def _context(sensor: Sensor, scratch: Scratch, row: Rows) -> None:
    spread = value_spread(sensor, scratch)
    has_rhythm = sensor.seen[OFF_WEEK] > limits.FIRST_JUDGED
    row[0] = math.log(sensor.followed + 1)
    row[1] = min(sensor.usual_step / spread, 4.0)
    row[2] = sensor.repeats
    row[3] = min(sensor.spread[OFF_WEEK] / spread, 2.0) if has_rhythm else 2.0
    row[4], row[5] = math.sqrt(sensor.tail[VALUE]), math.sqrt(sensor.tail[STEP])
    row[6] = sensor.restless
    row[7] = math.log1p(largest(load(scratch.past_third)) / max(sensor.lately, 0.5))
    row[8] = math.log(min(sensor.changes, 1000) + 1)
    row[9] = min(sensor.slack, 4.0)
    row[10] = sensor.is_meter
