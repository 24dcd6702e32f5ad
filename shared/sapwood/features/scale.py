"""What is known of a sensor before any statistics: its resolution, and whether it is a meter."""

from sapwood.jit import step
from sapwood.sensors.record import WARM_UP, Sensor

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
def floor(sensor: Sensor) -> float:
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


@step
def switches_mode(sensor: Sensor, change: float) -> bool:
    """Watch for a total that only rises, whose rate is the signal. True when that changes."""
    if change < 0:
        sensor.falls = sensor.falls + 1
    elif change > 0:
        sensor.rises += 1
    if sensor.is_meter:
        sensor.falls *= 0.995  # A reset now and then is no reason to doubt a meter.
        if sensor.falls < 2.5:
            return False
    elif sensor.falls > 0 or sensor.rises < WARM_UP - 1:
        return False
    sensor.is_meter = 1 - sensor.is_meter
    return True
