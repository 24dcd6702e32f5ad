"""How often a sensor reports, how long it may pause, and its latest long gaps."""

from sapwood.jit import step
from sapwood.sensors.record import OLDER_GAPS, WARM_UP, Sensor

LONG_GAP = 10  # periods
KNOWN_AT = 5  # stamps
SETTLED_AT = 32  # stamps; from then on a long gap is an outage until it proves a habit
HABIT = 0.1  # of the time, which three long gaps must fill


@step
def stamps(sensor: Sensor) -> int:
    """How many different times it has reported."""
    return sensor.readings - sensor.shared


@step
def allowed_wait(sensor: Sensor) -> float:
    """Seconds without a reading that are still normal, or infinity while that is unknown."""
    if sensor.readings - sensor.shared < KNOWN_AT:
        return float("inf")
    # The second longest gap, so that one outage does not allow the next.
    return float(max(4 * sensor.period, 2.5 * sensor.long_gaps[1]))


@step
def _is_habit(sensor: Sensor, gap: float) -> bool:
    """Whether the two long gaps before the latest were about as long, and not long ago."""
    for at in range(OLDER_GAPS):
        if sensor.older_gaps[at, 1] - sensor.older_gaps[at, 0] < gap * 1e6 / 2:
            return False
    since = sensor.gap_end_ts - sensor.older_gaps[OLDER_GAPS - 1, 0]
    return bool(3 * gap * 1e6 >= HABIT * since)


@step
def learn(sensor: Sensor, gap: float) -> None:
    known, longest_normal = stamps(sensor) - 1, 2 * allowed_wait(sensor)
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
    if gap > longest_normal and known > SETTLED_AT:
        if _is_habit(sensor, gap):
            sensor.long_gaps[0] = max(sensor.long_gaps[0], gap)
        else:
            gap = longest_normal
    longest = sensor.long_gaps[0] * 0.9995
    sensor.long_gaps[1] = max(sensor.long_gaps[1] * 0.9995, min(gap, longest))
    sensor.long_gaps[0] = max(longest, gap)


@step
def note_gap(sensor: Sensor, start: int, end: int) -> None:
    """A gap that closely follows another is the same outage, whose backlog comes unordered."""
    if sensor.gap_end_ts <= sensor.anchor_ts or sensor.readings - sensor.gap_at > WARM_UP:
        for at in range(OLDER_GAPS - 1, 0, -1):
            sensor.older_gaps[at, 0] = sensor.older_gaps[at - 1, 0]
            sensor.older_gaps[at, 1] = sensor.older_gaps[at - 1, 1]
        sensor.older_gaps[0, 0], sensor.older_gaps[0, 1] = sensor.anchor_ts, sensor.gap_end_ts
        sensor.anchor_ts = start
    sensor.gap_end_ts, sensor.gap_at = end, sensor.readings


@step
def is_in_gap(sensor: Sensor, stamp: int) -> bool:
    for at in range(OLDER_GAPS):
        if sensor.older_gaps[at, 0] < stamp < sensor.older_gaps[at, 1]:
            return True
    return bool(sensor.anchor_ts < stamp < sensor.gap_end_ts)


@step
def forget_gaps(sensor: Sensor) -> None:
    sensor.anchor_ts = sensor.gap_end_ts = sensor.undone[0] = sensor.undone[1] = 0
    for at in range(OLDER_GAPS):
        sensor.older_gaps[at, 0] = sensor.older_gaps[at, 1] = 0
