"""Sensors that report only when their value changes. A quiet one is dead only if its source is.

Some formats say that their sensors do so, and their source is then all such sensors. Others show
it, and their source is their group. One source may hide the end of another, and a sensor may be
alone, so a group or a sensor without one is also dead once it is far quieter than it ever was.
"""

import numpy as np

from sapwood.arrays import Array, Flags, Floats, Ints
from sapwood.messages.times import SECOND
from sapwood.sensors import arrivals, clock
from sapwood.sensors.arrivals import CONTEXT, NEVER
from sapwood.sensors.registry import GROUP_HASH, SENSOR_HASH
from sapwood.sensors.resolved import Resolved
from sapwood.sensors.table import SensorTable

UNEVEN = 4.0  # times the shortest gap, that the longest must be
DEADBAND = 0.49  # of the usual step, that the smallest must be
QUIET_MARGIN = 5  # times its longest gap, so that after a night of 13 hours a weekend is allowed
DAY = 86_400 * SECOND


def shows_it(context: Floats) -> Flags:
    """By rows of CONTEXT times and values, in order: uneven gaps, and no step that is small."""
    gaps, steps = np.diff(context[..., 0]), np.abs(np.diff(context[..., 1]))
    is_uneven = np.median(gaps, axis=1) > 1.5 * gaps.min(axis=1)
    is_uneven &= gaps.max(axis=1) > UNEVEN * gaps.min(axis=1)
    return is_uneven & (steps.min(axis=1) > DEADBAND * np.median(steps, axis=1))


def _shown(logs: Array) -> Flags:
    order = (logs["count"][:, None] + np.arange(CONTEXT)) % CONTEXT
    context = np.take_along_axis(logs["context"], order[..., None], axis=1)
    return shows_it(context)


def is_on_change(table: SensorTable, slots: Ints) -> Flags:
    """Which of these sensors say or show that they report on change."""
    found = table.arrivals["is_on_change"][slots] > 0
    may_show = ~found & (table.arrivals["count"][slots] >= CONTEXT)
    found[may_show] = _shown(table.arrivals.take(slots[may_show]))
    return found


def _quiet_waits(longest: Floats, since: Ints, last: Ints) -> Ints:
    is_new = (since == 0) | (last - since < DAY)
    return np.maximum((QUIET_MARGIN * SECOND * longest).astype(np.int64), is_new * DAY)


def wait_before(table: SensorTable, readings: Resolved, outcomes: Array, row: int, gap: int) -> int:
    """The quiet that was allowed before a row of a batch whose arrival is not yet noted.

    NEVER if its `gap` was shorter, or if its sensor's group may have reported meanwhile.
    """
    slots = readings.slots[row : row + 1]
    log = table.arrivals[slots]
    earlier = (readings.slots[:row] == slots[0]) & clock.is_scored(outcomes[:row])
    arrivals.note_gaps(log, readings.times[:row][earlier])
    last = readings.times[row : row + 1] - gap
    [wait] = _quiet_waits(log["longest_gap"], log["gaps_since"], last).tolist()
    return int(wait) if wait < gap and is_alone(table, slots)[0] else NEVER


def quiet_waits(table: SensorTable, slots: Ints) -> Ints:
    """How long each may be quiet by its own past. One that has not shown a night gets a day."""
    longest, since = (table.arrivals[name][slots] for name in ("longest_gap", "gaps_since"))
    return _quiet_waits(longest, since, table.sensors["last_ts"][slots])


def _groups(table: SensorTable) -> Array:
    """A hash for each slot's group. A sensor without a group is its own."""
    entries = table.registry.entries[: table.registry.slots]
    hashes = entries["hashes"]
    return np.where(entries["lengths"][:, 2] > 0, hashes[:, GROUP_HASH], ~hashes[:, SENSOR_HASH])


def is_alone(table: SensorTable, slots: Ints) -> Flags:
    """Which of these sensors share a group with no other."""
    if not len(slots):
        return np.zeros(0, bool)
    _, which, sizes = np.unique(_groups(table), return_inverse=True, return_counts=True)
    return sizes[which[slots]] == 1


def _due_together(keys: Array, slots: Ints, heard: Ints, waits: Ints) -> tuple[Ints, Flags]:
    """When all sensors with the same key as each of these fall silent, and whether it is alone.

    They are allowed the wait of the most talkative. A wait of 0 is unknown.
    """
    _, which, sizes = np.unique(keys, return_inverse=True, return_counts=True)
    latest, least = np.zeros(len(sizes), np.int64), np.full(len(sizes), NEVER // 2)
    np.maximum.at(latest, which, heard)
    np.minimum.at(least, which, np.where(waits > 0, waits, NEVER // 2))
    return (latest + least)[which[slots]], sizes[which[slots]] == 1


def source_due(table: SensorTable, slots: Ints, heard: Ints, waits: Ints) -> Ints:
    """When each of these sensors falls silent, or 0 if it does not report on change.

    `heard` and `waits` are by slot.
    """
    due, is_chosen = np.zeros(len(slots), np.int64), is_on_change(table, slots)
    if not len(slots := slots[is_chosen]):
        return due
    count = table.registry.slots
    heard, waits = heard[:count], waits[:count].copy()
    is_declared = table.arrivals["is_on_change"][:count] > 0
    sources = table.registry.entries["hashes"][:count, GROUP_HASH] * ~is_declared
    by_source, is_only = _due_together(sources, slots, heard, waits)
    # With no other in its source, one that only looks so is given its ordinary wait.
    by_source[is_only] = np.where(is_declared[slots[is_only]], NEVER, 0)
    changing = np.append(np.flatnonzero(is_declared & (waits > 0)), slots)
    waits[changing] = np.maximum(waits[changing], quiet_waits(table, changing))
    by_group, _ = _due_together(_groups(table), slots, heard, waits)
    due[is_chosen] = np.minimum(by_source, by_group)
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
