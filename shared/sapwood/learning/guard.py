"""The checks that a new version must pass before it is published."""

import numpy as np

from sapwood.arrays import Flags, Rows
from sapwood.decision.decider import severities
from sapwood.decision.examples import Examples
from sapwood.decision.model import Model

MAY_LOSE = 0.1  # of the confirmed anomalies, and always one, since one verdict may be wrong
FLOOD_FACTOR = 2.0
FLOOD_SHARE = 0.005  # of sample rows, on top of that
COMMON_SHARE = 0.002


def _strengths(rows: Rows) -> Rows:
    largest = np.abs(rows).max(axis=1, initial=0)
    return np.where(largest > 1, np.exp(np.minimum(largest, 20) - 1), largest)


def _past(model: Model, threshold: float, rows: Rows) -> Flags:
    return severities(model, threshold, rows, _strengths(rows)) > 1


def _caught(model: Model, threshold: float, confirmed: Examples) -> int:
    past = np.flatnonzero(_past(model, threshold, confirmed.rows))
    return sum(
        model.examples.excuse(confirmed.rows[at], confirmed.sensors[at], threshold) is None
        for at in past
    )


def without_common(examples: Examples, threshold: float, sample: Rows) -> Examples:
    """Leave out any missed anomaly that looks like everyday readings, as it would flood."""
    strengths = _strengths(sample)
    ordinary = sample[(strengths <= threshold) & (strengths >= examples.weakest_raised)]
    keep = np.ones(len(examples), bool)
    for at in np.flatnonzero((examples.votes > 0) & (_strengths(examples.rows) < threshold)):
        keep[at] = examples[np.array([at])].raises(ordinary).sum() <= max(
            1, COMMON_SHARE * len(sample)
        )
    return examples[keep]


def objection(candidate: Model, current: Model, threshold: float, sample: Rows) -> str:
    """Why the candidate must not replace the current model, or "" if it may."""
    confirmed = candidate.examples[candidate.examples.votes > 0]
    before = _caught(current, threshold, confirmed)
    after = _caught(candidate, threshold, confirmed)
    if before - after > max(1, MAY_LOSE * before):
        return f"it catches {after} of {len(confirmed)} confirmed anomalies, against {before} now"
    before, after = (int(_past(model, threshold, sample).sum()) for model in (current, candidate))
    if after > FLOOD_FACTOR * before + max(3, FLOOD_SHARE * len(sample)):
        return f"it flags {after} of {len(sample)} recent sample rows, against {before} now"
    return ""
