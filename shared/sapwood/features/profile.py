"""A sensor's statistical profile, as a cell of a small fixed grid.

The grid needs no coordination: every scorer puts a sensor in the same cell, and the number
of neighbourhoods per kind is bounded however many sensors there are.
"""

from sapwood.jit import step
from sapwood.sensors.record import PACES, TEXTURES, Sensor

STEPPED = TEXTURES.index("stepped")
STICKINESS = 1.25  # a sensor on a border must not flap between neighbourhoods


@step
def _band(value: float, lower: float, upper: float, current: int) -> int:
    lower *= STICKINESS if current == 0 else 1 / STICKINESS
    upper *= 1 / STICKINESS if current == 2 else STICKINESS
    return 0 if value < lower else 1 if value < upper else 2


@step
def _locate(sensor: Sensor, level_feature: int) -> int:
    """The sensor's cell: `texture * len(PACES) + pace`."""
    texture, pace = divmod(sensor.cell, len(PACES))
    pace = _band(sensor.period, 20.0, 2400.0, pace)
    if sensor.repeats > (0.4 if texture == STEPPED else 0.6):
        return STEPPED * len(PACES) + pace
    roughness = sensor.usual_step / max(sensor.spread[level_feature], 1e-30)
    return len(PACES) * _band(roughness, 0.2, 0.8, min(texture, STEPPED - 1)) + pace


@step
def learn(sensor: Sensor, moved: float, resolution: float, level: int) -> None:
    weight = max(1 / sensor.age, 1 / 256)
    sensor.repeats += weight * ((sensor.run > 0) - sensor.repeats)
    if sensor.age > 4:
        moved = min(moved, 8 * max(sensor.usual_step, resolution))
    sensor.usual_step += weight * (moved - sensor.usual_step)
    if sensor.age % (8 if sensor.age < 64 else 128) == 1:
        sensor.cell = _locate(sensor, level)
