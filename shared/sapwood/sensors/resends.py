"""What a sensor remembers in order to know a reading that it has had before."""

import numpy as np

from sapwood import rng
from sapwood.jit import step
from sapwood.sensors.record import FAULTS, MARKS, PRINTS, Sensor

MARK_EVERY = 64  # readings
NEW, JOINS, KNOWN = range(3)


@step
def fingerprint(stamp: int, value: float) -> int:
    bits = np.float64(value + 0.0).view(np.uint64) ^ rng.mix(np.uint64(stamp))
    return int(np.int64(rng.mix(bits) >> np.uint64(33))) | 1  # Never the 0 of an empty place.


@step
def is_recent(sensor: Sensor, digest: int) -> bool:
    found = False
    for at in range(PRINTS):
        found |= sensor.prints[at] == digest
    return found


@step
def is_latest(sensor: Sensor, digest: int) -> bool:
    return bool(sensor.prints[(sensor.next_print + PRINTS - 1) % PRINTS] == digest)


@step
def note(sensor: Sensor, digest: int) -> None:
    at = sensor.next_print % PRINTS
    sensor.prints[at], sensor.next_print = digest, at + 1


@step
def mark(sensor: Sensor, digest: int) -> None:
    """Call it once a reading has been counted."""
    if sensor.readings == 1:
        sensor.marks[MARKS] = digest
    elif sensor.readings % MARK_EVERY == 0:
        sensor.marks[sensor.readings // MARK_EVERY % MARKS] = digest
        sensor.marked = min(sensor.marked + 1, MARKS)


@step
def is_marked(sensor: Sensor, digest: int) -> bool:
    found = False
    for at in range(MARKS + 1):
        found |= sensor.marks[at] == digest
    return found


@step
def horizon(sensor: Sensor) -> float:
    """The seconds over which any MARK_EVERY resent readings in a row would be recognised."""
    return float((sensor.marked + 1) * MARK_EVERY * sensor.period / (1 + sensor.usual_burst))


@step
def is_known_fault(sensor: Sensor, stamp: int, value: float) -> bool:
    times, values, rounded = sensor.fault_times, sensor.fault_values, np.float32(value)
    for at in range(FAULTS):
        if times[at, 0] <= stamp <= times[at, 1] and values[at, 0] <= rounded <= values[at, 1]:
            return True
    return False


@step
def note_fault(sensor: Sensor, stamp: int, value: float, reach: float) -> int:
    """Remember a gross reading. It is KNOWN if a fault covers it, and JOINS one within `reach`
    seconds."""
    times, values, rounded = sensor.fault_times, sensor.fault_values, np.float32(value)
    if is_known_fault(sensor, stamp, value):
        return KNOWN
    for at in range(FAULTS):
        if times[at, 1] and times[at, 0] - reach * 1e6 <= stamp <= times[at, 1] + reach * 1e6:
            times[at, 0], times[at, 1] = min(times[at, 0], stamp), max(times[at, 1], stamp)
            values[at, 0], values[at, 1] = min(values[at, 0], rounded), max(values[at, 1], rounded)
            return JOINS
    for at in range(FAULTS - 1, 0, -1):
        for end in range(2):
            times[at, end], values[at, end] = times[at - 1, end], values[at - 1, end]
    times[0, 0] = times[0, 1] = stamp
    values[0, 0] = values[0, 1] = rounded
    return NEW


@step
def is_fault_time(sensor: Sensor, stamp: int) -> bool:
    found = False
    for at in range(FAULTS):
        found |= sensor.fault_times[at, 0] <= stamp <= sensor.fault_times[at, 1]
    return found
