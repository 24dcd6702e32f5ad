"""The kernel that folds a batch of readings into their sensors and gives their features."""

import math

import numpy as np

from sapwood.arrays import Array, Ints, Rows
from sapwood.features import (
    angles,
    cycles,
    limits,
    meters,
    near_miss,
    profile,
    recent,
    rhythm,
    scale,
    signals,
    statistics,
)
from sapwood.features.limits import IS_COLUMN, LARGEST_SHARE
from sapwood.features.observed import Detail, Observed
from sapwood.features.scratch import LINEAR, Scratch
from sapwood.jit import kernel, prefetch, step
from sapwood.lanes import WIDTH, largest, load, size, store, where
from sapwood.sensors import clock, period, resends
from sapwood.sensors.record import HOT_BYTES, OFFSETS, WARM_UP, Sensor

MULTISCALE, WU, TILLENBURG = range(3)
SHARP = (4, 2, 2)  # by set: how many of the first signals answer within a reading or two
LARGEST_VALUE = 1e30  # beyond this a value is an anomaly and teaches nothing
MATURE_AT = 32
SHARE_COLUMNS = 12  # of the multiscale set
APART = WIDTH  # the driver of a reading that has left its partners
REMEMBERED_FROM = 0.9  # of a limit
SAME_FAULT, SAME_FAULT_SCATTERED = 12, 64  # periods; the second in a backlog that has no order
_QUARTER = -(-HOT_BYTES // 256)  # cache lines
_DAY, _WEEK, _CYCLE = OFFSETS["day"], OFFSETS["week"], OFFSETS["cycle"]
EXPLAINED_FROM = 0.4  # A version-1 model may raise a reading of this strength.


@step
def _forget(sensor: Sensor) -> None:
    sensor.age = sensor.changes = sensor.warm = sensor.followed = 0
    sensor.lived = sensor.resolution = sensor.run = sensor.rhythm_4 = sensor.rhythm_24 = 0
    sensor.misfit = sensor.novelty = sensor.cycle_misfit = sensor.cycle_height = (
        sensor.cycle_length
    ) = 0
    sensor.lately = 0
    store(sensor.centre, 0)
    store(sensor.spread, 0)
    store(sensor.tail, 0)
    store(sensor.seen, 0)
    store(sensor.pending_side, 0)
    for at in range(len(sensor.taps)):
        sensor.taps[at] = sensor.steps[at] = 0
    for at in range(len(sensor.shape_gaps)):
        sensor.shape_gaps[at] = 0
    for at in range(len(sensor.day)):
        sensor.day[at, 0] = sensor.day[at, 1] = 0
    for at in range(len(sensor.week)):
        sensor.week[at] = 0


@step
def _sort_first(sensor: Sensor) -> None:
    first = sensor.recent
    for done in range(1, WARM_UP):
        at = done
        while at > 0 and first[at - 1] > first[at]:
            first[at - 1], first[at] = first[at], first[at - 1]
            at -= 1


@kernel
def _start(sensor: Sensor, level: int, scratch: Scratch, table: Rows) -> None:
    """Seed the sensor from its first values, leaving out the highest and the lowest."""
    _sort_first(sensor)
    sensor.origin = sensor.recent[WARM_UP // 2]
    store(scratch.value, math.nan)
    for at in range(1, WARM_UP - 1):
        scratch.value[level] = sensor.recent[at] - sensor.origin
        statistics.learn(sensor, scratch, table)
    for at in range(WARM_UP):
        sensor.recent[at] = 0


@step
def _measured(sensor: Sensor, value: float, gap: float) -> float:
    """What is judged: the value, an angle without its seam, or a meter's rise per period."""
    previous = sensor.last_value
    is_first = sensor.warm == 0 and not sensor.is_meter and sensor.falls == 0
    is_restart, is_expected = meters.restarts(sensor, value, gap)
    if angles.notice(sensor, value) and sensor.age < MATURE_AT:
        _forget(sensor)
    sensor.last_value = value
    if not (is_first or is_restart) and meters.switches_mode(sensor, value - previous):
        _forget(sensor)
    if not sensor.is_meter:
        return angles.unwrap(sensor, value) if sensor.turn else value
    if is_expected or (
        is_restart and sensor.warm < WARM_UP
    ):  # Its rate is unknown, so the last one stands.
        return float(sensor.recent[0] + (sensor.origin if sensor.warm == WARM_UP else 0))
    return (value - previous) / gap


@step
def _note_detail(sensor: Sensor, scratch: Scratch, detail: Detail, previous: float) -> None:
    low, high = -math.inf, math.inf
    for signal in range(LINEAR):
        base, unit, centre = scratch.base[signal], scratch.unit[signal], sensor.centre[signal]
        if unit > 0 and sensor.seen[signal] > limits.FIRST_JUDGED:
            low = max(low, base + unit * (centre - scratch.below[signal]))
            high = min(high, base + unit * (centre + scratch.above[signal]))
    low, high = sensor.origin + min(low, high), sensor.origin + max(low, high)
    if sensor.is_meter:
        low, high = previous + low * scratch.gap, previous + high * scratch.gap
    detail.low, detail.high, detail.origin = low, high, sensor.origin
    detail.usual_step, detail.is_meter = sensor.usual_step, sensor.is_meter
    detail.mature, detail.previous = sensor.age >= MATURE_AT, previous


@step
def _note_driver(sensor: Sensor, scratch: Scratch, detail: Detail, signal: int) -> None:
    detail.driver = signal
    detail.observed, detail.usual = scratch.value[signal], sensor.centre[signal]
    detail.spread, detail.cycle_length = sensor.spread[signal], sensor.cycle_length


@step
def _write_shares(scratch: Scratch, table: Rows, row: Rows) -> float:
    """Each is signed, and grows as a logarithm past 1. Gives the largest, without that."""
    shares = where(load(table[IS_COLUMN]) > 0, load(scratch.share), 0)
    strength = largest(size(shares))
    if strength <= 1 and len(row) > SHARE_COLUMNS:
        store(row, shares)
        return strength
    for at in range(min(len(row), SHARE_COLUMNS)):
        share = scratch.share[at]
        row[at] = math.copysign(1 + math.log(abs(share)), share) if abs(share) > 1 else share
    return strength


@step
def _learn_profile(sensor: Sensor, moved: float, floor: float, level: int) -> None:
    weight = max(1 / sensor.age, 1 / 256)
    sensor.repeats += weight * ((sensor.run > 0) - sensor.repeats)
    if sensor.age > 4:
        moved = min(moved, 8 * max(sensor.usual_step, floor))
    sensor.usual_step += weight * (moved - sensor.usual_step)
    if sensor.age % (8 if sensor.age < 64 else 128) == 1:
        sensor.cell = profile.locate(sensor, level)


@step
def _note_home(sensor: Sensor, scratch: Scratch, detail: Detail, level: int) -> None:
    """By its rhythm where that fits it better than its plain mean does."""
    home, scatter = sensor.centre[level], sensor.spread[level]
    if (
        sensor.seen[signals.OFF_WEEK] > limits.FIRST_JUDGED
        and sensor.spread[signals.OFF_WEEK] < 0.95 * scatter
    ):
        home, scatter = (
            scratch.home + sensor.centre[signals.OFF_WEEK],
            sensor.spread[signals.OFF_WEEK],
        )
    detail.home, detail.scatter = sensor.origin + home, scatter


@step
def _stand_in(sensor: Sensor, spare: Array, value: float, since: float) -> bool:
    """Make a copy of the sensor on which to judge a reading that must teach nothing.

    `since` is the seconds from the last such reading. False if this one cannot be judged.
    """
    before, sensor.old_value = sensor.old_value, value
    if sensor.warm < WARM_UP or (sensor.is_meter and not 0 < abs(since) <= 4 * sensor.period):
        return False
    spare[0] = sensor
    if sensor.is_meter:
        rise = (value - before) * sensor.period / since
        spare[0].last_value = value - rise
        return rise >= 0 or sensor.restarts == 0
    return True


@step
def _is_news(sensor: Sensor, detail: Detail, stamp: int, value: float, since: float) -> bool:
    """Remember a gross reading, and tell whether it was not known yet."""
    is_scattered = abs(since) > 4 * sensor.period and period.is_in_gap(
        sensor, stamp - int(since * 1e6)
    )
    reach = (SAME_FAULT_SCATTERED if is_scattered else SAME_FAULT) * sensor.period
    found = resends.note_fault(sensor, stamp, value, reach)
    detail.joins = found == resends.JOINS
    return found != resends.KNOWN


@step
def _judge(
    sensor: Sensor, x: float, ts: int, feature_set: int, table: Rows, scratch: Scratch
) -> float:
    """Measure a reading against its limits. Gives the least change that means anything."""
    floor = scratch.floor[0]
    if sensor.followed == 0:
        recent.start(sensor)
    store(scratch.value, math.nan)
    scratch.unit[2] = 0
    if feature_set == MULTISCALE:
        signals.multiscale(sensor, ts, x, scratch.gap, floor, scratch)
    else:
        signals.from_theses(sensor, x, scratch.gap, floor, feature_set == WU, scratch)
    limits.measure(sensor, scratch, table)
    return float(floor)


@step
def _describe(
    sensor: Sensor, scratch: Scratch, table: Rows, feature_set: int, out: Observed, row: int
) -> None:
    """Fill in a reading's features, and if it is a near miss all of them."""
    detail, related, features = out.details[row], out.related[row], out.features[row]
    out.strengths[row] = strength = _write_shares(scratch, table, features)
    for signal in range(SHARP[feature_set]):
        detail.sharp = max(detail.sharp, abs(scratch.share[signal]))
    is_apart = related.is_near and feature_set == MULTISCALE
    detail.is_near = near_miss.is_near(sensor, scratch, table) or is_apart
    if detail.is_near or strength > EXPLAINED_FROM:
        _note_driver(sensor, scratch, detail, near_miss.driver(sensor, scratch, table))
    if detail.is_near and feature_set == MULTISCALE:
        near_miss.describe(sensor, scratch, table, features[SHARE_COLUMNS + 1 :])
        near_miss.describe_relations(related, features[SHARE_COLUMNS:])
        if is_apart and related.share > largest(size(load(scratch.share))) and detail.sharp < 1:
            detail.driver = APART


@step
def _fetch(sensors: Array, slot: int, quarter: int) -> None:
    """Ask ahead for a part of a record. Asking for all of it at once would stall."""
    for line in range(quarter * _QUARTER, (quarter + 1) * _QUARTER):
        prefetch(sensors, slot, 64 * line)


@step
def _fetch_bins(sensors: Array, slot: int, ts: int) -> None:
    day_bin, _, hour = rhythm.bins(ts)
    for offset in (_DAY + 8 * day_bin, _WEEK + 4 * hour, _CYCLE, _CYCLE + 64):
        prefetch(sensors, slot, offset)


@kernel
def observe(
    sensors: Array,
    out: Observed,
    feature_set: int,
    table: Rows,
    summer: Ints,
    room: tuple[Array, Array],
) -> None:
    """Update the sensors of `out.readings` in order, and fill the rest of `out`, which is zero.

    `summer` is how far summer time has moved each reading's clock, or empty.
    """
    (slots, times, values, on_arrival), features, strengths, outcomes, details, related = out
    scratch, spare = room[0][0], room[1]
    level = 2 if feature_set == WU else 0
    rhythmic = signals.OFF_RHYTHM if feature_set == MULTISCALE else level
    for row in range(len(slots)):
        ahead = min(row + 2, len(slots) - 1)
        _fetch_bins(sensors, slots[ahead], times[ahead])
        _fetch(sensors, slots[ahead], 0)
        owner, detail, stamp, value = sensors[slots[row]], details[row], times[row], values[row]
        detail.low, detail.high, detail.wait = -math.inf, math.inf, period.allowed_wait(owner)
        detail.home, since = math.nan, (stamp - owner.old_ts) / 1e6
        outcome, seconds, times[row] = clock.advance(owner, stamp, value, on_arrival[row])
        detail.gap, detail.number, detail.cell = seconds, owner.readings, owner.cell
        outcomes[row], detail.is_wrong, detail.period = outcome, owner.is_wrong, owner.period
        is_next = outcome == clock.ACCEPTED
        if not is_next:
            related[row].is_near = related[row].is_known = 0
            is_shown = owner.lowest <= np.float32(value) <= owner.highest
            detail.is_copy = outcome == clock.REPEATED or (outcome == clock.RESENT and is_shown)
        elif owner.is_wrong and not owner.is_frozen:  # A long resend may pass for a step back.
            detail.is_copy = resends.is_known_fault(owner, stamp, value)
        if detail.is_copy:
            continue
        if abs(value) > LARGEST_VALUE:
            if _is_news(owner, detail, stamp, value, 0.0) or is_next:
                outcomes[row] = clock.ABSURD if is_next else outcome
                strengths[row] = detail.sharp = LARGEST_SHARE
                features[row, 0] = math.copysign(1 + math.log(LARGEST_SHARE), value)
                detail.low, detail.high, detail.is_near = -LARGEST_VALUE, LARGEST_VALUE, True
            continue
        if not (is_next or _stand_in(owner, spare, value, since)):
            continue
        sensor = owner if is_next else spare[0]
        is_timed = seconds and sensor.period and not on_arrival[row]
        scratch.gap = gap = max(seconds / sensor.period, 0.01) if is_timed else 1.0
        previous = sensor.last_value
        x = _measured(sensor, value, gap)
        if sensor.warm < WARM_UP:
            scale.note_change(sensor, value, x - sensor.recent[0] if sensor.warm else 0.0)
            sensor.warm += 1
        else:
            x -= sensor.origin
            sensor.age += 1
            sensor.lived += seconds
            store(scratch.floor, scale.floor(sensor))
            scale.note_change(sensor, value, x - sensor.recent[0])
            local = times[row]
            if len(summer):
                local += summer[row]
                cycles.keep_time(sensor, summer[row] / 1e6)
            _fetch(sensors, slots[ahead], 1)
            floor = _judge(sensor, x, local, feature_set, table, scratch)
            _fetch(sensors, slots[ahead], 2)
            # Only these need no reading before them, and so hold for one that is out of turn.
            lone = level if abs(scratch.share[level]) > abs(scratch.share[rhythmic]) else rhythmic
            is_gross = abs(scratch.share[lone]) > (REMEMBERED_FROM if is_next else 1)
            is_news = is_gross and _is_news(owner, detail, stamp, value, 0.0 if is_next else since)
            if not (is_next or is_news):
                continue
            _note_detail(sensor, scratch, detail, previous)
            _describe(sensor, scratch, table, feature_set, out, row)
            if not is_next:
                _note_driver(sensor, scratch, detail, lone)
                detail.mature = False
                continue
            _note_home(sensor, scratch, detail, level)
            near_miss.remember(sensor, scratch)
            _fetch(sensors, slots[ahead], 3)
            statistics.learn(sensor, scratch, table)
            recent.learn(sensor, scratch)
            _learn_profile(sensor, abs(x - sensor.recent[0]), floor, level)
        for back in range(WARM_UP - 1, 0, -1):
            sensor.recent[back] = sensor.recent[back - 1]
        sensor.recent[0] = x
        if sensor.warm == WARM_UP and sensor.age == 0:
            _start(sensor, level, scratch, table)
