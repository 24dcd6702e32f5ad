"""Writing the alerts that open and end incidents."""

import math
from dataclasses import replace

import numpy as np

from sapwood.decision.decider import Decider, Decisions
from sapwood.features.feature_sets import FEATURE_SETS
from sapwood.features.observed import Observed
from sapwood.incidents import explain
from sapwood.incidents.incident import Incident
from sapwood.messages.alert import FIRING, RESOLVED, RULE, Alert
from sapwood.sensors import clock
from sapwood.sensors.arrivals import CONTEXT, Context
from sapwood.sensors.registry import Names
from sapwood.sensors.table import SensorTable

DRIVER_SHARE = 0.7  # of the strongest feature


def draft(names: Names, type: str, status: str, incident: Incident, reason: str) -> Alert:
    """An alert with all that its incident knows, and no reading yet."""
    extent = None
    if status == RESOLVED and incident.low:
        extent = [round(x, 4) for x in incident.low], [round(x, 4) for x in incident.high]
    return Alert(
        type=type, status=status, sensor=names.sensor, kind=names.kind, group=names.group,
        ts=incident.opened, opened=incident.opened, value=0.0, reason=reason, extent=extent,
    )  # fmt: skip


def without_reading(alert: Alert, context: Context) -> Alert:
    """Complete a draft that no new reading brought about."""
    return replace(alert, value=context[-1][1] if context else 0.0, context=context)


def context_before(table: SensorTable, observed: Observed, row: int) -> Context:
    """The readings of a row's sensor that came before it, in the table and in its own batch."""
    slots, times, values, _ = observed.readings
    earlier = np.flatnonzero((slots[:row] == slots[row]) & clock.is_scored(observed.outcomes[:row]))
    earlier = earlier[-CONTEXT:]
    in_batch = zip(times[earlier].tolist(), values[earlier].tolist(), strict=True)
    return [*table.context(slots[row]), *in_batch][-CONTEXT:]


def at_reading(
    alert: Alert, decider: Decider, decisions: Decisions, row: int, context: Context
) -> Alert:
    """Complete a draft from a reading. One without a reason gets the reading's own."""
    observed, names = decisions.observed, FEATURE_SETS[decider.config.features].features
    detail, value = observed.detail(row), float(observed.readings.values[row])
    neighbourhood = decider.neighbourhood(observed, row)
    model, threshold, _ = decider.criterion(neighbourhood)
    features = dict(zip(names, (round(x, 4) for x in observed.features[row].tolist()), strict=True))
    strongest = sorted(names, key=lambda name: -abs(features[name]))[:3]
    least = DRIVER_SHARE * abs(features[strongest[0]])
    severity = float(decisions.severity[row] or observed.strengths[row] / threshold)
    reason = alert.reason
    if not reason:
        previous = context[-1][1] if context else value
        reason = explain.sentence(names[detail.driver], value, previous, detail)
        if decisions.is_raised[row]:
            reason += "; operators marked the like as a real anomaly"
    is_certain = (alert.type, alert.status) == (RULE, FIRING)
    is_bounded = math.isfinite(detail.low) and math.isfinite(detail.high)
    return replace(
        alert,
        ts=int(observed.readings.times[row]),
        value=value,
        reason=reason,
        context=context,
        features=features,
        score=1.0 if is_certain else round(severity / (1 + severity), 4),
        expected=(detail.low, detail.high) if is_bounded else None,
        neighbourhood=neighbourhood.id,
        forest=(model.id, model.version),
        drivers=[name for name in strongest if abs(features[name]) >= least > 0],
    )
