"""Writing the alerts that open and end incidents."""

import math
from dataclasses import replace

import numpy as np

from sapwood.decision.decider import Decider, Decisions
from sapwood.decision.weighing import STAYS_OPEN
from sapwood.features.near_miss import NEAR_LIMIT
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
    observed, feature_set = decisions.observed, decider.feature_set
    detail, value = observed.detail(row), float(observed.readings.values[row])
    neighbourhood = decider.neighbourhood(observed, row)
    model, names = decider.criterion(neighbourhood).model, feature_set.features
    features = dict(zip(names, observed.features[row].astype(float).round(4).tolist(), strict=True))
    severity = float(decisions.severity[row] or min(observed.strengths[row], STAYS_OPEN))
    reason, driver = alert.reason, feature_set.feature_of(detail.driver)
    if not reason:
        previous = context[-1][1] if context else value
        reason = explain.sentence(feature_set.signals[detail.driver], value, previous, detail)
        if severity > 1 >= decisions.untaught[row]:
            reason += "; operators marked the like as a real anomaly"
    strongest = sorted(names[: feature_set.shares], key=lambda name: -abs(features[name]))[:3]
    least = max(DRIVER_SHARE * abs(features[strongest[0]]), NEAR_LIMIT)
    drivers = [driver] * detail.is_near + [
        name for name in strongest if abs(features[name]) >= least
    ]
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
        drivers=list(dict.fromkeys(drivers))[:3],
    )
