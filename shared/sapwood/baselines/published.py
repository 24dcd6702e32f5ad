"""The baselines that are in force."""

from collections.abc import Iterable

import numpy as np

from sapwood.baselines.baseline import Baseline
from sapwood.baselines.classes import Members
from sapwood.sensors.registry import Registry


class Baselines:
    """Immutable, so that several engines can share it.

    `members` has the class of each machine that is in one, and its sensors by their names in the
    class. A machine's own baseline outranks its class's.
    """

    def __init__(self, baselines: Iterable[Baseline] = (), members: Members | None = None) -> None:
        self.published, self.members = {each.id: each for each in baselines}, members or {}
        self.classes = {each.group: each for each in self.published.values() if each.is_class}
        self.by_group = {
            group: self.classes[name].for_member(group, sensors)
            for group, (name, sensors) in self.members.items()
            if name in self.classes
        } | {each.group: each for each in self.published.values() if not each.is_class}
        self._all = list(self.by_group.values())
        self._hashes = np.concatenate(
            [np.zeros(0, np.uint64), *(each.hashes for each in self._all)]
        )
        self._owners = np.repeat(
            np.arange(len(self._all)), [len(each.hashes) for each in self._all]
        )

    def with_version(self, baseline: Baseline) -> "Baselines":
        return Baselines([*self.published.values(), baseline], self.members)

    def known_to(self, registry: Registry) -> list[Baseline]:
        """Those of which the registry has a sensor."""
        owners = np.unique(self._owners[registry.find(self._hashes) >= 0])
        return [self._all[at] for at in owners.tolist()]

    def of_sensor(self, sensor: str) -> Baseline | None:
        return next((each for each in self._all if sensor in each.declared.sensors), None)
