"""The kernel that folds a batch of readings into their sensors and gives their features."""

import math

from sapwood.arrays import Array
from sapwood.features import limits, profile, scale, signals
from sapwood.features.observed import Detail, Observed
from sapwood.features.signals import RAW_BASE, RAW_FLOOR, RAW_SCALE, RAW_VALUE
from sapwood.jit import kernel, prefetch, step
from sapwood.sensors import clock
from sapwood.sensors.record import CENTRE, MAX_FEATURES, SENSOR, SPREAD, WARM_UP, Sensor

MULTISCALE, WU, TILLENBURG = range(3)
LARGEST_VALUE = 1e30  # beyond this a value is an anomaly and teaches nothing
LARGEST_SHARE = 1e6
MATURE_AT = 32
_HOT_BYTES = SENSOR.fields["day"][1]  # type: ignore[index]


@step
def _forget(sensor: Sensor) -> None:
    sensor.age = sensor.changes = sensor.warm = 0
    sensor.lived = sensor.resolution = sensor.run = sensor.rhythm_4 = sensor.rhythm_24 = 0
    for feature in range(MAX_FEATURES):
        for column in range(sensor.stats.shape[1]):
            sensor.stats[feature, column] = 0
    for at in range(len(sensor.day)):
        sensor.day[at, 0] = sensor.day[at, 1] = 0
    for at in range(len(sensor.week)):
        sensor.week[at] = 0


@step
def _start(sensor: Sensor, level_feature: int) -> None:
    """Seed the sensor from its first values, leaving out the highest and the lowest."""
    first = sensor.recent
    for done in range(1, WARM_UP):
        at = done
        while at > 0 and first[at - 1] > first[at]:
            first[at - 1], first[at] = first[at], first[at - 1]
            at -= 1
    sensor.origin = first[WARM_UP // 2]
    for at in range(1, WARM_UP - 1):
        limits.learn(sensor.stats, level_feature, first[at] - sensor.origin, 0.0, 1.0)
    for at in range(WARM_UP):
        first[at] = 0


@step
def _signal(sensor: Sensor, value: float, gap: float) -> float:
    """The value, or a meter's rise per period."""
    previous = sensor.last_value
    sensor.last_value = value
    if sensor.warm == 0 and not sensor.is_meter and sensor.falls == 0:
        return value
    if scale.switches_mode(sensor, value - previous):
        _forget(sensor)
    return (value - previous) / gap if sensor.is_meter else value


@step
def _normalise(sensor: Sensor, raw: Array, table: Array, features: Array, seen: Detail) -> float:
    """Decider the raw features by their limits, then learn from them. Returns the strength."""
    strength = 0.0
    stats = sensor.stats
    for feature in range(len(features)):
        value, floor = raw[RAW_VALUE, feature], raw[RAW_FLOOR, feature]
        if math.isnan(value):
            continue
        centre = stats[feature, CENTRE]
        above, below = limits.reach(stats, feature, floor, table)
        share = min(abs(value - centre) / (above if value >= centre else below), LARGEST_SHARE)
        if share > strength:
            strength, seen.driver = share, feature
            seen.observed, seen.usual, seen.spread = value, centre, stats[feature, SPREAD]
        features[feature] = math.copysign(
            1 + math.log(share) if share > 1 else share, value - centre
        )
        base, unit = raw[RAW_BASE, feature], raw[RAW_SCALE, feature]
        if unit > 0:
            seen.low = max(seen.low, base + unit * (centre - below))
            seen.high = min(seen.high, base + unit * (centre + above))
        limits.learn(stats, feature, value, floor, table[feature, limits.SPAN])
    return strength


@step
def _learn_profile(sensor: Sensor, moved: float, floor: float, level_feature: int) -> None:
    weight = max(1 / sensor.age, 1 / 256)
    sensor.repeats += weight * ((sensor.run > 0) - sensor.repeats)
    if sensor.age > 4:
        moved = min(moved, 8 * max(sensor.usual_step, floor))
    sensor.usual_step += weight * (moved - sensor.usual_step)
    if sensor.age % (8 if sensor.age < 64 else 128) == 1:
        sensor.cell = profile.locate(sensor, level_feature)


@kernel
def observe(sensors: Array, out: Observed, feature_set: int, table: Array, raw: Array) -> None:
    """Update the sensors of `out.readings` in order, and fill the rest of `out`.

    A feature is the signed share of its limit, so 1 is at the limit on every sensor; past
    1 it grows as a logarithm. A strength is the largest share, without the logarithm.
    `raw` is scratch space of shape (4, MAX_FEATURES).
    """
    (slots, times, values, on_arrival), features, strengths, outcomes, observations = out
    level_feature = 2 if feature_set == WU else 0
    for row in range(len(slots)):
        if row + 3 < len(slots):
            for offset in range(0, _HOT_BYTES, 64):
                prefetch(sensors, slots[row + 3], offset)
        sensor, seen, value = sensors[slots[row]], observations[row], values[row]
        for feature in range(features.shape[1]):
            features[row, feature] = 0
        strengths[row] = 0
        seen.low, seen.high, seen.wait = -math.inf, math.inf, clock.allowed_wait(sensor)
        outcome, seconds = clock.advance(sensor, times[row], on_arrival[row])
        seen.gap, seen.number, seen.cell = seconds, sensor.readings, sensor.cell
        seen.mature = seen.driver = seen.is_meter = 0
        outcomes[row] = outcome
        if outcome != clock.ACCEPTED:
            continue
        if on_arrival[row]:
            times[row] = sensor.last_ts  # Made distinct, as an alert's id rests on it.
        if abs(value) > LARGEST_VALUE:
            outcomes[row], strengths[row] = clock.ABSURD, LARGEST_SHARE
            features[row, 0] = math.copysign(1 + math.log(LARGEST_SHARE), value)
            seen.low, seen.high = -LARGEST_VALUE, LARGEST_VALUE
            continue

        gap = max(seconds / sensor.period, 0.01) if seconds and not on_arrival[row] else 1.0
        previous = sensor.last_value
        x = _signal(sensor, value, gap)
        if sensor.warm < WARM_UP:
            scale.note_change(sensor, value, x - sensor.recent[0] if sensor.warm else 0.0)
            sensor.warm += 1
        else:
            x -= sensor.origin
            sensor.age += 1
            sensor.lived += seconds
            floor = scale.floor(sensor)
            scale.note_change(sensor, value, x - sensor.recent[0])
            if feature_set == MULTISCALE:
                signals.multiscale(sensor, times[row], x, gap, floor, raw)
            else:
                signals.from_theses(sensor, x, gap, floor, feature_set == WU, raw)
            strengths[row] = _normalise(sensor, raw, table, features[row], seen)
            low = sensor.origin + min(seen.low, seen.high)
            high = sensor.origin + max(seen.low, seen.high)
            if sensor.is_meter:
                low, high = previous + low * gap, previous + high * gap
            seen.low, seen.high, seen.origin = low, high, sensor.origin
            seen.usual_step, seen.is_meter = sensor.usual_step, sensor.is_meter
            seen.mature = sensor.age >= MATURE_AT
            _learn_profile(sensor, abs(x - sensor.recent[0]), floor, level_feature)
        for back in range(WARM_UP - 1, 0, -1):
            sensor.recent[back] = sensor.recent[back - 1]
        sensor.recent[0] = x
        if sensor.warm == WARM_UP and sensor.age == 0:
            _start(sensor, level_feature)
