"""A sensor's first readings, and starting again when it turns out to be a meter or an angle."""

import math

from sapwood.arrays import Rows
from sapwood.features import angles, habits, meters, statistics
from sapwood.features.scratch import Scratch
from sapwood.jit import kernel, step
from sapwood.lanes import store
from sapwood.sensors.record import WARM_UP, Sensor

MATURE_AT = 32  # readings after the warm-up


@step
def _forget(sensor: Sensor) -> None:
    sensor.age = sensor.changes = sensor.warm = sensor.followed = 0
    sensor.recorded = sensor.unbroken = 0
    for at in range(3):
        sensor.paces[0, at] = sensor.paces[1, at] = 0
    for at in range(len(sensor.windows)):
        sensor.windows[at] = 0
    sensor.lived = sensor.resolution = sensor.run = sensor.rhythm_4 = sensor.rhythm_24 = 0
    sensor.misfit = sensor.lately = sensor.cycle_height = sensor.cycle_length = 0
    habits.forget(sensor)
    for learned in (
        sensor.centre,
        sensor.spread,
        sensor.tail,
        sensor.seen,
        sensor.pending_side,
        sensor.memory,
    ):
        store(learned, 0)
    for at in range(len(sensor.taps)):
        sensor.taps[at] = sensor.steps[at] = 0
    for at in range(len(sensor.day)):
        sensor.day[at, 0] = sensor.day[at, 1] = 0
    for at in range(len(sensor.week)):
        sensor.week[at] = 0


@kernel
def start(sensor: Sensor, level: int, scratch: Scratch, table: Rows) -> None:
    """Seed the sensor from its first values, leaving out the highest and the lowest."""
    first = sensor.recent
    for done in range(1, WARM_UP):  # numba's own sort allocates.
        for at in range(done, 0, -1):
            first[at - 1], first[at] = min(first[at - 1], first[at]), max(first[at - 1], first[at])
    sensor.origin = first[WARM_UP // 2]
    store(scratch.value, math.nan)
    for at in range(1, WARM_UP - 1):
        scratch.value[level] = first[at] - sensor.origin
        statistics.learn(sensor, scratch, table)
    for at in range(WARM_UP):
        first[at] = 0


@step
def quantity(sensor: Sensor, value: float, gap: float) -> float:
    """What is judged: the value, an angle without its seam, or a meter's rise per period."""
    previous = sensor.last_value
    is_first = sensor.warm == 0 and not sensor.is_meter and sensor.falls == 0
    is_restart, is_expected = meters.restarts(sensor, value, gap)
    if angles.notice(sensor, value) and (sensor.age < MATURE_AT or sensor.declared):
        _forget(sensor)
    sensor.last_value = value
    if not (is_first or is_restart) and meters.switches_mode(sensor, value - previous):
        _forget(sensor)
    if not sensor.is_meter:
        return angles.unwrap(sensor, value) if sensor.turn else value
    if is_expected or (is_restart and sensor.warm < WARM_UP):
        # Its rate is unknown, so the last one stands.
        return float(sensor.recent[0] + (sensor.origin if sensor.warm == WARM_UP else 0))
    return (value - previous) / gap
