"""Questions: the near misses whose answers would teach most. They page nobody.

The forest is least sure of what lies just under its threshold, and verdicts on alerts never
reach there. Engines offer such rows, and a pool keeps the best.
"""

from collections.abc import Iterable

import numpy as np

from sapwood.decision.decider import Decisions
from sapwood.incidents import records
from sapwood.incidents.alerts import ASKED, signature_of
from sapwood.incidents.occasions import Occasion, Occasions
from sapwood.incidents.table import IncidentTable
from sapwood.messages.alert import FIRING, INFO, Alert
from sapwood.messages.times import SECOND

WORTH_ASKING = 0.85  # a score. "Real" on a lower one mostly raises false alerts.
MOST_OFFERED = 8  # by an engine, between two takes
APART = 48  # readings from a fault; a near miss that is closer is its start or its echo
POOLED = 50
LONGEST_KEPT = 7 * 86_400 * SECOND  # by the readings' times, behind the newest question


def question(incidents: IncidentTable, at: Occasion, reason: str) -> Alert:
    known = signature_of(at.decision, incidents.signals, False)
    severity = at.about.severity or INFO
    return at.alert(ASKED, FIRING, at.ts, reason=reason, severity=severity, signature=known)


class QuestionOffers:
    def __init__(self, incidents: IncidentTable, occasions: Occasions) -> None:
        self.waiting: list[Alert] = []
        self._incidents, self._occasions = incidents, occasions

    def offer(self, decisions: Decisions) -> None:
        """Call it after the batch's incidents have been followed, and before its arrival is
        noted."""
        if len(self.waiting) >= MOST_OFFERED:
            return
        observed, details = decisions.observed, decisions.observed.details
        decided = decisions.rows[: len(details)]
        score = np.minimum(decided["score"], decided["at_most"])
        rows = np.flatnonzero((score > WORTH_ASKING) & (decided["score"] <= 1))
        if not len(rows):
            return
        anomaly, number = (
            self._incidents.of(records.ANOMALY, observed.readings.slots[rows]),
            details["number"][rows],
        )
        is_near_fault = (anomaly["opened_at"] - APART < number) & (
            number < anomaly["evident_at"] + APART
        )
        is_ruled = (
            decided["action"][rows]
            | decided["window"][rows]
            | decided["awaits_row"][rows]
            | decided["is_declared_healthy"][rows]
        ) > 0
        rows = rows[~is_near_fault & ~is_ruled & (details["mature"][rows] > 0)]
        rows = rows[np.argsort(-score[rows], kind="stable")]
        best = np.sort(
            np.unique(observed.readings.slots[rows], return_index=True)[1]
        )  # of each sensor
        if len(rows := rows[best][: MOST_OFFERED - len(self.waiting)]):
            self.waiting += [
                question(self._incidents, at, self._occasions.reason(decisions, at))
                for at in self._occasions.of(decisions, rows)
            ]

    def take(self) -> list[Alert]:
        taken, self.waiting = self.waiting, []
        return taken


class QuestionPool:
    """At most one question for each sensor. `changed` holds the sensors whose question did."""

    def __init__(self) -> None:
        self.by_sensor: dict[str, Alert] = {}
        self.changed: set[str] = set()

    def add(self, question: Alert) -> None:
        for stale in [
            each for each in self.by_sensor.values() if question.ts - each.ts > LONGEST_KEPT
        ]:
            self.drop(stale.sensor)
        if (held := self.by_sensor.get(question.sensor)) and held.score >= question.score:
            return
        self.by_sensor[question.sensor] = question
        self.changed.add(question.sensor)
        if len(self.by_sensor) > POOLED:
            self.drop(best_first(self.by_sensor.values())[-1].sensor)

    def on_alert(self, alert: Alert) -> None:
        """A near miss that was the start of a fault needs no question."""
        question = self.by_sensor.get(alert.sensor)
        if question and alert.context and alert.context[0][0] <= question.ts <= alert.ts:
            self.drop(alert.sensor)

    def on_verdict(self, sensor: str, target: str) -> None:
        if sensor in self.by_sensor and self.by_sensor[sensor].id == target:
            self.drop(sensor)

    def drop(self, sensor: str) -> None:
        del self.by_sensor[sensor]
        self.changed.add(sensor)


def best_first(questions: Iterable[Alert]) -> list[Alert]:
    return sorted(questions, key=lambda each: (-each.score, each.sensor))
