"""Gross faults, which alert whatever a detector or a verdict says. Only a rule quiets them."""

import numpy as np

from sapwood.arrays import Rows
from sapwood.constants import CONSTANTS
from sapwood.decision.detector import largest_share
from sapwood.decision.rule import Rule
from sapwood.features.observed import LARGEST_VALUE
from sapwood.messages.alert import CHANGE, Alert

MARGIN = 1.15  # by which the advised tolerance passes the fault that was answered


def gross(rows: Rows) -> Rows:
    """Each row's score: 0, or above 1. Every feature set starts with two of the single reading."""
    score = largest_share(rows[:, :2]) / CONSTANTS.gross_limits
    return np.where(score > 1, score, 0)


def advice(alert: Alert) -> str:
    """What to tell an operator who calls a gross fault "not real", or else ""."""
    if alert.basis != CHANGE or not gross(np.array([list(alert.features.values())], np.float32)):
        return ""
    if alert.expected and abs(alert.value) <= LARGEST_VALUE:
        distance = max(abs(alert.value - each) for each in alert.expected)
        rule = Rule("tolerate", "sensor", alert.sensor, amount=float(f"{MARGIN * distance:.2g}"))
    else:  # A code for "no value" has no distance to tolerate.
        rule = Rule("never", "sensor", alert.sensor, alert.value, alert.value)
    return (
        f"This reading was over {CONSTANTS.gross_limits:g} times past its limit, and the like "
        f"alerts whatever the verdicts say. To quiet it, add a rule such as: {rule}"
    )
