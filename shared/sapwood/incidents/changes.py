"""One reading's turn with its sensor's incidents, and the changes that it reports."""

from typing import Annotated, NamedTuple

from sapwood.arrays import Array, Ints, Rows
from sapwood.decision.policy import Decision
from sapwood.features.observed import Detail
from sapwood.features.usual import Usual
from sapwood.incidents.records import ID_BYTES, MOST_FEATURES, Incident
from sapwood.jit import step
from sapwood.records import F4, F8, I4, I8, U1, layout

# IS_ANNOUNCED opens an incident that a rule had withheld. WAS_GAP is a silence that is over.
OPENS, IS_ANNOUNCED, IS_SUPPRESSED, RECOVERS, ADAPTS, IS_SUPERSEDED, WAS_GAP = range(7)
MOST_CHANGES = 5  # for one reading
CHANGES, BY_VERDICTS, BY_RULE, BY_HABIT = range(4)


class Change:
    """What one reading did to an incident. From `width` on, the fields are an anomaly's."""

    row: I4
    sort: U1
    what: U1
    opened: I8
    episode: Annotated[Array, "u1", ID_BYTES]
    severity: U1
    rule: I8  # the key of a rule incident's rule
    width: U1
    extent: Annotated[Array, "<i2", 2, MOST_FEATURES]
    began: I8
    score: F4
    usual: F8  # the level that it remembers for this time of day ...
    reach: F4  # ... and the width of its range
    symptom: U1
    is_meter: U1
    excursion: Annotated[Rows, "<f4", 2]
    readings: I8  # for which it was away, or 0 if it still is


CHANGE = layout(Change)


class Turn(NamedTuple):
    """One reading, and the output. `counts` has the changes so far, and the suppressed."""

    row: int
    ts: int
    detail: Detail
    decision: Decision
    features: Rows
    signals: Rows
    apart: float  # its distance from what its partners predict, or NaN
    usual: Usual
    changes: Array
    counts: Ints


@step
def report(turn: Turn, sort: int, what: int, incident: Incident) -> Change:
    change = turn.changes[turn.counts[CHANGES]]
    turn.counts[CHANGES] += 1
    change.row, change.sort, change.what, change.opened = turn.row, sort, what, incident.opened
    change.severity = incident.severity
    change.width = change.excursion[0] = change.excursion[1] = 0
    for at in range(ID_BYTES):
        change.episode[at] = incident.episode[at] = incident.episode[at] * (what > IS_ANNOUNCED)
    return change
