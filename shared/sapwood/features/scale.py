"""What is known of a sensor before any statistics: its resolution."""

from sapwood.jit import step
from sapwood.sensors.record import Sensor

OWN_SCALE_AT = 6  # changes of value
SAME = 1e-11  # relative differences below this are rounding


@step
def _last_digit(value: float) -> float:
    unit = 1.0
    for _ in range(30):
        units = abs(value) / unit
        if abs(units - float(int(min(units, 1e15) + 0.5))) <= 1e-9 * units or units > 1e7:
            break
        unit /= 10
    return max(unit, abs(value) * 1e-9)


@step
def resolution(sensor: Sensor) -> float:
    """The smallest change that means anything: the least step seen, or else the last digit."""
    own = sensor.changes >= OWN_SCALE_AT
    return float(max(sensor.smallest_step if own else sensor.resolution, 1e-35))


@step
def note_change(sensor: Sensor, reported: float, change: float) -> None:
    """Learn the resolution from a reported value, and from how far the signal moved."""
    if sensor.changes < OWN_SCALE_AT:
        digit = _last_digit(reported)
        sensor.resolution = min(sensor.resolution, digit) if sensor.resolution else digit
    if abs(change) <= SAME * abs(reported):
        sensor.run += 1
        return
    sensor.smallest_step = min(sensor.smallest_step, abs(change)) if sensor.changes else abs(change)
    sensor.changes += 1
    sensor.run = 0
