"""The errors of a short adaptive predictor of the next step: normalised least mean squares."""

import math

import numpy as np

from sapwood.features import limits
from sapwood.features.scratch import Scratch
from sapwood.features.signal import declare
from sapwood.features.signals.level import CLIP, STEP
from sapwood.jit import step
from sapwood.sensors.record import TAPS, Sensor

LEARNING_RATE = 0.03
# Any spike moves these too, and is better told by its value or its step.
_OF_ONE_READING = {"span": 1, "heavy_reach": 45, "own_reach": 4.79, "clarity": 0.25}

ERROR = declare(
    "error",
    "jump",
    lambda it: (
        f"{it.read}, some {it.amount(it.observed)} {it.above_or_below} where its "
        f"last readings were heading; the usual miss is {it.amount(it.spread)}"
    ),
    **_OF_ONE_READING,
)
SURPRISE = declare(
    "surprise",
    "jump",
    lambda it: (
        f"{it.change} in one reading, which misses its course by far more than it has lately"
    ),
    **_OF_ONE_READING,
)
ERRORS = declare(
    "errors",
    "shape",
    lambda it: it.strays_from("expected course"),
    span=8,
    heavy_reach=25,
    two_sided=False,
    clarity=0.25,
)
CALM = declare(
    "calm",
    "stillness",
    lambda it: it.calmer("miss of its course"),
    span=48,
    heavy_reach=6,
    two_sided=False,
    clarity=0.8,
)


@step
def _error(sensor: Sensor, change: float, most: float) -> float:
    """How far `change` is from the prediction. It then learns, as if from a step up to `most`."""
    predicted = energy = 0.0
    for at in range(TAPS):
        predicted += sensor.taps[at] * np.float64(sensor.steps[at])
        energy += np.float64(sensor.steps[at]) ** 2
    kept = min(max(change, -most), most)
    energy += TAPS * np.float64(sensor.activity_48) ** 2 + 1e-70
    gain = LEARNING_RATE * (kept - predicted) / energy
    for at in range(TAPS - 1, -1, -1):
        sensor.taps[at] = min(max(sensor.taps[at] + gain * sensor.steps[at], -2.0), 2.0)
        sensor.steps[at] = sensor.steps[at - 1] if at else kept
    return float(change - predicted)


@step
def measure(sensor: Sensor, out: Scratch) -> None:
    first, most = 1 / (sensor.followed + 1), CLIP * limits.peak_of(sensor, STEP, out.resolution)
    out.value[ERROR] = error = _error(sensor, out.value[STEP], most)
    if sensor.followed > 16:
        out.value[SURPRISE] = min(max(error / (sensor.error_48 + out.resolution / 4), -1e6), 1e6)
    error, outward = min(abs(error), most), min(out.moved, abs(out.value[STEP]))
    sensor.error_8 += max(first, 1 / 8) * (error - sensor.error_8)
    sensor.error_48 += max(first, 1 / 48) * (error - sensor.error_48)
    sensor.activity_48 += max(first, 1 / 48) * (outward - sensor.activity_48)
    out.value[ERRORS] = sensor.error_8 if sensor.followed > 8 else math.nan
    if sensor.followed > 48:
        least = max(sensor.usual_step / 50, out.resolution / 20)
        out.value[CALM] = -math.log(sensor.error_48 + least)
    out.least[ERRORS], out.least[SURPRISE], out.least[CALM] = out.resolution / 2, 2.0, 0.2
