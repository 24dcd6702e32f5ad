"""The baselines of one engine's sensors, as a detector."""

from collections.abc import Container, Iterable, Iterator

import numpy as np

from sapwood.arrays import Flags, Ints
from sapwood.baselines.logged import LoggedEvent
from sapwood.baselines.membership import Membership
from sapwood.baselines.outlook import Known
from sapwood.baselines.published import Baselines
from sapwood.baselines.standing import SILENT, SPREAD, standing
from sapwood.baselines.stored_state import MachineState
from sapwood.baselines.table import MachineTable
from sapwood.baselines.watching import Feed
from sapwood.decision.decider import Decisions
from sapwood.sensors import clock
from sapwood.sensors.registry import Registry


class MachineWatch:
    """`stored` holds restored states, by group, until their baselines are taken up. `removed`
    collects the groups whose state is no longer wanted."""

    def __init__(self, registry: Registry) -> None:
        self.table, self.baselines = MachineTable(), Baselines()
        self.stored: dict[str, MachineState] = {}
        self.removed: list[str] = []
        self._registry, self._of_slot = registry, np.zeros(0, np.int32)
        self._slots = np.zeros(0, np.int64)  # by member
        self._membership = Membership(registry)
        self._refreshed: tuple[object, object] = None, None

    def refresh(self) -> bool:
        """Follow changes of the baselines and of the sensors. Gives whether there were any."""
        table, registry = self.table, self._registry
        seen = self.baselines, registry.revision if self.baselines.published else None
        if self._refreshed == seen:
            return False
        self._refreshed = seen
        members = self._membership.under(self.baselines)
        wanted = {each.group: each for each in (*members, *self.baselines.known_to(registry))}
        for group in table.numbers.keys() - wanted.keys():
            table.remove(group)
            self.removed.append(group)
        for group, own in wanted.items():
            if group not in table.numbers or table.assignment(table.numbers[group]) != own:
                table.put(own.baseline, self.stored.pop(group, None))
        self.removed += self.stored
        self.stored, self._of_slot = {}, np.full(registry.slots, -1, np.int32)
        self._slots = registry.find(table.arrays.members["sensor"])
        known = np.flatnonzero(table.in_use() & (self._slots >= 0))
        self._of_slot[self._slots[known]] = known
        self._forget(table.in_use() & (self._slots < 0))
        return True

    def retire(self, is_retired: Flags) -> None:
        """By slot. Such a sensor keeps its slot for a while, but is no part of its machine."""
        self.refresh()
        if self.table.numbers:
            is_gone = is_retired[self._slots] | (self._slots < 0)
            self._forget(self.table.in_use() & is_gone)

    def _forget(self, is_gone: Flags) -> None:
        """By member. Their faults must not keep their machines unhealthy."""
        arrays = self.table.arrays
        is_gone = is_gone & ((arrays.members["ts"] != 0) | (arrays.members["arrived"] != 0))
        for name in ("ts", "arrived", "awaits_row", "is_out", "is_in_mode", "health"):
            arrays.members[name][is_gone] = 0
        for number in np.unique(arrays.owners[is_gone]).tolist():
            machine, members = arrays.machines[number], arrays.members[self.table.span(number)]
            if machine["leader"] and not members["is_in_mode"][machine["leader"] - 1]:
                machine["leader"] = members["is_in_mode"] = 0
            machine["out_since"] *= members["is_out"].any()
            machine["health"] = np.minimum(machine["health"], members["health"].max())
            arrays.changed[number] = True

    def member(self, slot: int) -> tuple[int, int, Ints]:
        """Of a sensor that it `judges`: its machine, its place in that, and all members' slots."""
        span = self.table.span(number := int(self.table.arrays.owners[self._of_slot[slot]]))
        return number, int(self._of_slot[slot]) - span.start, self._slots[span]

    def renew(self, event: LoggedEvent, mended: Ints) -> None:
        """`mended` are the slots whose incidents it has ended."""
        self.refresh()
        if (number := self.table.numbers.get(event.group)) is None:
            return
        span, names = self.table.span(number), self.table.baseline(number).declared.sensors
        which = (np.array(names) == event.sensor) | (not event.sensor)
        self.table.renew(number, which, event.ts, not event.sensor)
        machine, members = self.table.arrays.machines[number], self.table.arrays.members[span]
        members["is_out"][np.isin(self._slots[span], mended)] = False
        if machine["leader"] and not members["is_out"][machine["leader"] - 1]:
            machine["leader"] = members["is_in_mode"] = 0
        machine["out_since"] *= members["is_out"].any()

    def judges(self, slots: Ints) -> Flags:
        """Which of these sensors a baseline has."""
        found, is_known = np.zeros(len(slots), bool), slots < len(self._of_slot)
        found[is_known] = self._of_slot[slots[is_known]] >= 0
        return found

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

    def known(
        self, groups: Iterable[str], now: int, is_silent: Flags, keyed_by_sensor: Container[str]
    ) -> Iterator[Known]:
        """Each with the trace of its latest rows. `is_silent` is by slot. A group that is
        `keyed_by_sensor` is spread over partitions unless all its sensors are here."""
        for group in groups:
            slots = self._slots[self.table.span(number := self.table.numbers[group])]
            cause = SILENT if is_silent[slots[slots >= 0]].all() else ""
            cause = SPREAD if group in keyed_by_sensor and (slots < 0).any() else cause
            state, baseline = self.table.state(number), self.table.baseline(number)
            yield Known(baseline, standing(state, baseline, now, cause), state, state.recent)
