"""The kernel that walks a batch's readings in order, to open and end their sensors' incidents."""

from typing import Annotated, NamedTuple

from sapwood.arrays import Array, Flags, Floats, Ints
from sapwood.decision.rule_set import ALERT_RULE, NEVER_RULE, UNRULED
from sapwood.features.observed import Detail, Observed
from sapwood.incidents import anomalies
from sapwood.incidents.anomalies import Evidence
from sapwood.incidents.records import (
    ANOMALY,
    CLOCK,
    COVERED,
    ENDED,
    EXCUSED,
    FIRST_FEATURES,
    ID_BYTES,
    NONE,
    OPEN,
    RULE,
    SILENCE,
    SPARED,
    Anomaly,
    Incident,
    RuleIncident,
)
from sapwood.jit import kernel, step
from sapwood.records import I4, I8, U1, layout
from sapwood.sensors import clock

RULE_CALM = 3  # readings outside an alert rule's range, which end its incident
SAME_FAULT = 64  # periods from an incident's opening, for a reading that is out of turn
OPENS, ENDS, GIVES_WAY, IS_SPARED, WAS_GAP = range(5)  # The last is a silence that is already over.
MOST_CHANGES = 5  # for one reading
CHANGES, EXTENTS, BY_VERDICTS, BY_RULE = range(4)


class Change:
    """What one reading did to an incident. `extent` is a row of the extents that ended."""

    row: I4
    sort: U1
    what: U1
    width: U1
    extent: I4
    opened: I8
    episode: Annotated[Array, "u1", ID_BYTES]


CHANGE = layout(Change)


class Judged(NamedTuple):
    """By row of a batch. `excuses` numbers what a version-1 model `allowed`, or is -1."""

    severity: Floats
    untaught: Floats
    sharp: Floats
    ruled: Array
    follows_gap: Flags
    excuses: Ints
    allowed: Array


class Pools(NamedTuple):
    """`places` has a row in each pool for every reading that is followed."""

    places: Array
    anomalies: Array
    rules: Array
    silences: Array
    clocks: Array
    changed: tuple[Flags, ...]


class Output(NamedTuple):
    """`counts` has how many of the two are filled, and how many anomalies were suppressed."""

    changes: Array
    extents: Array
    counts: Ints


@step
def _report(out: Output, row: int, sort: int, what: int, incident: Incident) -> Change:
    change = out.changes[out.counts[CHANGES]]
    out.counts[CHANGES] += 1
    change.row, change.sort, change.what, change.opened = row, sort, what, incident.opened
    change.width = 0
    for at in range(ID_BYTES):
        if what == OPENS:
            incident.episode[at] = 0
        change.episode[at] = incident.episode[at]
    return change


@step
def _end_anomaly(out: Output, row: int, what: int, incident: Anomaly) -> None:
    change = _report(out, row, ANOMALY, what, incident)
    change.extent, change.width = out.counts[EXTENTS], incident.width
    out.counts[EXTENTS] += 1
    for end in range(2):
        for at in range(incident.width):
            out.extents[change.extent, end, at] = incident.extent[end, at]


@step
def _open_anomaly(
    incident: Anomaly, ts: int, number: int, row: int, judged: Judged, out: Output
) -> None:
    """Open, or else excused by a rule or spared by verdicts."""
    was_spared, excuse = incident.status == SPARED, judged.excuses[row]
    if incident.status == OPEN:
        _end_anomaly(out, row, GIVES_WAY, incident)
    if judged.ruled[row]:
        anomalies.begin(incident, EXCUSED, ts, number)
        out.counts[BY_RULE] += judged.ruled[row] == NEVER_RULE
        return
    status = SPARED if judged.severity[row] <= 1 else EXCUSED if excuse >= 0 else OPEN
    anomalies.begin(incident, status, ts, number)
    _report(out, row, ANOMALY, OPENS if status == OPEN else IS_SPARED, incident)
    out.counts[BY_VERDICTS] += status == EXCUSED or (status == SPARED and was_spared)
    if status == EXCUSED:
        incident.has_allowed = 1
        for end in range(2):
            for at in range(FIRST_FEATURES):
                incident.allowed[end, at] = judged.allowed[excuse, end, at]


@step
def _follow_anomaly(
    incident: Anomaly, evidence: Evidence, ts: int, row: int, judged: Judged, out: Output
) -> bool:
    """Gives whether the incident changed."""
    if max(evidence.severity, evidence.untaught) <= 1 and incident.status in (NONE, ENDED):
        return False
    if anomalies.is_new_fault(incident, evidence, judged.ruled[row] != UNRULED):
        _open_anomaly(incident, ts, evidence.number, row, judged, out)
    if incident.status == ENDED:
        incident.evident_at = evidence.number  # The echo of the last fault goes on.
        return True
    anomalies.absorb(incident, evidence)
    if anomalies.is_over(incident, evidence.number):
        if incident.status == OPEN:
            _end_anomaly(out, row, ENDS, incident)
        out.counts[BY_VERDICTS] += incident.status == SPARED  # Until now it could have opened.
        incident.status = ENDED
    return True


@step
def _follow_stray(
    incident: Anomaly,
    evidence: Evidence,
    ts: int,
    detail: Detail,
    row: int,
    judged: Judged,
    out: Output,
) -> bool:
    """A reading out of turn can open an incident or add to one, but never ends it."""
    if max(evidence.severity, evidence.untaught) <= 1:
        return False
    is_close = abs(incident.opened - ts) <= SAME_FAULT * detail.period * 1e6
    if detail.joins and (incident.status == OPEN or (incident.status == ENDED and is_close)):
        anomalies.absorb(incident, evidence)
        return True
    if judged.ruled[row] or evidence.severity <= 1 or judged.excuses[row] >= 0:
        if not (detail.joins or judged.ruled[row] == ALERT_RULE):
            out.counts[BY_RULE if judged.ruled[row] else BY_VERDICTS] += 1
        return False
    _open_anomaly(incident, ts, evidence.number, row, judged, out)
    anomalies.absorb(incident, evidence)
    return True


@step
def _cover(incident: RuleIncident, ts: int, reach: float) -> bool:
    """Note a time inside an alert rule. False if that lies in or next to one already known."""
    covered = incident.covered
    for at in range(COVERED):
        if covered[at, 1] and covered[at, 0] - reach <= ts <= covered[at, 1] + reach:
            covered[at, 0], covered[at, 1] = min(covered[at, 0], ts), max(covered[at, 1], ts)
            return False
    for at in range(COVERED - 1, 0, -1):
        covered[at, 0], covered[at, 1] = covered[at - 1, 0], covered[at - 1, 1]
    covered[0, 0] = covered[0, 1] = ts
    return True


@step
def _follow_rule(
    incident: RuleIncident,
    is_inside: bool,
    is_next: bool,
    ts: int,
    detail: Detail,
    row: int,
    out: Output,
) -> bool:
    if is_inside:
        is_new = _cover(incident, ts, RULE_CALM * detail.period * 1e6)
        if incident.status != OPEN and (is_next or is_new):
            incident.status, incident.opened = OPEN, ts
            _report(out, row, RULE, OPENS, incident)
        incident.evident_at = detail.number
        return True
    if (
        is_next
        and incident.status == OPEN
        and not 0 <= detail.number - incident.evident_at < RULE_CALM
    ):
        _report(out, row, RULE, ENDS, incident)
        incident.status = ENDED
        return True
    return False


@step
def _follow_clock(incident: Incident, ts: int, detail: Detail, row: int, out: Output) -> bool:
    if detail.is_wrong and incident.status != OPEN:
        incident.status, incident.opened = OPEN, ts
        _report(out, row, CLOCK, OPENS, incident)
        return True
    if incident.status == OPEN and not detail.is_wrong and detail.gap > 0:
        _report(out, row, CLOCK, ENDS, incident)
        incident.status = NONE
        return True
    return False


@kernel
def follow(rows: Ints, observed: Observed, judged: Judged, pools: Pools, out: Output) -> None:
    for at in range(len(rows)):
        row, places = rows[at], pools.places[at]
        detail, ts = observed.details[row], observed.readings.times[row]
        is_next = observed.outcomes[row] in (clock.ACCEPTED, clock.ABSURD)
        if detail.is_copy:
            continue
        if is_next:
            silence, wrong = pools.silences[places[SILENCE]], pools.clocks[places[CLOCK]]
            if silence.status == OPEN:
                _report(out, row, SILENCE, ENDS, silence)
                silence.status, pools.changed[SILENCE][places[SILENCE]] = NONE, True
            elif judged.follows_gap[row]:
                _report(out, row, SILENCE, WAS_GAP, silence)
            if _follow_clock(wrong, ts, detail, row, out):
                pools.changed[CLOCK][places[CLOCK]] = True
        is_inside = judged.ruled[row] == ALERT_RULE
        if _follow_rule(pools.rules[places[RULE]], is_inside, is_next, ts, detail, row, out):
            pools.changed[RULE][places[RULE]] = True
        incident, features = pools.anomalies[places[ANOMALY]], observed.features[row]
        evidence = Evidence(
            detail.number, judged.severity[row], judged.untaught[row], judged.sharp[row], features
        )
        if (
            _follow_anomaly(incident, evidence, ts, row, judged, out)
            if is_next
            else _follow_stray(incident, evidence, ts, detail, row, judged, out)
        ):
            pools.changed[ANOMALY][places[ANOMALY]] = True
