"""The reading that is being followed, and the changes that it makes to incidents."""

from typing import NamedTuple

from sapwood.arrays import Array, Ints, Rows
from sapwood.decision.answers import Lookup
from sapwood.decision.policy import STEPS, Decision
from sapwood.features.observed import Detail
from sapwood.features.usual import Usual
from sapwood.incidents.records import ID_BYTES, Anomaly, Incident, Precedent
from sapwood.jit import step
from sapwood.records import I4, I8, U1, layout

# IS_ANNOUNCED opens an anomaly that was quiet. WAS_GAP is a silence that is over.
OPENS, IS_ANNOUNCED, IS_SUPPRESSED, RECOVERS, IS_ACCEPTED, ADAPTS, IS_SUPERSEDED, WAS_GAP = range(8)
MOST_CHANGES = 10  # for one reading
# `Output.counts` has the anomalies that stayed quiet, by the policy's steps, and then these.
CHANGES, ANOMALIES, PRECEDENTS, IS_TOUCHED, COUNTS = range(len(STEPS), len(STEPS) + 5)


class Change(Incident):
    """What one reading did to an incident."""

    row: I4
    sort: U1
    what: U1
    rule: I8  # the key of a rule incident's rule
    copy: I4  # the place in `Output` of an anomaly's or a precedent's record, as it was then


CHANGE = layout(Change)


class Output(NamedTuple):
    changes: Array
    anomalies: Array
    precedents: Array
    counts: Ints


class Current(NamedTuple):
    """One reading. If its decision `is_finding`, nothing from `detail` on is its own."""

    row: int
    decision: Decision
    hashes: Array  # of its sensor's names
    precedents: tuple[Precedent, ...]
    answers: Lookup
    out: Output
    detail: Detail
    features: Rows
    signals: Rows
    excursions: Rows
    apart: float  # its distance from what its partners predict, or NaN
    usual: Usual
    strength: float  # its signals' largest share of their limits


@step
def report(current: Current, sort: int, what: int, incident: Incident) -> Change:
    counts = current.out.counts
    change = current.out.changes[counts[CHANGES]]
    counts[CHANGES] += 1
    change.row, change.sort, change.what, change.opened = current.row, sort, what, incident.opened
    change.severity = incident.severity
    for at in range(ID_BYTES):
        change.episode[at] = incident.episode[at] = incident.episode[at] * (what > IS_ANNOUNCED)
    return change


@step
def report_anomaly(current: Current, what: int, incident: Anomaly) -> None:
    report(current, 0, what, incident).copy = at = current.out.counts[ANOMALIES]
    current.out.anomalies[at], current.out.counts[ANOMALIES] = incident, at + 1
