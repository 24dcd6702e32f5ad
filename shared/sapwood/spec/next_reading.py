"""Which values of a sensor's next reading would alert, counting every term of the decision."""

import copy
import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sapwood.arrays import Flags, Floats, Ints, Rows
from sapwood.decision.decider import Decisions
from sapwood.decision.model import Model
from sapwood.decision.rule import Rule
from sapwood.decision.rule_set import RuleSet
from sapwood.engine import Engine
from sapwood.errors import InputError
from sapwood.features import series
from sapwood.features.observed import Observed
from sapwood.incidents.records import ANOMALY, OPEN
from sapwood.incidents.tracker import IncidentTracker
from sapwood.messages.times import EARLIEST, LATEST, SECOND
from sapwood.sensors.resolved import Resolved
from sapwood.spec.next_row import NextRow

PROBES = 2000
ROW_PROBES = 250  # Under a baseline, each takes a whole row of the machine.
Range = tuple[float, float]


def timeless(rule: Rule) -> Rule:
    return replace(rule, start=EARLIEST, end=LATEST - (rule.action == "maintenance"))


@dataclass
class NextReading:
    """Tries values on copies of the sensor, one period on, with `model` or else its own.

    Its partners have read what they last did. Under a baseline, each is tried in the next `row` of
    its machine. A live sensor's is under the rules of `now`, if it is overdue by then.
    """

    engine: Engine
    sensor: str
    model: Model | None = None
    now: int = EARLIEST

    def __post_init__(self) -> None:
        self._slot = int(self.engine.table.find([self.sensor])[0])
        if self._slot < 0:
            raise InputError(f"there is no sensor {self.sensor!r}")
        self.names = self.engine.table.registry.names(self._slot)
        state = self.engine.table.sensors[self._slot]
        self.ts = int(state["last_ts"]) + max(round(float(state["period"]) * SECOND), 1)
        self.row, machines = None, self.engine.machines
        if machines.judges(np.array([self._slot]))[0]:
            self.row = NextRow(machines, self._slot, self.ts)
            self.ts = self.row.ts
        self.last_value = self.engine.table.context(self._slot)[-1][1]
        self._decider = copy.copy(self.engine.decider)
        self._decider.model = self.model
        if self.now > self.ts:
            rules = self._decider.rules.rules
            self._decider.rules = RuleSet(
                timeless(each) for each in rules if each.start <= self.now < each.end
            )
        self._tracker = IncidentTracker(
            self.engine.incidents, self._decider, self.engine.machines, False
        )
        self.neighbourhood = self._decider.neighbourhood(self.observe(np.zeros(1)), 0)
        self.judge = self._decider.judge(self.neighbourhood)
        self.judged_by = self.judge.model

    @property
    def has_open_incident(self) -> bool:
        return bool(self.engine.incidents.of(ANOMALY, self._slot)["status"] == OPEN)

    @cached_property
    def limits(self) -> Range | None:
        """Its baseline's, for one row. None if no baseline would judge it."""
        return self.row.limits(self.last_value) if self.row else None

    def observe(self, values: Floats, slots: Ints | None = None) -> Observed:
        """The values are its own, unless `slots` names other sensors."""
        count, table, related = len(values), self.engine.table, None
        if slots is None:
            slots, hashes = np.full(count, self._slot), table.registry.entries["hashes"][self._slot]
            related = self.engine.relations.tried(hashes, self.ts, values)
        readings = Resolved.timed(np.arange(count), np.full(count, self.ts), values)
        copies = table.sensors[slots], table.shapes[slots]
        observed = series.update(self.engine.feature_set, *copies, readings, related, table.zone)
        readings.slots[:] = slots
        return observed

    def scores(self, rows: Rows) -> Floats:
        """Of rows of features, each taken for a near miss of this sensor."""
        senders = self._decider.senders(self.observe(np.zeros(1)), np.zeros(len(rows), np.int64))
        return self.judge.scores(rows, senders)

    def _decide(self, values: Floats, scores_all: bool = False) -> tuple[Decisions, Ints]:
        """Also gives the place in `values` of each decision."""
        decided = self._decider.decide(self.observe(values), scores_all)
        if not (self.row and len(values)):
            return decided, np.arange(len(values))
        others = self._decider.decide(self.observe(self.row.values, self.row.slots)).rows
        rows, slots, tried = self.row.decide(values, decided.rows, others)
        return decided._replace(rows=rows, slots=slots), tried

    def next_scores(self, values: Floats) -> Floats:
        (decided, tried), scores = self._decide(values, scores_all=True), np.zeros(len(values))
        np.maximum.at(scores, tried, decided.rows["score"] * (decided.rows["awaits_row"] == 0))
        return scores

    def alerts(self, values: Floats) -> Flags:
        decided, tried = self._decide(values)
        return np.isin(np.arange(len(values)), tried[self._tracker.would_alert(decided)])

    @cached_property
    def span(self) -> Range:
        """Values worth plotting: the expected range, and as much again on each side."""
        if self.limits and self.limits[0] < self.limits[1]:  # One row alerts only far past them.
            low, high = self.limits
            return 3 * low - 2 * high, 3 * high - 2 * low
        detail = self.observe(np.array([self.last_value])).details[0]
        low, high = float(detail["low"]), float(detail["high"])
        if not low < high < math.inf:
            low = self.last_value - max(abs(self.last_value), 1)
            high = self.last_value + max(abs(self.last_value), 1)
        return 2 * low - high, 2 * high - low

    def ranges(self) -> list[Range]:
        """Found by probing and bisecting, so one narrower than a probe's step can be missed."""
        (low, high), probes = self.span, ROW_PROBES if self.row else PROBES
        far = (high - low) * np.geomspace(0.01, 1e6, probes // 4)
        ruled = np.array(
            [
                end
                for rule in self._decider.rules.rules
                if getattr(self.names, rule.scope) == rule.name
                for end in (rule.low, rule.high)
                if math.isfinite(end)
            ]
        )
        values = np.unique(
            np.concatenate([low - far, np.linspace(low, high, probes), high + far, ruled])
        )
        alerting = self.alerts(values)
        changes = np.flatnonzero(np.diff(alerting))
        before, after = values[changes], values[changes + 1]
        for _ in range(60):
            middle = (before + after) / 2
            same = self.alerts(middle) == alerting[changes]
            before = np.where(same, middle, before)
            after = np.where(same, after, middle)
        edges = np.where(alerting[changes], before, after).tolist()
        if alerting[0]:
            edges.insert(0, -math.inf)
        if alerting[-1]:
            edges.append(math.inf)
        return list(zip(edges[::2], edges[1::2], strict=True))


def only_in(ranges: list[Range], others: list[Range]) -> list[Range]:
    """The parts of sorted, disjoint `ranges` that `others` do not cover."""
    left = []
    for low, high in ranges:
        for other_low, other_high in others:
            if other_high > low and other_low < high:
                if other_low > low:
                    left.append((low, other_low))
                low = other_high
        if low < high:
            left.append((low, high))
    return left
