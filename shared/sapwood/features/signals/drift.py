"""The signals of a slow move: running means of a few dozen to a few hundred readings."""

import math

from sapwood.features.scratch import Scratch
from sapwood.features.signal import declare
from sapwood.features.signals.level import VALUE, outward
from sapwood.jit import step
from sapwood.sensors.record import Sensor

TREND = declare(
    "trend",
    "drift",
    lambda it: (
        f"The {it.quantity} has drifted at least {it.amount(it.observed)} "
        f"{'above' if it.observed > 0 else 'below'} its long-run average"
    ),
)
MEAN = declare(
    "mean",
    "drift",
    lambda it: (
        f"The average {it.quantity} has moved {it.amount(it.offset)} {it.above_or_below} where it "
        "usually is"
    ),
)
BALANCE = declare(
    "balance",
    "drift",
    lambda it: (
        f"Recent readings lie {it.above_or_below} the usual {it.quantity} more steadily than before"
    ),
)


@step
def measure(sensor: Sensor, out: Scratch) -> None:
    first, time, centre = 1 / sensor.age, min(max(out.gap, 0.25), 2.0), sensor.centre[VALUE]
    sensor.mean_16 += max(first, time / 16) * (out.median - sensor.mean_16)
    sensor.mean_64 += max(first, time / 64) * (out.clipped - sensor.mean_64)
    sensor.mean_256 += max(first, time / 256) * (out.median - sensor.mean_256)
    # The square root tames heavy tails, so this moves only when many readings agree.
    side = math.copysign(math.sqrt(abs(out.clipped - centre)), out.clipped - centre)
    sensor.balance += max(first, 1 / 64) * (side - sensor.balance)
    if sensor.age > 96:
        trend = outward(sensor, sensor.mean_256, sensor.mean_16, centre)
        out.value[TREND] = trend / (1 + sensor.slack / 4)
        out.value[MEAN], out.value[BALANCE] = sensor.mean_64, sensor.balance
    out.least[TREND], out.least[MEAN] = out.resolution / 2, 0.3 * out.resolution
    out.least[BALANCE] = 0.3 * math.sqrt(out.resolution)
