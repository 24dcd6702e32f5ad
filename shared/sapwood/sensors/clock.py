"""A sensor's own time: its period, and what becomes of readings with untidy timestamps."""

from sapwood.arrays import Array, Flags
from sapwood.jit import step
from sapwood.sensors.record import WARM_UP, Sensor

ACCEPTED, LATE, REPEATED, TOO_CLOSE, LEAP, ABSURD = range(6)
OUTCOMES = ("accepted", "late", "repeated", "too_close", "leap", "absurd")

LONG_GAP = 10  # periods
LEAP_SECONDS = 30 * 86_400.0
PERIOD_KNOWN_AT = 5  # readings


def is_scored(outcomes: Array) -> Flags:
    return (outcomes == ACCEPTED) | (outcomes == ABSURD)


@step
def allowed_wait(sensor: Sensor) -> float:
    """Seconds without a reading that are still normal, or infinity while that is unknown."""
    if sensor.readings < PERIOD_KNOWN_AT:
        return float("inf")
    # The second longest gap, so that one outage does not excuse the next.
    return float(max(4 * sensor.period, 2.5 * sensor.long_gaps[1]))


@step
def _learn_period(sensor: Sensor, gap: float) -> None:
    known = sensor.readings - 1
    if known < WARM_UP:
        at = known
        while at > 0 and sensor.first_gaps[at - 1] > gap:
            sensor.first_gaps[at] = sensor.first_gaps[at - 1]
            at -= 1
        sensor.first_gaps[at] = gap
        sensor.period = sensor.first_gaps[known // 2]
    else:
        near = min(max(gap, sensor.period / 2), sensor.period * 2)
        sensor.period += max(1 / known, 1 / 32) * (near - sensor.period)
    longest = sensor.long_gaps[0] * 0.9995
    sensor.long_gaps[1] = max(sensor.long_gaps[1] * 0.9995, min(gap, longest))
    sensor.long_gaps[0] = max(longest, gap)


@step
def advance(sensor: Sensor, ts: int, on_arrival: bool) -> tuple[int, float]:
    """Move the sensor's clock to `ts`. Returns the outcome, and the gap in seconds.

    A time taken `on_arrival` is only as fine as the broker's clock, so it is never untidy.
    """
    if sensor.readings == 0:
        sensor.last_ts = ts
        sensor.readings = 1
        return ACCEPTED, 0.0
    if on_arrival:
        ts = max(ts, sensor.last_ts + 1000)
    gap = (ts - sensor.last_ts) / 1e6
    if gap == 0:
        return REPEATED, 0.0
    if gap < 0:
        if sensor.readings < PERIOD_KNOWN_AT:  # Too early to tell which time is wrong: start again.
            sensor.last_ts, sensor.readings = ts, 1
            sensor.period = sensor.long_gaps[0] = sensor.long_gaps[1] = 0
            return LATE, 0.0
        since_anchor = (ts - sensor.anchor_ts) / 1e6
        if not 0 < since_anchor < (sensor.gap_end_ts - ts) / 1e6:
            return LATE, 0.0
        # The readings go on from before the latest long gap, so that gap was a wrong clock.
        gap = since_anchor
        sensor.gap_end_ts = sensor.anchor_ts
    elif sensor.readings > WARM_UP and gap < sensor.period / 100 and not on_arrival:
        return TOO_CLOSE, 0.0
    elif gap > (LONG_GAP * sensor.period if sensor.readings > 1 else 12 * LEAP_SECONDS):
        if sensor.last_ts != sensor.gap_end_ts or sensor.readings == 1:  # not a jump on a jump
            sensor.anchor_ts = sensor.last_ts
        sensor.gap_end_ts = ts
        if gap > LEAP_SECONDS:
            sensor.last_ts = ts
            return LEAP, gap
    _learn_period(sensor, gap)
    sensor.last_ts = ts
    sensor.readings += 1
    return ACCEPTED, gap
