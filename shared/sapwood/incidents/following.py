"""The kernel that walks a batch's readings in order, to open and end their sensors' incidents."""

from typing import Annotated, NamedTuple

from sapwood.arrays import Array, Flags, Ints, Rows
from sapwood.constants import CONSTANTS
from sapwood.decision.policy import Decision
from sapwood.decision.rule_set import ALERT_RULE, NEVER_RULE
from sapwood.features.observed import Detail, Observed
from sapwood.incidents import anomalies
from sapwood.incidents.records import (
    ANOMALY,
    CLOCK,
    COVERED,
    ENDED,
    ID_BYTES,
    MOST_FEATURES,
    NONE,
    OPEN,
    RULE,
    RULED,
    SILENCE,
    SUPPRESSED,
    Anomaly,
    Incident,
    RuleIncident,
)
from sapwood.jit import kernel, step
from sapwood.records import I4, I8, U1, layout
from sapwood.sensors import clock

RULE_CALM = 3  # readings outside an alert rule's range, which end its incident
SAME_FAULT = 64  # periods from an incident's opening, for a reading that is out of turn
# The last is a silence that is already over.
OPENS, ENDS, IS_SUPERSEDED, IS_SUPPRESSED, WAS_GAP = range(5)
MOST_CHANGES = 5  # for one reading
CHANGES, BY_VERDICTS, BY_RULE = range(3)


class Change:
    """What one reading did to an incident. An anomaly that ends has `width` features' extent."""

    row: I4
    sort: U1
    what: U1
    width: U1
    opened: I8
    episode: Annotated[Array, "u1", ID_BYTES]
    extent: Annotated[Array, "<i2", 2, MOST_FEATURES]


CHANGE = layout(Change)


class Pools(NamedTuple):
    """`places` has a row in each pool for every reading that is followed."""

    places: Array
    anomalies: Array
    rules: Array
    silences: Array
    clocks: Array
    changed: tuple[Flags, ...]


class Turn(NamedTuple):
    """One reading, and the output. `counts` has the changes so far, and the suppressed."""

    row: int
    ts: int
    detail: Detail
    decision: Decision
    features: Rows
    changes: Array
    counts: Ints


@step
def _report(turn: Turn, sort: int, what: int, incident: Incident) -> Change:
    change = turn.changes[turn.counts[CHANGES]]
    turn.counts[CHANGES] += 1
    change.row, change.sort, change.what, change.opened = turn.row, sort, what, incident.opened
    change.width = 0
    for at in range(ID_BYTES):
        change.episode[at] = incident.episode[at] = 0 if what == OPENS else incident.episode[at]
    return change


@step
def _end_anomaly(turn: Turn, what: int, incident: Anomaly) -> None:
    change = _report(turn, ANOMALY, what, incident)
    change.width = incident.width
    for at in range(incident.width):
        change.extent[0, at], change.extent[1, at] = incident.extent[0, at], incident.extent[1, at]


@step
def _begin_anomaly(turn: Turn, incident: Anomaly) -> None:
    decision = turn.decision
    if incident.status == OPEN:
        _end_anomaly(turn, IS_SUPERSEDED, incident)
    # The effects that begin an anomaly are numbered like its states.
    decision.effect = RULED if decision.action else OPEN if decision.score > 1 else SUPPRESSED
    incident.status, incident.opened, incident.width = decision.effect, turn.ts, 0
    incident.opened_at = incident.sharp_at = turn.detail.number
    turn.counts[BY_RULE] += decision.action == NEVER_RULE
    if not decision.action:
        _report(turn, ANOMALY, OPENS if incident.status == OPEN else IS_SUPPRESSED, incident)


@step
def _follow_anomaly(turn: Turn, incident: Anomaly) -> bool:
    """Gives whether the incident changed, as the other steps here do."""
    decision, detail = turn.decision, turn.detail
    is_evidence, is_lasting = anomalies.is_evidence(decision), incident.status not in (NONE, ENDED)
    if is_evidence:
        decision.effect = anomalies.CONTINUED if is_lasting else anomalies.WAS_ECHO
        if anomalies.is_new_fault(incident, decision, detail, turn.features):
            _begin_anomaly(turn, incident)
        anomalies.absorb(incident, detail.number, turn.features)
    elif is_lasting and not 0 <= detail.number - incident.evident_at < CONSTANTS.calm_readings:
        if incident.status == OPEN:
            _end_anomaly(turn, ENDS, incident)
        turn.counts[BY_VERDICTS] += incident.status == SUPPRESSED  # Until now it could have opened.
        incident.status, decision.effect = ENDED, anomalies.CALMED
    if is_lasting and detail.sharp > CONSTANTS.lull_limit:
        incident.sharp_at = detail.number
    return is_lasting or is_evidence


@step
def _follow_stray(turn: Turn, incident: Anomaly) -> bool:
    """A reading out of turn can open an incident or add to one, but never ends it."""
    decision, detail = turn.decision, turn.detail
    if not anomalies.is_evidence(decision):
        return False
    is_close = abs(incident.opened - turn.ts) <= SAME_FAULT * detail.period * 1e6
    if detail.joins and (incident.status == OPEN or (incident.status == ENDED and is_close)):
        decision.effect = anomalies.CONTINUED
    elif decision.action or decision.score <= 1:
        decision.effect = anomalies.WAS_RULED if decision.action else anomalies.WAS_SUPPRESSED
        is_counted = not (detail.joins or decision.action == ALERT_RULE)
        turn.counts[BY_RULE if decision.action else BY_VERDICTS] += is_counted
        return False
    else:
        _begin_anomaly(turn, incident)
    anomalies.absorb(incident, detail.number, turn.features)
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
def _follow_rule(turn: Turn, incident: RuleIncident, is_next: bool) -> bool:
    if turn.decision.action == ALERT_RULE:
        is_new = _cover(incident, turn.ts, RULE_CALM * turn.detail.period * 1e6)
        if incident.status != OPEN and (is_next or is_new):
            incident.status, incident.opened = OPEN, turn.ts
            _report(turn, RULE, OPENS, incident)
        incident.evident_at = turn.detail.number
        return True
    is_calm = not 0 <= turn.detail.number - incident.evident_at < RULE_CALM
    if is_next and incident.status == OPEN and is_calm:
        incident.status = ENDED
        _report(turn, RULE, ENDS, incident)
        return True
    return False


@step
def _follow_clock(turn: Turn, incident: Incident) -> bool:
    if turn.detail.is_wrong and incident.status != OPEN:
        incident.status, incident.opened = OPEN, turn.ts
    elif incident.status == OPEN and not turn.detail.is_wrong and turn.detail.gap > 0:
        incident.status = NONE
    else:
        return False
    _report(turn, CLOCK, OPENS if incident.status == OPEN else ENDS, incident)
    return True


@kernel
def follow(
    rows: Ints, observed: Observed, decisions: Array, follows_gap: Flags, pools: Pools,
    changes: Array, counts: Ints,
) -> None:  # fmt: skip
    for at in range(len(rows)):
        row, places, changed = rows[at], pools.places[at], pools.changed
        detail, ts = observed.details[row], observed.readings.times[row]
        turn = Turn(row, ts, detail, decisions[row], observed.features[row], changes, counts)
        if detail.is_copy:
            continue
        is_next = observed.outcomes[row] in (clock.ACCEPTED, clock.ABSURD)
        if is_next:
            silence = pools.silences[places[SILENCE]]
            if silence.status == OPEN:
                _report(turn, SILENCE, ENDS, silence)
                silence.status, changed[SILENCE][places[SILENCE]] = NONE, True
            elif follows_gap[row]:
                _report(turn, SILENCE, WAS_GAP, silence)
            changed[CLOCK][places[CLOCK]] |= _follow_clock(turn, pools.clocks[places[CLOCK]])
        changed[RULE][places[RULE]] |= _follow_rule(turn, pools.rules[places[RULE]], is_next)
        anomaly = pools.anomalies[places[ANOMALY]]
        changed[ANOMALY][places[ANOMALY]] |= (
            _follow_anomaly(turn, anomaly) if is_next else _follow_stray(turn, anomaly)
        )
