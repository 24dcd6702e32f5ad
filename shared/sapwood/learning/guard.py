"""The checks that a new version must pass before it is published."""

import numpy as np

from sapwood.arrays import Rows
from sapwood.decision.criterion import Criterion, strengths_of
from sapwood.decision.examples import Examples

MAY_LOSE = 0.1  # of the confirmed anomalies, and always one, since one verdict may be wrong
FLOOD_FACTOR = 2.0
FLOOD_SHARE = 0.005  # of sample rows, on top of that
COMMON_SHARE = 0.002


def without_common(examples: Examples, threshold: float, sample: Rows) -> Examples:
    """Leave out any missed anomaly that looks like everyday readings, as it would flood."""
    strengths = strengths_of(sample)
    ordinary = sample[(strengths <= threshold) & (strengths >= examples.weakest_raised)]
    keep = np.ones(len(examples), bool)
    for at in np.flatnonzero((examples.votes > 0) & (strengths_of(examples.rows) < threshold)):
        keep[at] = examples[np.array([at])].raises(ordinary).sum() <= max(
            1, COMMON_SHARE * len(sample)
        )
    return examples[keep]


def objection(candidate: Criterion, current: Criterion, sample: Rows) -> str:
    """Why the candidate must not replace the current model, or "" if it may."""
    examples = candidate.model.examples
    confirmed = examples[examples.votes > 0]
    before, after = (
        int(each.alerts(confirmed.rows, confirmed.sensors).sum()) for each in (current, candidate)
    )
    if before - after > max(1, MAY_LOSE * before):
        return f"it catches {after} of {len(confirmed)} confirmed anomalies, against {before} now"
    before, after = (int(each.passes(sample).sum()) for each in (current, candidate))
    if after > FLOOD_FACTOR * before + max(3, FLOOD_SHARE * len(sample)):
        return f"it flags {after} of {len(sample)} recent sample rows, against {before} now"
    return ""
