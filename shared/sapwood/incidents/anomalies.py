"""The states of a sensor's anomaly, which make one incident of all the readings of one fault."""

import numpy as np

from sapwood.arrays import Rows
from sapwood.constants import CONSTANTS
from sapwood.decision.policy import Decision
from sapwood.features.observed import Detail
from sapwood.incidents.records import ENDED, FEATURE_UNIT, NONE, RULED, SUPPRESSED, Anomaly
from sapwood.jit import step

# What a reading can do to its sensor's anomaly.
EFFECTS = ("none", "opened", "ruled", "suppressed", "continued", "echo", "ended")
NO_EFFECT, OPENED, WAS_RULED, WAS_SUPPRESSED, CONTINUED, WAS_ECHO, CALMED = range(len(EFFECTS))


@step
def is_evidence(decision: Decision) -> bool:
    """Whether a reading alerts, or would but for verdicts."""
    return max(decision.score, decision.score_before_feedback) > 1


@step
def is_new_fault(incident: Anomaly, decision: Decision, detail: Detail, features: Rows) -> bool:
    """For a reading that is evidence. Slow signals echo a fault for long, so they begin none."""
    since, is_sudden = detail.number - incident.evident_at, max(detail.sharp, decision.plain) > 1
    if incident.status == NONE or not 0 <= since < CONSTANTS.echo_readings:
        return True
    if incident.status == ENDED:
        return bool(is_sudden or decision.at_least > 1)
    if incident.status == SUPPRESSED:
        return bool(decision.gross or (decision.score > 1 and not decision.is_covered))
    lull_from = incident.opened_at if decision.plain else incident.sharp_at
    is_distinct = is_sudden and detail.number - lull_from > CONSTANTS.calm_readings
    if incident.status == RULED:  # A reading that the rule does not cover may be out by itself.
        return bool(not decision.action and (is_distinct or abs(features[0]) > 1))
    return bool(is_distinct and decision.score > 1)


@step
def absorb(incident: Anomaly, number: int, features: Rows) -> None:
    """Count a reading as evidence of the incident, and widen the extent to its features."""
    incident.evident_at, low, high = number, incident.extent[0], incident.extent[1]
    for at in range(len(features)):
        units = np.int16(np.rint(features[at] * np.float32(FEATURE_UNIT)))
        low[at] = min(low[at], units) if at < incident.width else units
        high[at] = max(high[at], units) if at < incident.width else units
    incident.width = len(features)
