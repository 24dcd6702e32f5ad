"""Angles, for which 359 and 1 are neighbours. A sensor is one once it keeps wrapping."""

import math

from sapwood.jit import step
from sapwood.sensors.record import ANGLE_IN_DEGREES, WARM_UP, Sensor

TURNS = (360.0, 2 * math.pi)
ROUNDING = 1.001
WRAPS = 3  # that show an angle; a fault and its recovery make two


@step
def notice(sensor: Sensor, value: float) -> bool:
    """True when a sensor has made WRAPS ordinary steps across the seam of a circle that holds all
    its values, or when its declared type makes it an angle, or no longer one."""
    if sensor.highest == sensor.lowest == 0:
        sensor.lowest = sensor.highest = value
    sensor.lowest, sensor.highest = min(sensor.lowest, value), max(sensor.highest, value)
    if sensor.declared:
        was_angle, is_angle = sensor.turn > 0, sensor.declared >= ANGLE_IN_DEGREES
        sensor.turn = TURNS[int(sensor.declared > ANGLE_IN_DEGREES)] * is_angle
        return was_angle != is_angle
    jump = abs(value - sensor.last_value)
    if sensor.turn or sensor.is_meter or jump < 0.8 * TURNS[1] or sensor.changes == 0:
        return False
    for turn in TURNS:
        end = ROUNDING * (turn if sensor.lowest >= 0 else turn / 2)
        # Exactly 0 is also what a failed probe reads, so it takes a likelier step.
        usual = (1 if value == 0 else 3) * sensor.usual_step + sensor.smallest_step
        across = min(turn / 5, usual if sensor.age > 16 else math.inf)
        is_inside = -end <= sensor.lowest and sensor.highest <= end
        if is_inside and jump >= 0.8 * turn and sensor.smallest_step <= turn / 12:
            # A step that is a jolt even on the circle counts against it.
            sensor.wraps = max(sensor.wraps + (1 if turn - jump <= across else -1), 0)
            sensor.turn = turn * (sensor.wraps >= WRAPS)
    return bool(sensor.turn)


@step
def unwrap(sensor: Sensor, value: float) -> float:
    """The same angle within half a turn of the usual one. The past is turned to lead up to it."""
    turn, is_warm = sensor.turn, sensor.warm == WARM_UP
    if not is_warm:
        last = sensor.recent[0] if sensor.warm else value
        return float(value - turn * math.floor((value - last) / turn + 0.5))
    angle = value - turn * math.floor((value - sensor.origin - sensor.centre[0]) / turn + 0.5)
    shift = turn * math.floor((angle - sensor.origin - sensor.recent[0]) / turn + 0.5)
    if shift != 0:
        for at in range(WARM_UP):
            sensor.recent[at] += shift
        sensor.mean_16 += shift
        sensor.mean_256 += shift
    return float(angle)
