"""A short adaptive predictor of a sensor's next step: normalised least mean squares."""

import numpy as np

from sapwood.jit import step
from sapwood.sensors.record import TAPS, Sensor

RATE = 0.03


@step
def error(sensor: Sensor, change: float, usual: float) -> float:
    """How far `change` is from the prediction. It then learns, as if from at most 4 `usual`."""
    predicted = energy = 0.0
    for at in range(TAPS):
        predicted += sensor.taps[at] * np.float64(sensor.steps[at])
        energy += np.float64(sensor.steps[at]) ** 2
    kept = min(max(change, -4 * usual), 4 * usual)
    gain = RATE * (kept - predicted) / (energy + TAPS * np.float64(sensor.activity_48) ** 2 + 1e-70)
    for at in range(TAPS - 1, -1, -1):
        sensor.taps[at] = min(max(sensor.taps[at] + gain * sensor.steps[at], -2.0), 2.0)
        sensor.steps[at] = sensor.steps[at - 1] if at else kept
    return float(change - predicted)
