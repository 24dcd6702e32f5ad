"""The signals of where a reading lies: its value, its step, and the shift of the last three."""

import math

from sapwood.features import limits
from sapwood.features.scratch import Scratch, set_linear
from sapwood.features.signal import declare
from sapwood.features.signals import rhythm
from sapwood.jit import step
from sapwood.sensors.record import Sensor

CLIP = 4.0  # peaks; beyond this a reading moves the slow signals no further

VALUE = declare(
    "value",
    "level",
    lambda it: (
        f"{it.read}, {'' if it.is_expected else 'far '}"
        f"{'above' if it.level > it.usual_level else 'below'} the usual {it.shown(it.usual_level)}"
    ),
)
STEP = declare(
    "step",
    "jump",
    lambda it: f"{it.change} in one reading; the usual step is {it.amount(it.usual_step)}",
)
SHIFT = declare(
    "shift",
    "shift",
    lambda it: (
        f"The {it.quantity} moved {'up' if it.offset > 0 else 'down'} by at least "
        f"{it.amount(it.observed)} from its recent average, and stayed"
    ),
)


@step
def outward(sensor: Sensor, start: float, end: float, home: float) -> float:
    """The move from `start` to `end`, unless that is a return: a fault's end is no second fault."""
    centre = sensor.centre[VALUE]
    # In a long fault the rhythm follows the readings, and only the old centre remembers.
    if abs(end - centre) < abs(end - home) and abs(start - centre) > 4 * sensor.spread[VALUE]:
        home = centre
    if max(2.5 * abs(end - home), 3 * sensor.usual_step) < abs(start - home):
        return math.copysign(end - home, end - start)
    return end - start


@step
def measure(sensor: Sensor, out: Scratch) -> None:
    """It also fills in the clipped values, which the slower signals start from."""
    centre, gap = sensor.centre[VALUE], out.gap
    # What the sensor has shown once passes whole.
    shown = max(sensor.peaks[0, 0, VALUE] - centre, sensor.peaks[1, 0, VALUE] + centre)
    out.reach = max(CLIP * limits.peak_of(sensor, VALUE, out.resolution), 1.25 * shown)
    low, high = centre - out.reach, centre + out.reach
    out.clipped = min(max(out.x, low), high)
    last, before = min(max(sensor.recent[0], low), high), min(max(sensor.recent[1], low), high)
    # The median of three ignores a lone spike, however heavy the noise's tail.
    out.median = max(min(last, before), min(max(last, before), out.clipped))
    stretch = 1.0 if sensor.is_meter else max(1.0, gap)
    out.moved = abs(out.clipped - last) / stretch
    # After a gap the running means are stale, and what is measured from them counts less.
    sensor.slack = max(sensor.slack * (15 / 16), min(gap, 100.0) / 3 - 1, 0.0)
    rhythm.measure(sensor, out)
    set_linear(out, VALUE, 0.0, 1.0)
    set_linear(out, STEP, sensor.recent[0], stretch)
    out.value[STEP] = outward(sensor, sensor.recent[0], out.x, out.home) / stretch
    out.value[SHIFT] = outward(sensor, sensor.mean_16, out.median, out.home) / (1 + sensor.slack)


@step
def value_spread(sensor: Sensor, scratch: Scratch) -> float:
    return float(max(sensor.spread[VALUE], scratch.least[VALUE] / 2))
