"""The kernel that folds a batch of readings into their sensors and gives their features."""

import math

from sapwood.arrays import Array, Rows
from sapwood.features import (
    angles,
    limits,
    meters,
    near_miss,
    profile,
    recent,
    scale,
    signals,
    statistics,
)
from sapwood.features.limits import IS_COLUMN, LARGEST_SHARE
from sapwood.features.observed import Detail, Observed
from sapwood.features.scratch import LINEAR, Scratch
from sapwood.jit import kernel, prefetch, step
from sapwood.lanes import largest, load, size, store, where
from sapwood.sensors import clock
from sapwood.sensors.record import HOT_BYTES, WARM_UP, Sensor

MULTISCALE, WU, TILLENBURG = range(3)
SHARP = (4, 2, 2)  # by set: how many of the first signals answer within a reading or two
LARGEST_VALUE = 1e30  # beyond this a value is an anomaly and teaches nothing
MATURE_AT = 32
SHARE_COLUMNS = 12  # of the multiscale set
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
    detail.mature = sensor.age >= MATURE_AT


@step
def _note_driver(sensor: Sensor, scratch: Scratch, table: Rows, detail: Detail) -> None:
    detail.driver = signal = near_miss.driver(sensor, scratch, table)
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


@kernel
def observe(sensors: Array, out: Observed, feature_set: int, table: Rows, room: Array) -> None:
    """Update the sensors of `out.readings` in order, and fill the rest of `out`, which is zero."""
    (slots, times, values, on_arrival), features, strengths, outcomes, details = out
    scratch: Scratch = room[0]
    level, sharp = 2 if feature_set == WU else 0, SHARP[feature_set]
    for row in range(len(slots)):
        if row + 2 < len(slots):
            for offset in range(0, HOT_BYTES, 64):
                prefetch(sensors, slots[row + 2], offset)
        sensor, detail, value = sensors[slots[row]], details[row], values[row]
        detail.low, detail.high, detail.wait = -math.inf, math.inf, clock.allowed_wait(sensor)
        outcome, seconds = clock.advance(sensor, times[row], on_arrival[row])
        detail.gap, detail.number, detail.cell = seconds, sensor.readings, sensor.cell
        outcomes[row] = outcome
        if outcome != clock.ACCEPTED:
            continue
        if on_arrival[row]:
            times[row] = sensor.last_ts  # Made distinct, as an alert's id rests on it.
        if abs(value) > LARGEST_VALUE:
            outcomes[row], strengths[row], detail.sharp = clock.ABSURD, LARGEST_SHARE, LARGEST_SHARE
            features[row, 0] = math.copysign(1 + math.log(LARGEST_SHARE), value)
            detail.low, detail.high, detail.is_near = -LARGEST_VALUE, LARGEST_VALUE, True
            continue

        gap = max(seconds / sensor.period, 0.01) if seconds and not on_arrival[row] else 1.0
        previous = sensor.last_value
        x = _measured(sensor, value, gap)
        if sensor.warm < WARM_UP:
            scale.note_change(sensor, value, x - sensor.recent[0] if sensor.warm else 0.0)
            sensor.warm += 1
        else:
            x -= sensor.origin
            sensor.age += 1
            sensor.lived += seconds
            floor = scale.floor(sensor)
            scale.note_change(sensor, value, x - sensor.recent[0])
            if sensor.followed == 0:
                recent.start(sensor)
            store(scratch.value, math.nan)
            store(scratch.floor, floor)
            scratch.unit[2], scratch.gap = 0, gap
            if feature_set == MULTISCALE:
                signals.multiscale(sensor, times[row], x, gap, floor, scratch)
            else:
                signals.from_theses(sensor, x, gap, floor, feature_set == WU, scratch)
            limits.measure(sensor, scratch, table)
            _note_detail(sensor, scratch, detail, previous)
            strengths[row] = _write_shares(scratch, table, features[row])
            for signal in range(sharp):
                detail.sharp = max(detail.sharp, abs(scratch.share[signal]))
            detail.is_near = near_miss.is_near(sensor, scratch, table)
            if detail.is_near or strengths[row] > EXPLAINED_FROM:
                _note_driver(sensor, scratch, table, detail)
            if detail.is_near and feature_set == MULTISCALE:
                near_miss.describe(sensor, scratch, table, features[row, SHARE_COLUMNS:])
            near_miss.remember(sensor, scratch)
            statistics.learn(sensor, scratch, table)
            recent.learn(sensor, scratch)
            _learn_profile(sensor, abs(x - sensor.recent[0]), floor, level)
        for back in range(WARM_UP - 1, 0, -1):
            sensor.recent[back] = sensor.recent[back - 1]
        sensor.recent[0] = x
        if sensor.warm == WARM_UP and sensor.age == 0:
            _start(sensor, level, scratch, table)
