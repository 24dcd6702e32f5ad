"""Which of an engine's machines are members of a class, as its sensors come and go."""

import numpy as np

from sapwood.arrays import Array, grown
from sapwood.baselines.baseline import Assignment
from sapwood.baselines.published import Baselines
from sapwood.sensors.registry import GROUP_HASH, SENSOR_HASH, Registry, name_hashes


def machine_hashes(registry: Registry) -> Array:
    """By slot, and 0 for a free one. A sensor without a group is a machine by itself."""
    entries = registry.entries[: registry.slots]
    hashes, has_group = entries["hashes"], entries["lengths"][:, GROUP_HASH] > 0
    return np.where(has_group, hashes[:, GROUP_HASH], hashes[:, SENSOR_HASH])


class Membership:
    """Only the machines whose sensors have changed are looked up in the catalog again."""

    def __init__(self, registry: Registry) -> None:
        self._registry, self._baselines = registry, Baselines()
        self._members: dict[int, Assignment] = {}  # by the machine's hash
        self._seen = np.zeros((0, 2), np.uint64)  # each slot's sensor and machine

    def under(self, baselines: Baselines) -> list[Assignment]:
        if not baselines.has_members_like(self._baselines):
            self._members, self._seen = {}, self._seen[:0].copy()
        self._baselines = baselines
        if baselines.classes:
            self._follow_sensors()
        return list(self._members.values())

    def _follow_sensors(self) -> None:
        registry, machines = self._registry, machine_hashes(self._registry)
        now = np.column_stack([registry.entries["hashes"][: len(machines), SENSOR_HASH], machines])
        before, self._seen = grown(self._seen, len(now))[: len(now)], now
        is_changed = (now != before).any(axis=1)
        touched = np.union1d(before[is_changed, 1], machines[is_changed])
        for machine in touched.tolist():
            self._members.pop(machine, None)
        sensors = registry.names_of(np.flatnonzero(np.isin(machines, touched) & (machines != 0)))
        found = self._baselines.members_among(sensors)
        self._members |= zip(name_hashes(each.group for each in found).tolist(), found, strict=True)
