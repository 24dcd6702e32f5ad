"""The readings that alerts are about, with their evidence, made for a batch at once."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import repeat
from typing import Any

import numpy as np

from sapwood.arrays import Array, Ints
from sapwood.baselines import reasons as baseline_reasons
from sapwood.baselines.baseline import Baseline
from sapwood.baselines.table import MachineTable
from sapwood.constants import CONSTANTS
from sapwood.decision import signature
from sapwood.decision.decider import WORTH_SCORING, Decider, Decisions
from sapwood.features.observed import APART, STEP, UNITS, Detail
from sapwood.features.scratch import LINEAR
from sapwood.incidents import reasons
from sapwood.incidents.alerts import CAUSES, TYPES
from sapwood.incidents.grounds import (
    BY_HABIT,
    BY_PARTNERS,
    BY_RANGE,
    BY_RECORD,
    Grounds,
    grounds_of,
)
from sapwood.incidents.table import IncidentTable
from sapwood.messages import rendering
from sapwood.messages.alert import HEALTH, RESOLVED, Alert, Rendered
from sapwood.messages.times import SECOND
from sapwood.sensors import arrivals, clock
from sapwood.sensors.arrivals import CONTEXT, Context
from sapwood.sensors.catalog import Entry
from sapwood.sensors.registry import Names

DRIVER_SHARE = 0.7  # of the strongest feature


@dataclass(slots=True)
class Occasion:
    """A reading has its `detail`. A baseline's finding has the `baseline`, and the sensor's place
    in it."""

    row: int
    slot: int
    names: Names
    about: Entry
    ts: int
    decision: Array
    context: Context
    features: dict[str, float]
    drivers: list[str]
    score: float
    judge: tuple[str, tuple[str, int]]  # its neighbourhood, and the id and version of the forest
    period: float
    value: float
    detail: Detail
    grounds: Grounds
    is_stray: bool = False
    rendered: Rendered | None = None  # If so, `features` and `context` are empty.
    baseline: tuple[Baseline, Array, int] | None = None

    def alert(self, sort: int, status: str, opened: int, **fields: Any) -> Alert:
        sensor, kind, group = self.names
        if status != RESOLVED:
            fields["excursion"] = self.grounds.excursion
        if status != RESOLVED and self.baseline:
            fields["contributors"] = baseline_reasons.contributors(*self.baseline[:2])
        if status != RESOLVED and self.detail.has_shape and not self.baseline:
            fields["nearest_shape"] = self.detail.nearest_shape(self.ts)
        fields.setdefault("score", self.score)
        context = (
            [each for each in self.context if each[0] < self.ts] if self.is_stray else self.context
        )
        return Alert(
            type=TYPES[sort], status=status, sensor=sensor, kind=kind, group=group,
            ts=max(self.ts, opened), opened=opened, value=self.value, features=self.features,
            neighbourhood=self.judge[0], forest=self.judge[1], expected=self.grounds.expected,
            drivers=self.drivers, cause=CAUSES[sort], context=context, name=self.about.name,
            unit=self.about.unit, _rendered=self.rendered, **fields,
        )  # fmt: skip


class Occasions:
    """For a batch whose arrival has not been noted yet."""

    def __init__(self, incidents: IncidentTable, decider: Decider, machines: MachineTable) -> None:
        self._table, self._descriptions = incidents.sensors, incidents.descriptions
        self._decider, self._machines = decider, machines

    def of(self, decisions: Decisions, rows: Ints, renders: bool = False) -> Iterator[Occasion]:
        """If it `renders`, their alerts can only be sent. That is several times as quick.

        They come one by one: thousands at once would outgrow the processor's cache.
        """
        is_reading = rows < len(decisions.observed.details)
        readings = self._of_readings(decisions, rows[is_reading], renders)
        return (
            next(readings) if own else self._of_finding(decisions, row)
            for row, own in zip(rows.tolist(), is_reading.tolist(), strict=True)
        )

    def _of_finding(self, decisions: Decisions, row: int) -> Occasion:
        observed, slot, it = decisions.observed, int(decisions.slots[row]), decisions.rows[row]
        found = decisions.findings[row - len(observed.details)]
        baseline, names = (
            self._machines.baseline(found["machine"]),
            self._table.registry.names(slot),
        )
        slots, times, values, _ = observed.readings
        own = np.flatnonzero(slots[: found["before"]] == slot)
        own = own[clock.is_scored(observed.outcomes[own])][-CONTEXT:]
        [noted] = arrivals.latest(self._table.arrivals, np.array([slot]))
        context = [*noted, *zip(times[own].tolist(), values[own].tolist(), strict=True)]
        context = [each for each in context[-CONTEXT:] if each[0] < it["ts"]]
        score, health = (
            float(it["score"]),
            round(min(float(np.nan_to_num(found["health"])), 999), 4),
        )
        return Occasion(
            row, slot, names, self._descriptions.about(names.sensor), int(it["ts"]), it,
            context, {HEALTH: health}, [], round(score / (1 + score), 4),
            ("", (baseline.id, baseline.version)), baseline.declared.period / SECOND,
            float(found["value"]), replace(observed.detail(0), home=math.nan),
            Grounds(expected=baseline_reasons.expected(found)),
            baseline=(baseline, found, int(found["member"])),
        )  # fmt: skip

    def _of_readings(self, decisions: Decisions, rows: Ints, renders: bool) -> Iterator[Occasion]:
        observed, decided = decisions.observed, decisions.rows.take(rows)
        readings, names = observed.readings, self._decider.feature_set.features
        features = observed.features[rows].astype(float).round(4)
        # A reading with a low score may have been skipped, and shows how near it is to a limit.
        unscored = np.minimum(observed.strengths[rows], CONSTANTS.near_limit)
        shown = np.where(decided["score"] > WORTH_SCORING, decided["score"], unscored)
        contexts = arrivals.before(self._table.arrivals, readings, observed.outcomes, rows)
        is_stray = ~clock.is_scored(observed.outcomes[rows])
        rendered: Iterable[Rendered | None] = repeat(None)
        if renders:
            is_shown = np.arange(CONTEXT) < contexts.counts[:, None]
            is_shown &= ~is_stray[:, None] | (contexts.times < readings.times[rows, None])
            past = rendering.pairs(contexts.times, contexts.values, is_shown)
            rendered = zip(rendering.objects(names, features), past, strict=True)
        sensors = self._table.registry.names_of(readings.slots[rows])
        abouts = self._descriptions.of(readings.slots[rows], sensors)
        details = _as_judged(decisions, rows, decided)
        described = zip(details, abouts, strict=True)
        named = (dict(zip(names, each.tolist(), strict=False)) for each in features)
        return map(
            Occasion, rows.tolist(), readings.slots[rows].tolist(), sensors, abouts,
            readings.times[rows].tolist(), decided, repeat([]) if renders else contexts.lists(),
            repeat({}) if renders else named,
            self._drivers(decisions, rows, details), (shown / (1 + shown)).round(4).tolist(),
            self._judges(decisions, rows), details["period"].tolist(), details["value"].tolist(),
            (Detail(*each.item(), about.unit) for each, about in described),  # type: ignore[call-arg]
            grounds_of(details, decided), is_stray.tolist(), rendered,
        )  # fmt: skip

    def _drivers(self, decisions: Decisions, rows: Ints, details: Array) -> list[list[str]]:
        """The feature that drove each near miss, and the strongest shares."""
        feature_set = self._decider.feature_set
        sizes = np.abs(decisions.observed.features[rows, : feature_set.shares])
        strongest = np.argsort(-sizes, axis=1, kind="stable")[:, :3]
        sizes = np.take_along_axis(sizes, strongest, axis=1)
        strongest[sizes < np.maximum(DRIVER_SHARE * sizes[:, :1], CONSTANTS.near_limit)] = -1
        driver = np.where(details["is_near"], details["driver"].astype(int), -1)
        chosen = list(map(tuple, np.column_stack([driver, strongest]).tolist()))
        named = {
            each: list(dict.fromkeys(feature_set.feature_of(at) for at in each if at >= 0))[:3]
            for each in set(chosen)
        }
        return [named[each].copy() for each in chosen]

    def _judges(self, decisions: Decisions, rows: Ints) -> list[tuple[str, tuple[str, int]]]:
        judges: dict[int, tuple[str, tuple[str, int]]] = {}
        for neighbourhood, own in self._decider.by_neighbourhood(decisions.observed, rows):
            model = self._decider.judge(neighbourhood).model
            judges |= dict.fromkeys(own.tolist(), (neighbourhood.id, (model.id, model.version)))
        return [judges[row] for row in rows.tolist()]

    def _partners(self, decisions: Decisions, at: Occasion) -> str:
        related, registry = decisions.observed.related[at.row], self._table.registry
        slots, values = registry.find(related["sensors"]).tolist(), related["values"].tolist()
        pairs = zip(slots, values, strict=True)
        partners = [(registry.names(slot).sensor, value) for slot, value in pairs if slot >= 0]
        return reasons.beside(at.names, partners, self._descriptions.about)

    def reason(self, decisions: Decisions, at: Occasion) -> str:
        """The evidence that decided, in words."""
        detail, it = at.detail, at.decision
        if at.baseline:
            is_frozen = it["family"] == signature.FROZEN
            return baseline_reasons.reason(*at.baseline, is_frozen, self._descriptions.about)
        evidence, is_by_earlier_limits, is_confirmed, _, _ = at.grounds
        if evidence == BY_HABIT:
            reason = reasons.habit(detail, self._partners(decisions, at))
        elif evidence == BY_RANGE:
            reason = reasons.plain(detail)
        elif evidence == BY_RECORD:
            reason = reasons.record(detail)
        elif evidence == BY_PARTNERS:
            reason = reasons.apart(detail, self._partners(decisions, at))
        else:
            reason = reasons.driven_by(
                self._decider.feature_set.signals[detail.driver],
                detail,
                float(it["offset"]),
                float(it["reach"]),
            )
        reason += "; that is by its limits from before an earlier event" * is_by_earlier_limits
        reason += "; operators marked the like as a real anomaly" * is_confirmed
        return reason + "; this reading came out of turn" * at.is_stray


def _as_judged(decisions: Decisions, rows: Ints, decided: Array) -> Array:
    """The details, with a precedent's signal and limit where the reading was judged by those."""
    observed = decisions.observed
    details = observed.details.take(rows)
    for at in np.flatnonzero(decided["uses_precedent"]).tolist():
        detail, lane, limit = details[at], decided["signal"][at], decided["limit"][at]
        reached = observed.excursions[rows[at], UNITS, lane]
        now = reached if lane in (STEP, APART) else observed.signals[rows[at], lane]
        detail["shape_points"] *= lane == detail["driver"]
        detail["driver"], detail["observed"], detail["usual"] = lane, now, now - reached
        detail["spread"] = limit if lane == APART else detail["spread"]
        if lane < LINEAR and not detail["is_meter"]:
            middle = detail["level"] - reached
            detail["low"], detail["high"] = middle - limit, middle + limit
    return details
