"""Plain excursions: readings that leave their sensor's recent range by that range's whole width.

The range is kept in blocks, and so covers a little less than its window. It is then never wider
than the true one, and no plain excursion is missed.
"""

import math

from sapwood.constants import CONSTANTS
from sapwood.features.observed import Detail
from sapwood.jit import step
from sapwood.sensors.record import RANGE_BLOCKS, Sensor

BLOCK = CONSTANTS.plain_window // RANGE_BLOCKS  # readings


@step
def follow(sensor: Sensor, detail: Detail, resolution: float) -> None:
    """Set the reading's `plain` to the widths that it lies outside, if it is one. Then learn it."""
    count, high, low = sensor.ranged, -math.inf, math.inf
    for block in range(min(-(-count // BLOCK), RANGE_BLOCKS)):
        high, low = max(high, sensor.highs[block]), min(low, sensor.lows[block])
    value, block = detail.value, count // BLOCK % RANGE_BLOCKS
    sensor.highs[block] = max(sensor.highs[block], value) if count % BLOCK else value
    sensor.lows[block] = min(sensor.lows[block], value) if count % BLOCK else value
    sensor.ranged, detail.lowest, detail.highest = count + 1, low, high
    widths = max(CONSTANTS.plain_widths * (high - low), CONSTANTS.plain_steps * resolution)
    widths *= math.sqrt(CONSTANTS.plain_age / (count + 1)) if count < CONSTANTS.plain_age else 1
    outside = max(value - high, low - value)
    if outside > widths and count >= CONSTANTS.plain_from and not sensor.turn:
        detail.plain = min(outside / widths, 1e6) + 1e-6
