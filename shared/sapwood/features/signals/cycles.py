"""A sensor's own cycle, of any length: how long overdue the next one is."""

import math

from sapwood.features.scratch import Scratch
from sapwood.features.signal import declare
from sapwood.jit import step
from sapwood.sensors.record import Sensor

BEGINS_AT, ARMS_AT = 0.55, 0.15  # of the cycle's height
REGULAR, PUNCTUAL = 0.2, 0.06  # jitter
SHORTEST = 6  # readings

OVERDUE = declare(
    "overdue",
    "cycle",
    lambda it: (
        f"No full cycle has begun for {math.sqrt(it.observed) * it.cycle_length:.0f} readings; "
        f"one usually begins every {it.cycle_length:.0f}"
    ),
    span=1,
    heavy_reach=5,
    own_reach=4.79,
    two_sided=False,
    clarity=0.8,
    hold=599,  # It takes whole cycles to build up.
)


@step
def _begin(sensor: Sensor) -> None:
    length = sensor.cycle_position
    strayed = min(abs(length - sensor.cycle_length) / max(sensor.cycle_length, 1.0), 1.0)
    # One cycle that is missed or cut short says little about a regular length.
    is_regular = sensor.cycle_jitter < REGULAR
    sensor.cycle_length += (0.1 * (strayed < 0.5) if is_regular else 0.5) * (
        length - sensor.cycle_length
    )
    sensor.cycle_jitter += 0.2 * (min(strayed, 0.6) - sensor.cycle_jitter)
    sensor.cycle_position = sensor.cycle_armed = 0


@step
def keep_time(sensor: Sensor, summer: float) -> None:
    """A daily cycle follows a change of the clocks, which are now `summer` seconds ahead."""
    if summer != sensor.summer and abs(sensor.cycle_length * sensor.period / 86_400 - 1) < PUNCTUAL:
        sensor.cycle_position = max(
            sensor.cycle_position + (summer - sensor.summer) / sensor.period, 0
        )
    sensor.summer = summer


@step
def measure(sensor: Sensor, out: Scratch) -> None:
    x, gap, out.least[OVERDUE] = out.clipped, out.gap, 0.5
    if sensor.followed == 0:
        sensor.cycle_side, sensor.cycle_jitter, sensor.cycle_base = 1, 1, x
    slowness = max(sensor.cycle_length, sensor.cycle_position, 12.0)
    sensor.cycle_base += (x - sensor.cycle_base) / min(3 * slowness, sensor.followed + 1)
    height = sensor.cycle_side * (x - sensor.cycle_base)
    if -height > 2 * sensor.cycle_height and sensor.cycle_jitter >= REGULAR:
        sensor.cycle_side, height = -sensor.cycle_side, -height
    is_regular = sensor.cycle_jitter < REGULAR and sensor.cycle_length >= SHORTEST
    if is_regular:
        height = min(height, 1.2 * sensor.cycle_height)
    sensor.cycle_height = max(height, sensor.cycle_height * (1 - 0.15 / slowness))
    sensor.cycle_position += min(gap, 1.5)
    if height < ARMS_AT * sensor.cycle_height:
        sensor.cycle_armed = 1
    elif sensor.cycle_armed and height > BEGINS_AT * sensor.cycle_height:
        _begin(sensor)
    if is_regular and sensor.cycle_jitter < PUNCTUAL:
        out.value[OVERDUE] = (sensor.cycle_position / max(sensor.cycle_length, 1.0)) ** 2
