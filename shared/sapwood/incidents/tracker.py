"""Walking the few readings of a batch that matter, in order, to open and end incidents."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from sapwood.arrays import Flags
from sapwood.decision.decider import Decider, Decisions
from sapwood.incidents import alerts, explain
from sapwood.incidents.incident import ENDED, EXCUSED, OPEN, SPARED, Evidence, Incident
from sapwood.incidents.silences import open_silence
from sapwood.incidents.table import IncidentTable
from sapwood.messages.alert import ANOMALY, FIRING, RESOLVED, RULE, SILENCE, Alert
from sapwood.messages.times import SECOND
from sapwood.sensors import clock

RULE_CALM = 3  # readings outside an alert rule's range, which end its incident


class _Reading(NamedTuple):
    """One row of a batch. `number` counts its sensor's readings."""

    decisions: Decisions
    row: int
    slot: int
    number: int

    @property
    def ts(self) -> int:
        return int(self.decisions.observed.readings.times[self.row])


class IncidentTracker:
    """`suppressed` counts incidents by what excused them.

    With `gaps_are_silence`, a long gap between two readings is reported as a silence, as it
    would have been live.
    """

    def __init__(self, incidents: IncidentTable, decider: Decider, gaps_are_silence: bool) -> None:
        self.suppressed: Counter[str] = Counter()
        self._incidents, self._table, self._decider = incidents, incidents.sensors, decider
        self._gaps_are_silence = gaps_are_silence
        self._alerts: list[Alert] = []

    def follow(self, decisions: Decisions) -> list[Alert]:
        """Call it before the batch's arrival is noted, as alerts show earlier readings."""
        observed, watched = decisions.observed, self._table.watched
        details, slots = observed.details, observed.readings.slots
        late = np.zeros(len(slots), bool)
        if self._gaps_are_silence:
            least = self._decider.config.min_silence_seconds
            late = details["gap"] > np.maximum(details["wait"], least)
        notable, concerned = decisions.is_past | (decisions.untaught > 1) | late, watched[slots]
        if (starting := notable & ~concerned).any():
            concerned |= np.isin(slots, slots[starting])
        rows = np.flatnonzero(concerned & clock.is_scored(observed.outcomes))
        columns = rows, slots[rows], notable[rows], late[rows], details["number"][rows]
        for row, slot, is_notable, is_late, number in zip(
            *(each.tolist() for each in columns), strict=True
        ):
            if is_notable or watched[slot]:
                reading = _Reading(decisions, row, slot, number)
                if is_late or self._incidents.get(SILENCE, slot):
                    self._end_silence(reading)
                self._follow_rule(reading)
                self._follow_anomaly(reading)
        raised, self._alerts = self._alerts, []
        return raised

    def would_alert(self, decisions: Decisions) -> Flags:
        """Which rows would alert, if each were its sensor's next reading. Changes nothing."""
        observed, alerting = decisions.observed, decisions.is_past
        for row in np.flatnonzero(alerting).tolist():
            slot, number = int(observed.readings.slots[row]), int(observed.details["number"][row])
            reading = _Reading(decisions, row, slot, number)
            if rule := decisions.rule(row):
                alerting[row] = rule.action == "alert" and not self._incidents.get(RULE, slot)
            else:
                is_new = self._is_new_fault(reading, self._evidence(reading))
                alerting[row] = is_new and self._opening(reading).status == OPEN
        return alerting

    def _publish(
        self, type: str, status: str, reading: _Reading, incident: Incident, reason: str = ""
    ) -> None:
        decisions, row, slot, _ = reading
        alert = alerts.draft(self._table.registry.names(slot), type, status, incident, reason)
        context = alerts.context_before(self._table, decisions.observed, row)
        self._alerts.append(alerts.at_reading(alert, self._decider, decisions, row, context))

    def _end_silence(self, reading: _Reading) -> None:
        observed, slot = reading.decisions.observed, reading.slot
        detail = observed.detail(reading.row)
        if not self._incidents.get(SILENCE, slot):
            context = alerts.context_before(self._table, observed, reading.row)
            wait = round(max(detail.wait, self._decider.config.min_silence_seconds) * SECOND)
            self._alerts.append(open_silence(self._incidents, slot, context, wait))
        reason = f"Reporting again after {explain.duration(detail.gap)}"
        self._publish(SILENCE, RESOLVED, reading, self._incidents.by_type[SILENCE][slot], reason)
        self._incidents.put(SILENCE, slot, None)

    def _follow_rule(self, reading: _Reading) -> None:
        decisions, row, slot, number = reading
        incident, rule = self._incidents.get(RULE, slot), decisions.rule(row)
        if rule and rule.action == "alert":
            if incident is None:
                incident, value = (
                    Incident(OPEN, reading.ts),
                    decisions.observed.readings.values[row],
                )
                reason = f"Read {value:.12g}, which is inside the rule: {rule}"
                self._publish(RULE, FIRING, reading, incident, reason)
            incident.evident_at = number
            self._incidents.put(RULE, slot, incident)
        elif incident and not 0 <= number - incident.evident_at < RULE_CALM:
            reason = "No alert rule covers the readings any more"
            self._publish(RULE, RESOLVED, reading, incident, reason)
            self._incidents.put(RULE, slot, None)

    def _follow_anomaly(self, reading: _Reading) -> None:
        decisions, row, slot, number = reading
        incident = self._incidents.get(ANOMALY, slot)
        is_quiet = max(decisions.severity[row], decisions.untaught[row]) <= 1
        if is_quiet and (incident is None or incident.status == ENDED):
            return
        evidence = self._evidence(reading)
        if self._is_new_fault(reading, evidence):
            if incident and incident.status == OPEN:
                self._publish(ANOMALY, RESOLVED, reading, incident, "Another fault began")
            was_spared, incident = incident and incident.status == SPARED, self._opening(reading)
            if incident.status == OPEN:
                self._publish(ANOMALY, FIRING, reading, incident)
            elif not (rule := decisions.rule(row)):
                self.suppressed["verdicts"] += bool(incident.status == EXCUSED or was_spared)
            elif rule.action == "never":
                self.suppressed["rule"] += 1
        assert incident is not None
        if incident.status == ENDED:
            incident.evident_at = number  # The echo of the last fault goes on.
        else:
            incident.absorb(evidence)
            if incident.is_over(number):
                if incident.status == OPEN:
                    self._publish(ANOMALY, RESOLVED, reading, incident, "The readings have settled")
                elif incident.status == SPARED:  # Until now it could still have opened.
                    self.suppressed["verdicts"] += 1
                incident = Incident(
                    ENDED,
                    incident.opened,
                    evident_at=incident.evident_at,
                    sharpest=incident.sharpest,
                )
        self._incidents.put(ANOMALY, slot, incident)

    def _evidence(self, reading: _Reading) -> Evidence:
        decisions, row, _, number = reading
        severities = (
            float(each[row]) for each in (decisions.severity, decisions.untaught, decisions.sharp)
        )
        severity, untaught, sharp = severities
        return Evidence(
            number, severity, untaught, sharp, decisions.observed.features[row].tolist()
        )

    def _is_new_fault(self, reading: _Reading, evidence: Evidence) -> bool:
        incident = self._incidents.get(ANOMALY, reading.slot)
        can_be_spared = incident is None or incident.status != OPEN
        is_past = evidence.severity > 1 or (evidence.untaught > 1 and can_be_spared)
        if not is_past or incident is None:
            return is_past
        is_still_muted = incident.status == EXCUSED and reading.decisions.rule(reading.row)
        return not is_still_muted and incident.gives_way_to(evidence)

    def _opening(self, reading: _Reading) -> Incident:
        """The incident that a new fault starts: open, or excused by a rule or by verdicts."""
        decisions, row, _, number = reading
        incident = Incident(EXCUSED, reading.ts, number, number)
        if decisions.rule(row):
            return incident
        if decisions.severity[row] <= 1:
            incident.status = SPARED
        elif allowed := self._decider.excuse(decisions.observed, row):
            incident.allowed = allowed[0].tolist(), allowed[1].tolist()
        else:
            incident.status = OPEN
        return incident
