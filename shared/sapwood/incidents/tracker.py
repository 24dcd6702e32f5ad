"""Walking the few readings of a batch that matter, in order, to open and end incidents."""

import math
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from sapwood.arrays import Floats, Ints
from sapwood.decision.decider import RAISED, Decider
from sapwood.decision.rule_set import NO_RULE, RuleSet
from sapwood.features.feature_sets import FeatureSet
from sapwood.features.series import Observed
from sapwood.incidents import explain
from sapwood.incidents.incident import ENDED, EXCUSED, OPEN, Incident, sharpness
from sapwood.incidents.table import IncidentTable
from sapwood.messages.alert import ANOMALY, FIRING, RESOLVED, RULE, SILENCE
from sapwood.messages.reading import Batch
from sapwood.messages.times import SECOND
from sapwood.sensors import arrivals, clock
from sapwood.sensors.registry import SENSOR_HASH

RULE_CALM = 3  # readings outside an alert rule's range, which end its incident


def _finite(*values: float) -> Any:
    return values if all(map(math.isfinite, values)) else None


@dataclass(slots=True)
class IncidentTracker:
    """One batch on its way into a book. `suppressed` counts incidents by what excused them."""

    book: IncidentTable
    judge: Decider
    feature_set: FeatureSet
    rules: RuleSet
    suppressed: Counter[str]
    batch: Batch
    slots: Ints
    observed: Observed
    severity: Floats
    ruled: Ints

    def run(self, gaps_are_silence: bool) -> None:
        details = self.observed.details
        watched = self.book.table.watched
        incidents = self.book.incidents
        scored = (self.observed.outcomes == clock.ACCEPTED) | (
            self.observed.outcomes == clock.ABSURD
        )
        opens = (self.severity > 1) | self.rules.alerts[self.ruled]
        late = np.zeros(len(opens), bool)
        if gaps_are_silence:
            late = details["gap"] > np.maximum(
                details["wait"], self.judge.config.min_silence_seconds
            )
        concerned = watched[self.slots]
        if (starting := (opens | late) & ~concerned).any():
            concerned |= np.isin(self.slots, self.slots[starting])
        rows = np.flatnonzero(concerned & scored)
        columns = rows, self.slots[rows], (opens | late)[rows], late[rows], details["number"][rows]
        for row, slot, notable, was_silent, number in zip(
            *(each.tolist() for each in columns), strict=True
        ):
            if not (notable or watched[slot]):
                continue
            if was_silent or slot in incidents[SILENCE]:
                self._end_silence(row, slot)
            self._follow_rule(row, slot, number)
            self._follow_anomaly(row, slot, number)

    def _context(self, row: int, slot: int) -> list[tuple[int, float]]:
        earlier = np.flatnonzero(
            (self.slots[:row] == slot)
            & np.isin(self.observed.outcomes[:row], (clock.ACCEPTED, clock.ABSURD))
        )
        earlier = earlier[-arrivals.CONTEXT :]
        in_batch = zip(
            self.batch.times[earlier].tolist(), self.batch.values[earlier].tolist(), strict=True
        )
        return [*arrivals.context_of(self.book.table.arrivals[slot]), *in_batch][
            -arrivals.CONTEXT :
        ]

    def _publish(
        self, type: str, status: str, row: int, slot: int, incident: Incident, reason: str = ""
    ) -> None:
        detail, names = self.observed.details[row], self.feature_set.features
        neighbourhood, model, threshold = self.judge.bench(slot, int(detail["cell"]))
        features = dict(
            zip(names, (round(x, 4) for x in self.observed.features[row].tolist()), strict=True)
        )
        strongest = sorted(names, key=lambda name: -abs(features[name]))[:3]
        severity = float(self.severity[row] or self.observed.strengths[row] / threshold)
        value, context = float(self.batch.values[row]), self._context(row, slot)
        if not reason:
            reason = explain.sentence(
                names[detail["driver"]], value, context[-1][1] if context else value, detail
            )
            reason += "; operators marked the like as a real anomaly" * (severity == RAISED)
        self.book.publish(
            type,
            status,
            slot,
            incident,
            ts=int(self.batch.times[row]),
            value=value,
            reason=reason,
            context=context,
            features=features,
            score=1.0 if (type, status) == (RULE, FIRING) else round(severity / (1 + severity), 4),
            expected=_finite(float(detail["low"]), float(detail["high"])),
            neighbourhood=neighbourhood.id,
            forest=(model.id, model.version),
            drivers=[
                name
                for name in strongest
                if abs(features[name]) >= 0.7 * abs(features[strongest[0]]) > 0
            ],
        )

    def _end_silence(self, row: int, slot: int) -> None:
        detail = self.observed.details[row]
        incident = self.book.incidents[SILENCE].get(slot)
        if incident is None:
            context = self._context(row, slot)
            wait = max(float(detail["wait"]), self.judge.config.min_silence_seconds)
            incident = Incident(OPEN, context[-1][0] + round(wait * SECOND))
            self.book.publish(
                SILENCE, FIRING, slot, incident, ts=incident.opened, value=context[-1][1],
                reason=explain.silence(wait), context=context,
            )  # fmt: skip
        reason = f"Reporting again after {explain.duration(float(detail['gap']))}"
        self._publish(SILENCE, RESOLVED, row, slot, incident, reason)
        self.book.put(SILENCE, slot, None)

    def _follow_rule(self, row: int, slot: int, number: int) -> None:
        incident = self.book.incidents[RULE].get(slot)
        if self.rules.alerts[self.ruled[row]]:
            if incident is None:
                rule = self.rules.rules[self.ruled[row]]
                incident = Incident(OPEN, int(self.batch.times[row]))
                reason = f"Read {self.batch.values[row]:.12g}, which is inside the rule: {rule}"
                self._publish(RULE, FIRING, row, slot, incident, reason)
            incident.evident_at = number
            self.book.put(RULE, slot, incident)
        elif incident and not 0 <= number - incident.evident_at < RULE_CALM:
            self._publish(
                RULE, RESOLVED, row, slot, incident, "No alert rule covers the readings any more"
            )
            self.book.put(RULE, slot, None)

    def _follow_anomaly(self, row: int, slot: int, number: int) -> None:
        incident = self.book.incidents[ANOMALY].get(slot)
        severity = float(self.severity[row])
        if severity <= 1 and (incident is None or incident.status == ENDED):
            return
        features = self.observed.features[row].tolist()
        # A row that skipped the forest is too weak to be evidence, but may still be restless.
        sharp = (severity or float(self.observed.strengths[row])) * sharpness(
            features[: self.feature_set.sharp], self.observed.strengths[row]
        )
        is_ruled = self.ruled[row] != NO_RULE
        still_muted = is_ruled and incident is not None and incident.status == EXCUSED
        if (
            severity > 1
            and not still_muted
            and (incident is None or incident.gives_way_to(number, sharp, features))
        ):
            if incident and incident.status == OPEN:
                self._publish(ANOMALY, RESOLVED, row, slot, incident, "Another fault began")
            incident = self._open(row, slot, number, is_ruled)
        assert incident is not None
        if incident.status == ENDED:
            incident.evident_at = number  # The echo of the last fault goes on.
        else:
            incident.absorb(number, severity, sharp, features)
            if incident.is_over(number):
                if incident.status == OPEN:
                    self._publish(
                        ANOMALY, RESOLVED, row, slot, incident, "The readings have settled"
                    )
                incident = Incident(
                    ENDED,
                    incident.opened,
                    evident_at=incident.evident_at,
                    sharpest=incident.sharpest,
                )
        self.book.put(ANOMALY, slot, incident)

    def _open(self, row: int, slot: int, number: int, is_ruled: bool) -> Incident:
        incident = Incident(EXCUSED, int(self.batch.times[row]), number, number)
        if is_ruled:
            self.suppressed["rule"] += not self.rules.alerts[self.ruled[row]]
            return incident
        _, model, threshold = self.judge.bench(slot, int(self.observed.details["cell"][row]))
        sensor = self.book.table.registry.entries["hashes"][slot, SENSOR_HASH]
        if allowed := model.examples.excuse(self.observed.features[row], sensor, threshold):
            incident.allowed = [end.tolist() for end in allowed]
            self.suppressed["verdicts"] += 1
        else:
            incident.status = OPEN
            self._publish(ANOMALY, FIRING, row, slot, incident)
        return incident
