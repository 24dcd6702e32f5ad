"""How far each signal has gone lately. Readings count only a block or two after they came."""

from sapwood.features import limits
from sapwood.features.scratch import Scratch
from sapwood.features.statistics import NO_PEAK
from sapwood.jit import step
from sapwood.lanes import (
    larger,
    load,
    smaller,
    store,
    where,
)
from sapwood.sensors.record import Sensor

BLOCK = 16  # readings
FADING = 0.04  # of the way to a block's own extreme
MOST_RECORDS = 4.0  # One wild value must not blind a sensor for long.


@step
def start(sensor: Sensor) -> None:
    """A sensor from a release without these starts from its peaks."""
    for side in range(2):
        store(sensor.block_most[side], NO_PEAK)
        store(sensor.held_most[side], NO_PEAK)
        third = where(load(sensor.seen) > 0, load(sensor.peaks[side, 2]), NO_PEAK)
        store(sensor.lately_most[side], third)


@step
def learn(sensor: Sensor, scratch: Scratch) -> None:
    value = load(scratch.value)
    # Without the `+ 0` these are compiled to masked stores, which are slow.
    store(sensor.block_most[0], larger(value, load(sensor.block_most[0])) + 0)
    store(sensor.block_most[1], larger(0 - value, load(sensor.block_most[1])) + 0)
    sensor.followed += 1
    if sensor.followed % (BLOCK if sensor.followed > 96 else BLOCK // 4):
        return
    for side in range(2):
        centre = load(sensor.centre) * (1 - 2 * side)
        ceiling = centre + MOST_RECORDS * limits.records(sensor, side, load(scratch.least))
        held, lately = (
            smaller(load(sensor.held_most[side]), ceiling),
            load(sensor.lately_most[side]),
        )
        faded = where(held > NO_PEAK, lately + FADING * (larger(held, centre) - lately), lately)
        store(sensor.lately_most[side], where(held > lately, held, faded))
        store(sensor.held_most[side], load(sensor.block_most[side]))
        store(sensor.block_most[side], NO_PEAK)
