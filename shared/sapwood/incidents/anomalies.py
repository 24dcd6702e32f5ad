"""The one state machine of anomalies, which makes one incident of all the readings of one fault.

docs/detection.md draws it. It reads only the policy's record, and so serves every detector alike.
"""

from sapwood.constants import CONSTANTS
from sapwood.decision import policy, signature
from sapwood.decision.policy import Decision
from sapwood.decision.rule_set import ALERT_RULE
from sapwood.features.observed import SPREAD, STEP
from sapwood.features.scratch import LINEAR
from sapwood.incidents import changes, precedents, severity
from sapwood.incidents.changes import Current
from sapwood.incidents.records import ENDED, OPEN, QUIET, Anomaly
from sapwood.jit import step

# What a reading can do to its sensor's anomaly.
EFFECTS = (
    "none", "opened", "ruled", "suppressed", "counted", "withheld", "continued", "echo", "ended",
    "held",
)  # fmt: skip
_, OPENED, RULED, SUPPRESSED, COUNTED, WITHHELD, CONTINUED, ECHO, WAS_ENDED, HELD = range(10)
RARE = 10  # times its own length


@step
def is_active(incident: Anomaly) -> bool:
    return bool(incident.status in (OPEN, QUIET))


@step
def furthest_of(incident: Anomaly) -> float:
    return float(max(incident.furthest[0], incident.furthest[1]))


@step
def shows_fault(it: Decision) -> bool:
    return bool(it.score > 1 and not it.is_echo)


@step
def _is_worse(it: Decision, incident: Anomaly) -> bool:
    """Twice as far as it has been, or twice as strong as its alert said, and so more severe."""
    factor, furthest = CONSTANTS.worse_factor, furthest_of(incident)
    is_further = shows_fault(it) and abs(it.offset) > factor * max(furthest, it.reach)
    is_further &= it.number - incident.opened_at > CONSTANTS.calm_readings
    is_severe = severity.grade(it.growth) > severity.grade(incident.strength)
    is_severe &= it.growth >= factor * incident.strength and incident.family == signature.MOVE
    return bool(incident.status == OPEN and (is_further or is_severe))


@step
def _report_open(current: Current, incident: Anomaly, what: int) -> None:
    it = current.decision
    incident.status, incident.opened, it.effect = OPEN, it.ts, OPENED
    it.strength = incident.strength = max(it.growth, incident.strength)
    incident.is_of_baseline, incident.accepted = it.is_finding, 0
    changes.report_anomaly(current, what, incident)


@step
def _end(current: Current, incident: Anomaly, what: int) -> None:
    it = current.decision
    if incident.status == OPEN:
        changes.report_anomaly(current, what, incident)
    else:  # Until now it could have opened.
        current.out.counts[incident.excused_by] += incident.excused_by == policy.VERDICTS or (
            incident.excused_by == policy.ANSWER and not incident.accepted
        )
    is_unanswered = incident.status == OPEN or incident.excused_by in (policy.RULE, policy.ANSWER)
    # What fills much of a young sensor's life, such as its first day, may well be usual.
    is_brief = what == changes.RECOVERS and RARE * incident.readings <= incident.opened_at
    is_rare = is_brief or incident.opened_at >= CONSTANTS.plain_age
    is_precedent = incident.is_strong and is_unanswered and is_rare
    if (is_precedent or incident.accepted) and not (incident.is_of_baseline or it.has_new_type):
        precedents.keep(current, incident)
    incident.status, incident.has_adapted = ENDED, what == changes.ADAPTS
    it.effect = WAS_ENDED


@step
def _take(current: Current, incident: Anomaly) -> None:
    """Count a reading that shows the fault. If it began with a step, that stays its sign."""
    it = current.decision
    # A slow signal's strength says how long a fault has lasted, more than how large it is.
    is_direct = it.signal < LINEAR or it.family != signature.MOVE
    # Partners that report just after a step have been heard only by its next reading.
    apart = it.apart if incident.onset and it.number > incident.opened_at else 0.0
    is_strong = max(it.strength * is_direct, apart) >= CONSTANTS.strong_limits
    is_jump = it.onset > CONSTANTS.strong_steps * current.excursions[SPREAD, STEP] > 0
    is_strong |= is_jump and it.strength > severity.CLEARLY_OUT
    is_strong |= it.family == signature.FROZEN  # Its limit grows with it, so it is never far past.
    is_strong &= it.number >= CONSTANTS.plain_age
    is_stronger = is_direct and (it.strength > incident.strongest or incident.signal >= LINEAR)
    if it.family == incident.family and is_stronger and not incident.onset:
        signature.copy_trigger(it, incident)
        incident.strongest = it.strength
    incident.is_strong |= is_strong or it.plain > 0 or it.is_well_beyond or it.precedent > 1
    # A young sensor has often yet to show its range.
    is_plain = it.plain > (0 if it.number >= CONSTANTS.plain_age else CONSTANTS.strong_limits)
    incident.never_adapts |= it.never_adapts or is_plain or it.is_finding
    incident.never_adapts |= it.family == signature.FROZEN or it.family >= signature.RUNS
    incident.evident_at = it.number


@step
def _begin(current: Current, incident: Anomaly, is_away: bool) -> None:
    it, by = current.decision, current.decision.excused_by
    if is_active(incident):
        _end(current, incident, changes.IS_SUPERSEDED)
    if not is_away:
        incident.began, incident.furthest[0], incident.furthest[1] = it.ts, 0, 0
        incident.never_adapts = it.growth = 0
    signature.copy(it, incident)
    incident.opened, incident.opened_at, incident.excused_by = it.ts, it.number, by
    incident.score, incident.strongest, incident.is_of_baseline = (
        it.score,
        it.strength,
        it.is_finding,
    )
    incident.back_at = incident.accepted = incident.is_strong = incident.width = 0
    incident.status, incident.longest = QUIET, it.longest
    _take(current, incident)
    # Wear crosses a baseline's limit slowly, so its strength says nothing of how far it will go.
    least = severity.CLEARLY_OUT * (it.is_finding or it.family == signature.FROZEN)
    it.strength = incident.strength = max(it.strength, it.score, least)
    if not by:
        _report_open(current, incident, changes.OPENS)
    elif by == policy.RECURRING:
        it.effect = COUNTED
        precedents.count_repeat(current)
    elif by in (policy.VERDICTS, policy.ANSWER):
        it.effect = SUPPRESSED
        changes.report_anomaly(current, changes.IS_SUPPRESSED, incident)
        if it.recurs:
            precedents.end(current, it.recurs - 1, changes.IS_ACCEPTED)
    else:
        it.effect = RULED if it.action else WITHHELD
        current.out.counts[by] += it.action != ALERT_RULE


@step
def _adapts(current: Current, incident: Anomaly, hold: int) -> bool:
    """Whether its sensor has got used to a level that may be taken as normal."""
    it = current.decision
    is_calm = not 0 <= it.number - incident.evident_at < CONSTANTS.calm_readings
    is_due = it.ts - incident.opened >= hold and not (incident.back_at or it.window)
    if not (is_calm and (is_due or it.has_new_type)):
        return False
    is_harmless = incident.excused_by in (policy.ANSWER, policy.HEALTHY)
    if it.has_new_type or (incident.status == QUIET and is_harmless):
        return True
    is_frozen = (
        incident.family == signature.CALM and current.detail.value == current.detail.previous
    )
    is_far = it.growth >= CONSTANTS.strong_limits and incident.opened_at >= CONSTANTS.plain_age
    is_grave = is_frozen or (is_far and incident.status == OPEN) or incident.is_of_baseline
    return not (is_grave or incident.never_adapts or precedents.is_confirmed(current, incident))


@step
def _go_on(current: Current, incident: Anomaly, hold: int) -> None:
    it = current.decision
    it.effect = CONTINUED if shows_fault(it) else it.effect or HELD * (incident.status == OPEN)
    if shows_fault(it):
        _take(current, incident)
    incident.is_strong |= it.is_well_beyond  # A step is known to last only two readings later.
    if it.is_off:
        incident.readings += 1
        signature.widen(incident, it.moved * (incident.family == signature.MOVE))
        signature.widen(incident, it.above * (incident.family == it.family != signature.MOVE))
    if it.is_back:
        return _end(current, incident, changes.RECOVERS)
    if incident.status == QUIET and it.is_off:
        precedents.consult(current, incident, incident.opened, incident.accepted)
        it.longest, before = incident.longest, incident.excused_by
        if not policy.excuse(it, incident, it.offset, before):
            return _report_open(current, incident, changes.IS_ANNOUNCED)
        incident.excused_by = it.excused_by
    if _adapts(current, incident, hold):
        _end(current, incident, changes.ADAPTS)
    return None


@step
def follow(current: Current, incident: Anomaly, is_in_turn: bool, hold: int) -> bool:
    """Gives whether the reading began an anomaly. One that is out of turn can do no more."""
    it, was_active = current.decision, is_active(incident)
    is_away = was_active and not incident.back_at
    if it.score > 1:
        it.effect = ECHO if it.is_echo else CONTINUED
    is_new = shows_fault(it) and (it.is_distinct or not was_active)
    if not it.ongoing and (is_new or (is_in_turn and _is_worse(it, incident))):
        precedents.consult(current, it, it.ts, 0.0)
        distance = max(signature.size_of(it), abs(it.offset) if is_away else 0.0)
        # What is excused must not take the place of an anomaly that lasts.
        if not policy.excuse(it, it, distance, 0) or not (is_away or incident.status == OPEN):
            _begin(current, incident, is_away)
            return True
    if was_active and is_in_turn:
        _go_on(current, incident, hold)
    return False
