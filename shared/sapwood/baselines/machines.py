"""The baselines of one engine's sensors, as a detector."""

import numpy as np

from sapwood.arrays import Flags, Ints
from sapwood.baselines.published import Baselines
from sapwood.baselines.stored_state import MachineState
from sapwood.baselines.table import MachineTable
from sapwood.baselines.watching import Feed
from sapwood.decision.decider import Decisions
from sapwood.sensors import clock
from sapwood.sensors.registry import Registry

STANDINGS = ("healthy", "unhealthy", "abstaining")


class MachineWatch:
    """`stored` holds restored states, by group, until their baselines are taken up. `removed`
    collects the groups whose state is no longer wanted."""

    def __init__(self, registry: Registry) -> None:
        self.table, self.baselines = MachineTable(), Baselines()
        self.stored: dict[str, MachineState] = {}
        self.removed: list[str] = []
        self._registry, self._of_slot = registry, np.zeros(0, np.int32)
        self._slots = np.zeros(0, np.int64)  # by member
        self._refreshed: tuple[object, object] = None, None

    def refresh(self) -> bool:
        """Follow changes of the baselines and of the sensors. Gives whether there were any."""
        table, registry = self.table, self._registry
        seen = self.baselines, registry.revision if self.baselines.by_group else None
        if self._refreshed == seen:
            return False
        self._refreshed = seen
        wanted = {each.group: each for each in self.baselines.known_to(registry)}
        for group in table.numbers.keys() - wanted.keys():
            table.remove(group)
            self.removed.append(group)
        for group, baseline in wanted.items():
            if group not in table.numbers or table.baseline(table.numbers[group]) is not baseline:
                table.put(baseline, self.stored.pop(group, None))
        self.removed += self.stored
        self.stored, self._of_slot = {}, np.full(registry.slots, -1, np.int32)
        members, self._slots = table.arrays.members, registry.find(table.arrays.members["sensor"])
        known = np.flatnonzero(table.in_use() & (self._slots >= 0))
        self._of_slot[self._slots[known]] = known
        for name in (
            "ts",
            "arrived",
            "awaits_row",
            "is_out",
            "is_in_mode",
        ):  # of sensors that have been retired
            members[name][self._slots < 0] = 0
        machines = table.arrays.machines
        leaders = table.arrays.places["members"][:, 0] + machines["leader"] - 1
        for number in np.flatnonzero(machines["leader"]).tolist():
            if self._slots[leaders[number]] < 0:
                machines["leader"][number] = members["is_in_mode"][table.span(number)] = 0
        return True

    def judges(self, slots: Ints) -> Flags:
        """Which of these sensors a baseline has."""
        members = np.append(self._of_slot, -1)[np.minimum(slots, len(self._of_slot))]
        return np.asarray(members >= 0)

    def judge(self, decisions: Decisions) -> Decisions:
        """With one more decision for each sensor in each row that the batch completes."""
        self.refresh()
        if not self.table.numbers:
            return decisions
        slots, times, values, _ = decisions.observed.readings
        is_next = clock.is_scored(decisions.observed.outcomes)
        feed = Feed(np.where(is_next, self._of_slot[slots], np.int32(-1)), times, values)
        rows, found = self.table.watch(feed, decisions.rows)
        firsts = self.table.arrays.places["members"][found["machine"], 0]
        slots = np.append(slots, self._slots[firsts + found["member"]])
        return decisions._replace(rows=rows, slots=slots, findings=found)

    def standings(self, is_silent: Flags) -> tuple[Ints, float]:
        """How many machines have each of STANDINGS, and the worst health. One whose sensors, by
        slot, are all silent makes no rows, and is not called healthy."""
        arrays, slots = self.table.arrays, np.flatnonzero(self._of_slot >= 0)
        owners = arrays.owners[self._of_slot[slots]]
        heard = np.bincount(owners, ~is_silent[slots], len(arrays.machines))
        numbers = list(self.table.numbers.values())
        machines = arrays.machines[numbers]
        health = np.where(heard[numbers] > 0, machines["health"], np.nan)
        standing = np.where(machines["out_since"] != 0, 1, 2 * np.isnan(health))
        return np.bincount(standing, minlength=len(STANDINGS)), float(np.nanmax([0, *health]))
