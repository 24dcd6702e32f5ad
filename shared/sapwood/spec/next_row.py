"""Trying a sensor's next reading in the next row of its machine."""

import numpy as np

from sapwood.arrays import Array, Floats, Ints
from sapwood.baselines.columns import METER
from sapwood.baselines.judging import TRACED
from sapwood.baselines.machines import MachineWatch
from sapwood.baselines.signals import SIGNALS
from sapwood.baselines.state import RECENT
from sapwood.baselines.table import MachineTable
from sapwood.baselines.watching import Feed
from sapwood.decision.policy import DECISION

_SCORES = ["detector", "plain", "gross", "habit", "at_least", "score"]
_LIMITS = [len(SIGNALS) + TRACED.index(each) for each in ("level", "alerts_below", "alerts_above")]


class NextRow:
    """Works on a copy of the machine. Its other sensors, which have the `slots`, are taken to
    report their last `values` again at `ts`, and a meter its last rise."""

    def __init__(self, machines: MachineWatch, slot: int, ts: int) -> None:
        number, self._own, self._slots = machines.member(slot)
        self.baseline, self._table = machines.table.baseline(number), MachineTable()
        self._table.put(self.baseline, machines.table.state(number))
        [machine], members = self._table.state(0)[2:4]
        gauges, period = self.baseline.gauges, self.baseline.declared.period
        self.ts = max(ts, int(machine["judged_ts"]) + period)
        is_heard = machine["judged_ts"] - members["arrived"] <= gauges["wait"]
        is_due = is_heard & (members["arrived"] < self.ts - period // 2)
        is_due[self._own] = False
        members["is_given_up"], machine["points"] = ~is_heard, 0
        rises = np.nan_to_num(members["level"]) * (self.ts - members["ts"]) / period
        values = members["value"] + rises * (gauges["type"] == METER)
        # One that has been changing must not seem to have frozen.
        values = np.where(members["run"] == 0, values + 1e-6 * gauges["resolution"], values)
        self._others = np.flatnonzero(is_due)
        self.slots, self.values = self._slots[is_due], values[is_due]
        arrays = self._table.arrays
        self._start = arrays.machines, arrays.members, arrays.queue

    def _judge(self, value: float, decisions: Array) -> tuple[Array, Array]:
        """`decisions` are on the others' readings, and then on its own."""
        machines, members, queue = (each.copy() for each in self._start)
        table, period = self._table, self.baseline.declared.period
        table.arrays = table.arrays._replace(machines=machines, members=members, queue=queue)
        places = np.append(self._others, self._own).astype(np.int32)
        feed = Feed(places, np.full(len(places), self.ts), np.append(self.values, value))
        rows, found = table.watch(feed, decisions)
        if machines["judged_ts"][0] < self.ts - period // 2:  # Only a later reading ends the row.
            later = Feed(places[-1:], np.array([self.ts + period]), np.array([value]))
            more, also = table.watch(later, np.zeros(1, DECISION))
            rows, found = np.append(rows, more[1:]), np.append(found, also)
        return rows[len(self._others) :], found

    def decide(self, values: Floats, own: Array, others: Array) -> tuple[Array, Ints, Ints]:
        """From the decisions on its `own` readings and the `others`'. Gives the former followed by
        the findings that could alert, and for each its sensor's slot and its place in `values`."""
        decisions, own = np.append(others, own[:1]), own.copy()
        for name in _SCORES:  # The others' readings are made up, so only their rules count.
            decisions[name] = 0
        parts, members, tried = [own], [np.full(len(own), self._own)], [np.arange(len(own))]
        for at, value in enumerate(values.tolist()):
            decisions[-1] = own[at]
            rows, found = self._judge(value, decisions.copy())
            own[at], rows = rows[0], rows[1:]
            is_kept = (found["member"] == self._own) | (rows["score"] > 1)
            is_kept &= np.abs(rows["ts"] - self.ts) <= self.baseline.declared.period // 2
            parts.append(rows[is_kept])
            members.append(found["member"][is_kept])
            tried.append(np.full(is_kept.sum(), at))
        rows = np.concatenate([each.view(np.uint8) for each in parts]).view(DECISION)
        return rows, self._slots[np.concatenate(members)], np.concatenate(tried)

    def limits(self, value: float) -> tuple[float, float] | None:
        """The values inside its limits for one row, by a trial of any. None if it is not judged."""
        table, room = self._table, self._table.room
        trace = np.full((RECENT, len(self._slots), len(SIGNALS) + len(TRACED)), np.nan)
        table.room = room._replace(trace=trace)
        self._judge(value, np.zeros(len(self._others) + 1, DECISION))
        table.room, [machine] = room, table.state(0).machine
        row = np.abs(machine["times"][: max(machine["points"], 1)] - self.ts).argmin()
        level, low, high = trace[row, self._own, _LIMITS].tolist()
        return None if np.isnan(level) else (low + value - level, high + value - level)
