"""The decision on feature rows: a model, and the threshold that they are held to."""

from typing import NamedTuple

import numpy as np

from sapwood.arrays import Array, Flags, Floats, Rows
from sapwood.columns import align
from sapwood.decision.examples import Extent
from sapwood.decision.model import Model

RAISED_SEVERITY = 1.01
UNBOUNDED = 1e3  # further than any feature goes


class Severities(NamedTuple):
    """Above 1 a row opens an incident, unless it is excused. Examples lifted those `is_raised`."""

    severity: Floats
    is_raised: Flags


def strengths_of(rows: Rows) -> Rows:
    largest = np.abs(rows).max(axis=1, initial=0)
    return np.where(largest > 1, np.exp(np.minimum(largest, 20) - 1), largest)


class Criterion(NamedTuple):
    """`columns` names the features of the rows that it is given."""

    model: Model
    threshold: float
    columns: tuple[str, ...]

    def weigh(self, rows: Rows, strengths: Rows) -> Severities:
        own, examples = align(rows, self.columns, self.model.columns, 0), self.model.examples
        severity = strengths * self.model.factor(own) / self.threshold
        is_raised = (severity <= 1) & (strengths >= examples.weakest_raised)
        if is_raised.any():
            is_raised[is_raised] = examples.raises(own[is_raised])
            severity[is_raised] = RAISED_SEVERITY
        return Severities(severity, is_raised)

    def excuse(self, row: Rows, sensor: int) -> Extent | None:
        """If verdicts call this opening row harmless, the extent that its incident may fill."""
        known = self.model.columns
        [own] = align(row[None], self.columns, known, 0)
        if (allowed := self.model.examples.excuse(own, sensor, self.threshold)) is None:
            return None
        low, high = (
            align(end[None], known, self.columns, beyond)[0]
            for end, beyond in zip(allowed, (-UNBOUNDED, UNBOUNDED), strict=True)
        )
        return low, high

    def passes(self, rows: Rows) -> Flags:
        return self.weigh(rows, strengths_of(rows)).severity > 1

    def alerts(self, rows: Rows, sensors: Array) -> Flags:
        """Which rows would alert on a calm sensor. `sensors` are the hashes of their names."""
        alerting = self.passes(rows)
        for at in np.flatnonzero(alerting):
            alerting[at] = self.excuse(rows[at], sensors[at]) is None
        return alerting
