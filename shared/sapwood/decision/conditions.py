"""A rule's `when`: what the other sensor last read, in the order in which readings arrived."""

import math

import numpy as np

from sapwood.arrays import Array
from sapwood.features.observed import LARGEST_VALUE, Detail
from sapwood.jit import step
from sapwood.messages.times import SECOND
from sapwood.records import F4, F8, I8, U1, U8, layout
from sapwood.sensors.arrivals import CONTEXT
from sapwood.sensors.registry import GROUP_HASH
from sapwood.sensors.table import SensorTable

# Why a rule could not be checked.
CAUSES = ("unknown", "silent", "other_group", "too_many")
UNKNOWN, SILENT, OTHER_GROUP, TOO_MANY, CHECKED = range(len(CAUSES) + 1)


class Latest:
    """The last reading of a sensor that a `when` names."""

    sensor: U8
    group: U8
    ts: I8
    value: F8
    wait: F4  # seconds for which it stands
    is_known: U1


LATEST = layout(Latest)


def latest_of(table: SensorTable, sensors: Array) -> Array:
    """For the sorted hashes of names, before a batch's arrival is noted."""
    latest = np.zeros(len(sensors), LATEST)
    latest["sensor"], slots = sensors, table.registry.find(sensors)
    if len(rows := np.flatnonzero(slots >= 0)):
        logs = table.arrivals[slots[rows]]
        last = logs["context"][np.arange(len(rows)), (logs["count"] - 1) % CONTEXT]
        latest["group"][rows] = table.registry.entries["hashes"][slots[rows], GROUP_HASH]
        latest["ts"][rows], latest["value"][rows] = last.T
        latest["wait"][rows], latest["is_known"][rows] = logs["usual_wait"], logs["count"] > 0
    return latest


@step
def note(latest: Latest, ts: int, detail: Detail) -> None:
    latest.ts, latest.value, latest.wait, latest.is_known = ts, detail.value, detail.next_wait, True


@step
def check(latest: Latest, group: np.uint64, ts: int, detail: Detail, least_wait: int) -> int:
    """Whether the other sensor's reading stands at `ts`: CHECKED, or the cause."""
    if not latest.is_known:
        return UNKNOWN
    if latest.group != group:
        return OTHER_GROUP
    # Until the other's own gaps are known, it is allowed those of the sensor that asks.
    wait = latest.wait if 0 < latest.wait < math.inf else detail.wait
    is_stale = abs(ts - latest.ts) > max(wait * SECOND, least_wait)
    return SILENT if is_stale or abs(latest.value) > LARGEST_VALUE else CHECKED
