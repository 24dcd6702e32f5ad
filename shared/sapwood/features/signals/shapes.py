"""Shapes that a sensor has shown: summaries of its last readings, kept far apart."""

import math

import numpy as np

from sapwood.features.observed import Detail
from sapwood.features.scratch import Scratch
from sapwood.features.signal import declare
from sapwood.features.signals.level import VALUE
from sapwood.jit import step
from sapwood.lanes import (
    WIDTH,
    largest,
    load,
    smaller,
    store,
)
from sapwood.messages.wording import number
from sapwood.sensors.record import SHAPE_BANKS, SHAPE_PARTS, Sensor

Shape = tuple[float, float, float, float, float, float]
FADING = 0.995  # of a remembered shape's claim to its place, each time that one is offered
_NOVELTY = SHAPE_PARTS


def _reason(it: Detail) -> str:
    return (
        f"The last readings, now at {it.shown(it.value)}, lie {number(it.observed)} from the "
        f"nearest shape that this sensor has shown; {number(it.usual)} is usual"
    )


SHAPE = declare(
    "shape", "shape", _reason, span=4, heavy_reach=30, own_reach=4.79, two_sided=False, clarity=0.25
)
SHAPES = declare("shapes", "shape", _reason, span=12, heavy_reach=15, two_sided=False, clarity=0.25)


@step
def _distance(sensor: Sensor, shape: Shape, scale: float) -> float:
    nearest = math.inf
    for bank in range(SHAPE_BANKS):
        total = (load(sensor.shapes[bank, 0]) - shape[0]) * (1 / scale)
        total *= total
        for part in range(1, SHAPE_PARTS):
            apart = (load(sensor.shapes[bank, part]) - shape[part]) * (1 / scale)
            total += apart * apart
        nearest = min(nearest, -largest(0 - smaller(total, 1e30)))
    return math.sqrt(nearest / SHAPE_PARTS) * scale


@step
def _remember(sensor: Sensor, scale: float) -> None:
    """Put the waiting shape in place of the one that added least, if it adds more."""
    waiting = sensor.next_shapes[1]
    shape = waiting[0], waiting[1], waiting[2], waiting[3], waiting[4], waiting[5]
    gap, least = _distance(sensor, shape, scale), 0
    for at in range(len(sensor.shape_gaps)):
        sensor.shape_gaps[at] *= FADING
        if sensor.shape_gaps[at] < sensor.shape_gaps[least]:
            least = at
    if gap > sensor.shape_gaps[least]:
        sensor.shape_gaps[least] = min(gap, 2 * scale)
        for part in range(SHAPE_PARTS):
            sensor.shapes[least // WIDTH, part, least % WIDTH] = shape[part]


@step
def novelty(sensor: Sensor, shape: Shape, scale: float) -> float:
    """The distance to the nearest remembered shape, in the sensor's units.

    The most novel shape of each few readings waits as long again before it is remembered, so
    that a fault is not compared with its own beginning.
    """
    if sensor.followed == 0:
        for part in range(SHAPE_PARTS):
            for bank in range(SHAPE_BANKS):
                store(sensor.shapes[bank, part], shape[part])
            sensor.next_shapes[0, part] = sensor.next_shapes[1, part] = shape[part]
    distance, newest = _distance(sensor, shape, scale), sensor.next_shapes[0]
    if distance > newest[_NOVELTY]:
        newest[_NOVELTY] = distance
        for part in range(SHAPE_PARTS):
            newest[part] = shape[part]
    if sensor.followed % (12 if sensor.followed > 192 else 3) == 0:
        _remember(sensor, scale)
        for part in range(SHAPE_PARTS):
            sensor.next_shapes[1, part] = newest[part]
        newest[_NOVELTY] = 0
    return distance


@step
def measure(sensor: Sensor, out: Scratch) -> None:
    recent, centre, now = sensor.recent, sensor.centre[VALUE], out.clipped
    low, high = centre - out.reach, centre + out.reach
    near = min(max((recent[0] + recent[1]) / 2, low), high)
    far = min(max((recent[3] + recent[4] + recent[5] + recent[6]) / 4, low), high)
    slow, slower = np.float64(sensor.mean_16), np.float64(sensor.mean_64)
    shape = (
        now - slower / 2, 2 * (now - near), 1.5 * (near - far), far - slow, slow - slower,
        4.0 * sensor.activity_8,
    )  # fmt: skip
    distance = novelty(sensor, shape, max(sensor.spread[VALUE], out.resolution))
    sensor.novelty += (distance - sensor.novelty) / 12
    out.least[SHAPE] = out.least[SHAPES] = out.resolution / 2
    if sensor.followed > 48:
        out.value[SHAPE], out.value[SHAPES] = distance, sensor.novelty
