"""The floor: past it a gross fault always alerts, and only a rule can quiet it."""

import numpy as np

from sapwood.arrays import Rows
from sapwood.decision.rule import Rule
from sapwood.decision.weighing import largest_share
from sapwood.messages.alert import ANOMALY, Alert

FLOOR = 10.0  # limits
OF_ONE_READING = 2  # Every feature set starts with so many features of the single reading.


def severity(rows: Rows) -> Rows:
    """The least severity of each row: 0, or above 1 if it is past the floor."""
    share = largest_share(rows[:, :OF_ONE_READING])
    return np.where(share > FLOOR, share / FLOOR, 0)


def advice(alert: Alert) -> str:
    """What to tell an operator who calls an alert past the floor "not real", or else ""."""
    if alert.type != ANOMALY or not severity(np.array([list(alert.features.values())], np.float32)):
        return ""
    low, high = sorted((alert.value * 0.9, alert.value * 1.1))
    rule = Rule("never", "sensor", alert.sensor, float(f"{low:.3g}"), float(f"{high:.3g}"))
    return (
        f"This reading was over {FLOOR:g} times past its limit, and the like alerts whatever the "
        f"verdicts say. To quiet it, add a rule such as: {rule}"
    )
