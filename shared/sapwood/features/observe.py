"""The kernel that folds a batch of readings into their sensors and gives their features."""

import math

from sapwood.arrays import Array, Ints, Rows
from sapwood.features import (
    course,
    evidence,
    extremes,
    habits,
    limits,
    near_miss,
    plain,
    profile,
    scale,
    signals,
    starting,
    statistics,
    strays,
    usual,
)
from sapwood.features.evidence import FROZEN_FROM
from sapwood.features.limits import LARGEST_SHARE
from sapwood.features.observed import APART, LARGEST_VALUE, STEP, Observed
from sapwood.features.scratch import Scratch
from sapwood.features.signal import MOTION, RELATION, STILLNESS
from sapwood.features.signals import cycles, rhythm, shapes, theses
from sapwood.features.signals.motion import FLAT
from sapwood.jit import kernel, prefetch, step
from sapwood.lanes import largest, load, size, store
from sapwood.sensors import clock, period
from sapwood.sensors.record import HOT_BYTES, OFFSETS, SENSOR, WARM_UP, Sensor

MULTISCALE, WU, TILLENBURG = range(3)
SUDDEN = (4, 2, 2)  # by set: how many of the first signals answer within a reading or two
RETURN = 1.5  # A step counts for at most so many times its distance from the recent mean.
REMEMBERED_FROM = 0.9  # of a limit
_QUARTER = -(-HOT_BYTES // 256)  # cache lines
_HOURLY = OFFSETS["hour_before"]
_HOURLY_LINES = -(-(SENSOR.itemsize - _HOURLY) // 64) + 1
_DAY, _WEEK = OFFSETS["day"], OFFSETS["week"]


@step
def _step(sensor: Sensor, x: float, gap: float) -> float:
    """As far as it leads away from the recent readings: the end of a short fault is no step."""
    moved, away = (
        (x - sensor.recent[0]) / (1.0 if sensor.is_meter else max(gap, 1)),
        x - sensor.mean_16,
    )
    return math.copysign(min(abs(moved), max(RETURN * away * math.copysign(1, moved), 0)), moved)


@step
def _measure(
    sensor: Sensor, scratch: Scratch, feature_set: int, table: Rows, memory: Array
) -> None:
    """Work out a reading's signals, and each one's share of its limit."""
    store(scratch.value, math.nan)
    scratch.unit[2], scratch.resolution = 0, scratch.least[0]
    scratch.step = _step(sensor, scratch.x, scratch.gap)
    if feature_set == MULTISCALE:
        signals.measure(sensor, scratch)
        shapes.measure(sensor, scratch, memory)
    else:
        theses.measure(sensor, scratch, feature_set == WU)
    limits.measure(sensor, scratch, table)
    if feature_set == MULTISCALE:
        shapes.judge(sensor, scratch)


@step
def _describe(
    sensor: Sensor, scratch: Scratch, table: Rows, feature_set: int, out: Observed, row: int
) -> None:
    """Fill in a reading's shares of its limits, and if it is a near miss all its features."""
    detail, related, features = out.details[row], out.related[row], out.features[row]
    out.strengths[row] = near_miss.write_shares(scratch, table, features)
    detail.is_near = (
        near_miss.is_near(sensor, scratch, table)
        or related.is_near
        or near_miss.is_record(sensor, detail)
        or detail.plain + detail.record + detail.habit + detail.runs * detail.is_running > 0
    )
    if not detail.is_near:
        return
    evidence.note_excursions(sensor, scratch, related, out.excursions[row])
    is_frozen = feature_set == MULTISCALE and evidence.is_frozen(sensor, scratch)
    driver = FLAT if is_frozen else near_miss.driver(sensor, scratch, table)
    if feature_set == MULTISCALE and not (is_frozen or related.is_shared):
        driver = shapes.note_odd(sensor, scratch, detail, driver)
    is_flat = driver == FLAT and not detail.is_resting
    detail.is_frozen = is_flat and scratch.excursion[FLAT] >= FROZEN_FROM - 1
    evidence.note_driver(sensor, scratch, table, detail, driver)
    # `habits` judges the length of a pause.
    detail.skips_forest = detail.is_resting and detail.family in (STILLNESS, MOTION)
    if feature_set == MULTISCALE:
        near_miss.describe(sensor, scratch, table, related, features)
        near_miss.describe_records(sensor, scratch, detail, features)
        is_furthest = related.is_near and related.share > largest(size(load(scratch.share)))
        if is_furthest and detail.sharp < 1 and not detail.is_frozen:
            detail.driver, detail.family, detail.is_rhythmic = APART, RELATION, False
            detail.observed, detail.usual, detail.spread = -related.shortfall, 0, related.limit
            detail.limit, detail.common = related.limit, related.limit / 2


@step
def _fetch(sensors: Array, slot: int, quarter: int) -> None:
    """Ask ahead for a part of a record. Asking for all of it at once would stall."""
    for line in range(quarter * _QUARTER, (quarter + 1) * _QUARTER):
        prefetch(sensors, slot, 64 * line)


@kernel
def observe(
    sensors: Array,
    memories: Array,
    out: Observed,
    feature_set: int,
    table: Rows,
    summer: Ints,
    room: tuple[Array, Array, Array],
) -> None:
    """Update the sensors of `out.readings` in order, and fill the rest of `out`, which is zero.

    `memories` are the sensors' shapes. `summer` is how far summer time has moved each reading's
    clock, or empty.
    """
    (slots, times, values, on_arrival), features, strengths, outcomes, details, related = out[:6]
    traces = out.traces
    scratch, spare = room[0][0], room[1]
    level = 2 if feature_set == WU else 0
    rhythmic = rhythm.OFF_RHYTHM if feature_set == MULTISCALE else level
    for row in range(len(slots)):
        ahead = min(row + 2, len(slots) - 1)
        day_bin, _, hour = rhythm.bins(times[ahead])
        for offset in (_DAY + 8 * day_bin, _WEEK + 4 * hour):
            prefetch(sensors, slots[ahead], offset)
        _fetch(sensors, slots[ahead], 0)
        owner, detail, stamp, value = sensors[slots[row]], details[row], times[row], values[row]
        shapes.fetch(owner, memories, slots[row])
        detail.low, detail.high, detail.wait = -math.inf, math.inf, period.allowed_wait(owner)
        detail.value, detail.home, since = value, math.nan, (stamp - owner.old_ts) / 1e6
        period_before = owner.period
        outcome, seconds, times[row] = clock.advance(owner, stamp, value, on_arrival[row])
        detail.level = detail.level_before = detail.course_level = math.nan
        detail.next_wait, detail.is_meter = period.allowed_wait(owner), owner.is_meter
        detail.gap, detail.number, detail.cell = seconds, owner.readings, owner.cell
        outcomes[row], detail.is_wrong, detail.period = outcome, owner.is_wrong, owner.period
        is_next, detail.is_copy = (
            outcome == clock.ACCEPTED,
            strays.is_copy(owner, outcome, stamp, value),
        )
        if not is_next:
            related[row].is_near = related[row].is_known = related[row].is_shared = 0
        if detail.is_copy:
            continue
        if abs(value) > LARGEST_VALUE:
            if strays.is_news(owner, detail, stamp, 0.0) or is_next:
                outcomes[row] = clock.ABSURD if is_next else outcome
                strengths[row] = detail.sharp = LARGEST_SHARE
                features[row, 0] = math.copysign(1 + math.log(LARGEST_SHARE), value)
                detail.low, detail.high, detail.is_near = -LARGEST_VALUE, LARGEST_VALUE, True
                detail.level, detail.has_usual = math.copysign(math.inf, value), owner.age > 0
                usual.note(owner, scale.resolution(owner), level, True, out.usual[row])
            continue
        if not (is_next or strays.stand_in(owner, spare, value, since)):
            continue
        sensor = owner if is_next else spare[0]
        is_timed = seconds and sensor.period and not on_arrival[row]
        scratch.gap = max(seconds / sensor.period, 0.01) if is_timed else 1.0
        scratch.beats = max(seconds / period_before, 1.0) if is_timed and period_before else 1.0
        detail.previous, detail.turn = sensor.last_value, sensor.turn
        restarts, resolution = sensor.restarts, scale.resolution(sensor)
        x = starting.quantity(sensor, value, scratch.gap)
        detail.is_meter, detail.resolution = sensor.is_meter, resolution
        plain.follow(sensor, detail, resolution)
        if is_next:
            local = times[row] + (summer[row] if len(summer) else 0)
            course.follow(sensor, detail, local, resolution)
            # If this one has begun an hour, the next sensors probably will too.
            for line in range(_HOURLY_LINES * (sensor.hour_count == 1)):
                prefetch(sensors, slots[ahead], _HOURLY + 64 * line)
        detail.plain *= sensor.restarts == restarts  # A meter's restart is judged as a rate.
        if sensor.warm < WARM_UP:
            detail.plain *= is_next
            scale.note_change(sensor, value, x - sensor.recent[0] if sensor.warm else 0.0)
            sensor.warm += 1
        else:
            scratch.x = x = x - sensor.origin
            sensor.age, sensor.lived, scratch.ts = (
                sensor.age + 1,
                sensor.lived + seconds,
                times[row],
            )
            store(scratch.least, resolution)
            scale.note_change(sensor, value, x - sensor.recent[0])
            if len(summer):
                scratch.ts += summer[row]
                shapes.keep_time(sensor, summer[row] / 1e6)
                cycles.keep_time(sensor, summer[row] / 1e6)
            _fetch(sensors, slots[ahead], 1)
            memory = memories[slots[row]] if is_next else room[2]
            _measure(sensor, scratch, feature_set, table, memory)
            if len(traces):
                traces[row] = scratch
                store(traces[row].usual, load(sensor.centre))
            _fetch(sensors, slots[ahead], 2)
            # Only these need no reading before them, and so hold for one that is out of turn.
            lone = level if abs(scratch.share[level]) > abs(scratch.share[rhythmic]) else rhythmic
            is_out = abs(scratch.share[lone]) > (REMEMBERED_FROM if is_next else 1)
            is_far = near_miss.is_far(sensor, scratch, lone, scratch.excursion[lone])
            is_news = (is_out or is_far or detail.plain > 0) and strays.is_news(
                owner, detail, stamp, 0.0 if is_next else since
            )
            if not (is_next or is_news):
                detail.plain = 0
                continue
            evidence.note_expected(sensor, scratch, detail)
            for signal in range(SUDDEN[feature_set]):
                detail.sharp = max(detail.sharp, abs(scratch.share[signal]))
            if is_next:
                habits.follow(sensor, detail, related[row], x, resolution)
                extremes.follow(sensor, scratch, detail, level, related[row].is_shared != 0)
            _describe(sensor, scratch, table, feature_set, out, row)
            store(out.signals[row], load(scratch.value))
            if detail.is_near:
                if feature_set == MULTISCALE:
                    shapes.note_nearest(sensor, scratch, memory, detail)
                detail.has_usual, is_sudden = True, max(detail.sharp, detail.plain) > 1
                usual.note(sensor, resolution, level, is_sudden, out.usual[row])
            if not is_next:  # Its step means nothing, so its distance stands in for that.
                evidence.note_driver(sensor, scratch, table, detail, lone)
                for each in out.excursions[row]:
                    each[STEP] = each[lone]
                detail.is_frozen, detail.skips_forest = False, not is_out
                continue
            detail.mature = sensor.age >= starting.MATURE_AT
            evidence.note_usual(sensor, scratch, detail, level)
            near_miss.remember(sensor, scratch)
            _fetch(sensors, slots[ahead], 3)
            statistics.learn(sensor, scratch, table)
            sensor.followed += 1
            profile.learn(sensor, abs(x - sensor.recent[0]), scratch.resolution, level)
        for back in range(WARM_UP - 1, 0, -1):
            sensor.recent[back] = sensor.recent[back - 1]
        sensor.recent[0] = x
        if sensor.warm == WARM_UP and sensor.age == 0:
            starting.start(sensor, level, scratch, table)
