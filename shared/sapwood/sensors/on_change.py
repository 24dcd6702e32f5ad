"""Sensors that report only when their value changes. A quiet one is dead only if its source is.

Some formats say that their sensors do so, and their source is then all such sensors. Others show
it, and their source is their group.
"""

import numpy as np

from sapwood.arrays import Array, Flags, Floats, Ints
from sapwood.sensors.arrivals import CONTEXT, NEVER
from sapwood.sensors.registry import GROUP_HASH
from sapwood.sensors.table import SensorTable

UNEVEN = 4.0  # times the shortest gap, that the longest must be
DEADBAND = 0.49  # of the usual step, that the smallest must be


def shows_it(context: Floats) -> Flags:
    """By rows of CONTEXT times and values, in order: uneven gaps, and no step that is small."""
    gaps, steps = np.diff(context[..., 0]), np.abs(np.diff(context[..., 1]))
    is_uneven = np.median(gaps, axis=1) > 1.5 * gaps.min(axis=1)
    is_uneven &= gaps.max(axis=1) > UNEVEN * gaps.min(axis=1)
    return is_uneven & (steps.min(axis=1) > DEADBAND * np.median(steps, axis=1))


def _shown(logs: Array) -> Flags:
    order = (logs["count"][:, None] + np.arange(CONTEXT)) % CONTEXT
    context = np.take_along_axis(logs["context"], order[..., None], axis=1)
    return (logs["count"] >= CONTEXT) & shows_it(context)


def source_due(table: SensorTable, slots: Ints, heard: Ints, waits: Ints) -> Ints:
    """When each of these sensors' source falls silent, or 0 if it does not report on change.

    `heard` and `waits` are by slot. A source is allowed the wait of its most talkative sensor.
    """
    logs, due = table.arrivals.take(slots), np.zeros(len(slots), np.int64)
    is_declared = logs["is_on_change"] > 0
    if not (is_chosen := is_declared | _shown(logs)).any():
        return due
    count = table.registry.slots
    sources = table.registry.entries["hashes"][:count, GROUP_HASH] * (
        table.arrivals["is_on_change"][:count] == 0
    )
    _, which, sizes = np.unique(sources, return_inverse=True, return_counts=True)
    latest, least = np.zeros(len(sizes), np.int64), np.full(len(sizes), NEVER // 2)
    np.maximum.at(latest, which, heard[:count])
    np.minimum.at(least, which, np.where(waits[:count] > 0, waits[:count], NEVER // 2))
    own = which[slots]
    due[is_chosen] = (latest + least)[own[is_chosen]]
    # Alone, one that says so may be quiet for ever. One that only looks so is not trusted.
    due[is_chosen & (sizes[own] == 1)] = 0
    due[is_declared & (sizes[own] == 1)] = NEVER
    return due


def members(table: SensorTable, dead: dict[str, int]) -> tuple[Ints, Ints]:
    """The sensors of devices that are dead, or whose node is, and when each died."""
    slots = np.flatnonzero(table.arrivals["is_on_change"])
    _, firsts, which = np.unique(
        table.registry.entries["hashes"][slots, GROUP_HASH], return_index=True, return_inverse=True
    )
    names = [each.group for each in table.registry.names_of(slots[firsts])]
    nodes = ["/".join(each.split("/")[:2]) for each in names]
    died = np.full(len(table.arrivals), -1)
    died[slots] = np.array(
        [max(dead.get(a, -1), dead.get(b, -1)) for a, b in zip(names, nodes, strict=True)], np.int64
    )[which]
    own = table.find(list(dead))
    died[own[own >= 0]] = np.array(list(dead.values()), np.int64)[own >= 0]
    is_last = (table.sensors["last_ts"][slots] <= died[slots]) | (
        table.arrivals["heard"][slots] <= died[slots]
    )
    slots = slots[(died[slots] >= 0) & is_last]
    return slots, died[slots]
