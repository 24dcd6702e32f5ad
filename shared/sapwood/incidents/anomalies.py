"""Folding one sensor's readings into anomalies: one opening and one end for each fault."""

from typing import NamedTuple

import numpy as np

from sapwood.arrays import Rows
from sapwood.decision.weighing import STAYS_OPEN
from sapwood.incidents.records import (
    ENDED,
    EXCUSED,
    FEATURE_UNIT,
    FIRST_FEATURES,
    NONE,
    OPEN,
    SPARED,
    Anomaly,
)
from sapwood.jit import step

CALM_READINGS = 12  # of no evidence, which end an incident
DISTINCT_AFTER = 4  # readings without a sharp excursion, after which one may be a new fault
DISTINCT_SHARE = 0.75  # of the incident's sharpest, which the new fault must reach
AFTERMATH = 200  # readings in which the slow features are still an echo of the last fault
RESTLESS = 0.55  # of the threshold; sharper readings are not the lull between two faults
OUTGROWS = 1.07  # the severity at which the slow signals of a spared incident open one after all
LONGEST = 2000  # readings


class Evidence(NamedTuple):
    """One reading, as an incident sees it. `number` counts its sensor's readings.

    `severity`, `untaught` and `sharp` are those of its `Severities`.
    """

    number: int
    severity: float
    untaught: float
    sharp: float
    features: Rows


@step
def begin(incident: Anomaly, status: int, ts: int, number: int) -> None:
    incident.status, incident.opened = status, ts
    incident.opened_at = incident.evident_at = number
    incident.sharp_at = incident.sharpest = incident.width = incident.has_allowed = 0


@step
def absorb(incident: Anomaly, evidence: Evidence) -> None:
    """Count a reading as part of the incident."""
    number, severity, untaught, sharp, features = evidence
    if max(severity, untaught) > STAYS_OPEN:
        incident.evident_at, low, high = number, incident.extent[0], incident.extent[1]
        if not incident.width:
            incident.width = len(features)
            for at in range(len(features)):
                low[at], high[at] = 32_000, -32_000
        for at in range(min(incident.width, len(features))):
            units = np.int16(np.rint(features[at] * np.float32(FEATURE_UNIT)))
            low[at], high[at] = min(low[at], units), max(high[at], units)
    if sharp > RESTLESS:
        incident.sharp_at, incident.sharpest = number, max(incident.sharpest, sharp)


@step
def is_over(incident: Anomaly, number: int) -> bool:
    is_evident = 0 <= number - incident.evident_at < CALM_READINGS
    return not (is_evident and number - incident.opened_at < LONGEST)


@step
def _is_allowed(incident: Anomaly, features: Rows) -> bool:
    for at in range(min(FIRST_FEATURES, len(features))):
        if not incident.allowed[0, at] <= features[at] * FEATURE_UNIT <= incident.allowed[1, at]:
            return False
    return True


@step
def _gives_way(incident: Anomaly, evidence: Evidence) -> bool:
    number, severity, _, sharp, features = evidence
    if incident.status == SPARED and severity > 1:
        # The echo of a sharp oddity is no fault, however far it goes.
        return sharp > RESTLESS if incident.sharpest > 1 else severity > OUTGROWS or sharp > 1
    if incident.status == EXCUSED and incident.has_allowed:
        return not _is_allowed(incident, features)
    distinct = number - incident.sharp_at > DISTINCT_AFTER
    if incident.status == EXCUSED:  # by a rule, which does not cover this reading
        return sharp > 1 and (distinct or abs(features[0]) > 1)
    if incident.status == ENDED:
        return sharp > 1 or not 0 <= number - incident.evident_at < AFTERMATH
    if number - incident.sharp_at > CALM_READINGS and incident.sharpest > 1:
        return sharp > 1  # Only its echo is left.
    return distinct and sharp > max(1.25, DISTINCT_SHARE * incident.sharpest)


@step
def is_new_fault(incident: Anomaly, evidence: Evidence, is_ruled: bool) -> bool:
    is_past = evidence.severity > 1 or (evidence.untaught > 1 and incident.status != OPEN)
    if not is_past or incident.status == NONE:
        return is_past
    return not (incident.status == EXCUSED and is_ruled) and _gives_way(incident, evidence)
