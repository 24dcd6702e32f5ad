"""The baselines that are in force, and which machines each judges."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property

import numpy as np

from sapwood.baselines.baseline import Assignment, Baseline
from sapwood.baselines.classes import class_in, sensors_by_machine
from sapwood.sensors.catalog import Catalog
from sapwood.sensors.registry import Registry

Sensors = Sequence[tuple[str, str, str]]  # each with its kind and group


class Baselines:
    """Immutable, so that several engines can share it.

    A machine is judged by its own baseline, or else by the class that the `catalog` gives it, or
    else by a class that was fitted on it. `sensors` are those whose machines `by_group` has.
    """

    def __init__(
        self, baselines: Iterable[Baseline] = (), catalog: Catalog | None = None,
        sensors: Sensors = (),
    ) -> None:  # fmt: skip
        self.published = {each.id: each for each in baselines}
        self.catalog, self._sensors = catalog or Catalog(), sensors
        self.classes = {each.group: each for each in self.published.values() if each.is_class}
        self.own = {each.group: each for each in self.published.values() if not each.is_class}
        self._fitted_on = {
            group: name
            for name, each in sorted(self.classes.items())
            for group in each.declared.members
        }
        self._all = [each.assignment for each in self.own.values()]
        hashes = [each.hashes for each in self.own.values()]
        self._hashes = np.concatenate([np.zeros(0, np.uint64), *hashes])
        self._owners = np.repeat(np.arange(len(hashes)), list(map(len, hashes)))

    def with_version(self, baseline: Baseline) -> "Baselines":
        return Baselines([*self.published.values(), baseline], self.catalog, self._sensors)

    def known_to(self, registry: Registry) -> list[Assignment]:
        """The machines' own baselines of which the registry has a sensor."""
        owners = np.unique(self._owners[registry.find(self._hashes) >= 0])
        return [self._all[at] for at in owners.tolist()]

    def has_members_like(self, other: "Baselines") -> bool:
        """Whether both put every machine in the same version of the same class."""
        if self.classes != other.classes:
            return False
        is_same = self.catalog.memberships == other.catalog.memberships
        return not self.classes or (is_same and self.own.keys() == other.own.keys())

    def members_among(self, sensors: Sensors) -> list[Assignment]:
        found = []
        for group, own in sensors_by_machine(sensors).items() if self.classes else ():
            name = class_in(self.catalog, group, own.values()) or self._fitted_on.get(group)
            if name in self.classes and group not in self.own:
                found.append(self.classes[name].assigned_to(group, own))
        return found

    @cached_property
    def by_group(self) -> Mapping[str, Baseline]:
        members = self.members_among(self._sensors)
        return {each.group: each.baseline for each in members} | self.own

    @cached_property
    def _by_sensor(self) -> dict[str, Baseline]:
        return {name: each for each in self.by_group.values() for name in each.declared.sensors}

    def of_sensor(self, sensor: str) -> Baseline | None:
        return self._by_sensor.get(sensor)
