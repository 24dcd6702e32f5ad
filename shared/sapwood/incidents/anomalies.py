"""The states of a sensor's anomaly, which make one incident of all the readings of one fault.

docs/detection.md draws them.
"""

import math

import numpy as np

from sapwood.constants import CONSTANTS
from sapwood.decision.policy import Decision
from sapwood.decision.rule_set import ALERT_RULE
from sapwood.features import signal
from sapwood.incidents import changes, memory
from sapwood.incidents.changes import BY_HABIT, BY_RULE, BY_VERDICTS, Turn
from sapwood.incidents.records import (
    ACCEPTED,
    ANOMALY,
    ENDED,
    FEATURE_UNIT,
    NONE,
    OPEN,
    RULED,
    SUPPRESSED,
    WITHHELD,
    Anomaly,
)
from sapwood.jit import step

# What a reading can do to its sensor's anomaly. Those that begin one are numbered like its states.
EFFECTS = (
    "none",
    "opened",
    "ruled",
    "suppressed",
    "continued",
    "withheld",
    "echo",
    "ended",
    "held",
)
CONTINUED, WAS_ECHO, WAS_ENDED, WAS_HELD = map(
    EFFECTS.index, ("continued", "echo", "ended", "held")
)
SAME_FAULT = 64  # readings from an incident's opening, in which nothing is a fault of its own


@step
def is_evidence(decision: Decision) -> bool:
    """Whether a reading alerts, or would but for verdicts."""
    return max(decision.score, decision.score_before_feedback) > 1


@step
def _is_excused(decision: Decision) -> bool:
    return bool(decision.action or decision.is_habit)


@step
def _is_remembered(incident: Anomaly, turn: Turn) -> bool:
    """`IncidentTable.drop_forgotten` must agree."""
    if incident.status != ENDED:
        return bool(incident.status != NONE)
    is_recent = 0 <= turn.detail.number - incident.evident_at < CONSTANTS.echo_readings
    echoes_until = incident.bent_until + CONSTANTS.echo_days * memory.DAY
    return bool(is_recent or turn.ts < echoes_until)


@step
def _is_withheld(turn: Turn, offset: float) -> bool:
    detail, decision = turn.detail, turn.decision
    distance = detail.observed if detail.is_near and detail.family == signal.RELATION else offset
    is_distance = not detail.is_near or memory.symptom_of(detail) < memory.FROZEN
    is_tolerated = decision.tolerance and is_distance and abs(distance) <= decision.tolerance
    return bool(decision.window or is_tolerated)


@step
def _is_new_fault(incident: Anomaly, turn: Turn, offset: float) -> bool:
    """For evidence that is no echo. Slow signals show a fault for long, so they begin none."""
    detail, decision = turn.detail, turn.decision
    is_sudden, age = max(detail.sharp, decision.plain) > 1, detail.number - incident.opened_at
    if decision.unlike > 1 and not incident.is_unlike and incident.status not in (OPEN, WITHHELD):
        return True
    if incident.status == ENDED:
        is_recent = 0 <= detail.number - incident.evident_at < CONSTANTS.echo_readings
        is_repeat = decision.at_least > 1 and incident.back_at  # of a fault that was called real
        return bool(is_sudden or is_repeat or not is_recent)
    if incident.status == SUPPRESSED:
        return bool(decision.gross or (decision.score > 1 and not decision.is_covered))
    lull = age if decision.plain else detail.number - incident.sharp_at
    is_distinct = is_sudden and lull > CONSTANTS.calm_readings
    if incident.status == RULED:  # A reading that the rule does not cover may be out by itself.
        return bool(not _is_excused(decision) and (is_distinct or abs(turn.features[0]) > 1))
    if decision.score <= 1 or _is_excused(decision) or _is_withheld(turn, offset):
        return False
    is_outward = not offset * (detail.level - detail.level_before) <= 0
    furthest = max(incident.furthest[int(offset > 0)], incident.reach)
    is_worse = min(abs(offset), 1e30) > memory.worse(furthest)  # As far as `furthest` can go.
    return bool(
        (is_distinct and is_outward)
        or (is_worse and (age > CONSTANTS.calm_readings or incident.status == ACCEPTED))
        or (memory.is_other_kind(incident, detail) and age - detail.run > SAME_FAULT)
    )


@step
def _report(turn: Turn, what: int, incident: Anomaly) -> None:
    change, detail = changes.report(turn, ANOMALY, what, incident), turn.detail
    change.width, change.began, change.score = incident.width, incident.began, incident.score
    for at in range(incident.width):
        change.extent[0, at], change.extent[1, at] = incident.extent[0, at], incident.extent[1, at]
    change.excursion[0], change.excursion[1] = incident.excursion[0], incident.excursion[1]
    change.readings = incident.back_at - incident.opened_at if incident.back_at else 0
    change.usual = memory.centre(detail.level, incident, detail.time_of_day)
    change.reach, change.symptom, change.is_meter = (
        incident.reach,
        incident.symptom,
        incident.is_meter,
    )


@step
def _begin(turn: Turn, incident: Anomaly, is_remembered: bool) -> None:
    """The sensor may have learned the last fault, so that one's range is the better, if it fits."""
    detail, decision = turn.detail, turn.decision
    if incident.status == OPEN:
        _report(turn, changes.IS_SUPERSEDED, incident)
    is_lasting = incident.status in (OPEN, WITHHELD) and incident.reach > 0
    was_back = abs(memory.offset_of(detail.level_before, incident, detail)) <= incident.reach
    if not is_remembered:
        incident.bent_until = 0
    if not (is_lasting or (is_remembered and was_back and incident.bent_until)):
        memory.remember(incident, turn)
    if not is_lasting:
        incident.began, incident.furthest[0], incident.furthest[1] = turn.ts, 0, 0
    if _is_excused(decision) or decision.score <= 1:
        incident.status = RULED if _is_excused(decision) else SUPPRESSED
    else:
        offset = memory.offset_of(detail.level, incident, detail)
        incident.status = WITHHELD if _is_withheld(turn, offset) else OPEN
    decision.effect, incident.opened, incident.score = (
        incident.status,
        turn.ts,
        max(decision.score, decision.score_before_feedback),
    )
    incident.opened_at = incident.sharp_at = detail.number
    incident.width = incident.back_at = incident.symptom = 0
    incident.longest, incident.excursion[0], incident.excursion[1] = decision.longest, 0, 0
    if incident.status in (OPEN, SUPPRESSED):
        _report(turn, changes.OPENS if incident.status == OPEN else changes.IS_SUPPRESSED, incident)
    else:
        is_habit = decision.is_habit and not decision.action
        turn.counts[BY_HABIT if is_habit else BY_RULE] += decision.action != ALERT_RULE


@step
def _absorb(incident: Anomaly, turn: Turn) -> None:
    """Count a reading as evidence of the incident, and widen the extent to its features."""
    incident.evident_at, low, high = turn.detail.number, incident.extent[0], incident.extent[1]
    for at in range(len(turn.features)):
        units = np.int16(np.rint(turn.features[at] * np.float32(FEATURE_UNIT)))
        low[at] = min(low[at], units) if at < incident.width else units
        high[at] = max(high[at], units) if at < incident.width else units
    incident.width, incident.is_unlike = len(turn.features), turn.decision.unlike > 1
    distance = turn.detail.level - turn.detail.home
    if abs(distance) > incident.excursion[int(distance > 0)]:
        incident.excursion[int(distance > 0)] = min(abs(distance), 1e30)


@step
def _take_evidence(turn: Turn, incident: Anomaly, is_remembered: bool) -> bool:
    """Gives whether the reading shows a fault, and not just that one is over."""
    detail, decision = turn.detail, turn.decision
    offset = memory.offset_of(detail.level, incident, detail)
    is_echo = is_remembered and decision.unlike <= 1 and memory.is_echo(incident, turn, offset)
    decision.effect = WAS_ECHO if is_echo or incident.status == ENDED else CONTINUED
    if not is_remembered or (not is_echo and _is_new_fault(incident, turn, offset)):
        _begin(turn, incident, is_remembered)
        is_echo = False
    if not is_echo and detail.number - incident.opened_at - detail.run <= SAME_FAULT:
        memory.note_symptom(incident, detail)
    _absorb(incident, turn)
    return not decision.is_habit and (not is_echo or detail.family == signal.JUMP)


@step
def _end(turn: Turn, what: int, incident: Anomaly) -> None:
    if incident.status == OPEN:
        _report(turn, what, incident)
    turn.counts[BY_VERDICTS] += incident.status == SUPPRESSED  # Until now it could have opened.
    incident.status, turn.decision.effect = ENDED, WAS_ENDED
    memory.note_hours(incident, turn)


@step
def _hold(turn: Turn, incident: Anomaly, shows_fault: bool, longest: int) -> None:
    """Note whether the sensor is back, and end or announce the incident if it is time."""
    detail, decision, status = turn.detail, turn.decision, incident.status
    offset, was_away = memory.offset_of(detail.level, incident, detail), not incident.back_at
    if status not in (ENDED, ACCEPTED) and abs(offset) > incident.furthest[int(offset > 0)]:
        incident.furthest[int(offset > 0)] = min(abs(offset), 1e30)
    reach = max(incident.reach, decision.tolerance if status == OPEN else 0.0)
    has_symptom = math.isfinite(offset) and memory.has_symptom(incident, turn)
    is_away = shows_fault or has_symptom or abs(offset) > reach
    incident.back_at = 0 if is_away else incident.back_at or detail.number
    if was_away and not is_away:  # Slow signals take up the return as they did the fault.
        incident.evident_at = max(incident.evident_at, detail.number - 1)
    is_back = memory.readings_back(incident, detail) >= CONSTANTS.calm_readings
    if status == ENDED:
        return memory.note_hours(incident, turn) if is_back else None
    decision.effect = decision.effect or WAS_HELD * (status == OPEN)
    calm = detail.number - incident.evident_at
    is_calm = not 0 <= calm < CONSTANTS.calm_readings or (detail.unlike > 1 and status != RULED)
    # A verdict on this very fault would otherwise keep it from ever being calm.
    is_only_confirmed = decision.at_least > 1 >= decision.score_before_feedback
    is_over = turn.ts - incident.opened >= longest and not (status == WITHHELD and decision.window)
    is_frozen = has_symptom and incident.symptom >= memory.FROZEN and not decision.window
    is_off = is_frozen or abs(offset) > memory.nearly_back(incident)
    is_faulty = shows_fault or has_symptom or is_off
    is_free = not decision.action and (is_frozen or not _is_withheld(turn, offset))
    is_timed = status == SUPPRESSED and incident.longest > 0
    has_outlasted = is_timed and detail.number - incident.opened_at > incident.longest
    if is_back:
        _end(turn, changes.RECOVERS, incident)
    elif ((status == WITHHELD and is_faulty) or (has_outlasted and is_off)) and is_free:
        incident.status, incident.opened, decision.effect = OPEN, turn.ts, OPEN
        _report(turn, changes.IS_ANNOUNCED, incident)
    elif status in (RULED, SUPPRESSED):
        if is_calm and (has_outlasted or not is_timed):
            _end(turn, changes.ADAPTS, incident)
    elif (
        is_away
        and (is_calm or is_only_confirmed)
        and (is_over or incident.is_meter != detail.is_meter)
    ):
        _end(turn, changes.ADAPTS, incident)
    return None


@step
def follow(turn: Turn, incident: Anomaly, longest: int) -> bool:
    """For a sensor's next reading. Gives whether the incident changed. `longest` is the hold."""
    detail, is_remembered = turn.detail, _is_remembered(incident, turn)
    before = (incident.status, incident.back_at, incident.furthest[0], incident.furthest[1])
    is_lasting = incident.status not in (NONE, ENDED)
    is_changed = is_evidence(turn.decision)
    if is_lasting and not incident.reach and not math.isnan(detail.home):
        memory.remember_late(incident, detail)
    shows_fault = is_changed and _take_evidence(turn, incident, is_remembered)
    is_returning = is_remembered and (
        memory.readings_back(incident, detail) <= CONSTANTS.calm_readings
    )
    if is_returning or incident.status not in (NONE, ENDED):
        is_changed |= memory.readings_back(incident, detail) == CONSTANTS.calm_readings
        _hold(turn, incident, shows_fault, longest)
    if is_lasting and detail.sharp > CONSTANTS.lull_limit:
        incident.sharp_at, is_changed = detail.number, True
    after = (incident.status, incident.back_at, incident.furthest[0], incident.furthest[1])
    return is_changed or before != after


@step
def follow_stray(turn: Turn, incident: Anomaly) -> bool:
    """A reading out of turn can open an incident or add to one, but never ends it."""
    decision, detail = turn.decision, turn.detail
    if not is_evidence(decision):
        return False
    is_close = abs(incident.opened - turn.ts) <= SAME_FAULT * detail.period * 1e6
    is_known = incident.status in (OPEN, ACCEPTED) or (incident.status == ENDED and is_close)
    offset = detail.level - memory.centre(detail.level, turn.usual, detail.time_of_day)
    if detail.joins and is_known:
        decision.effect = CONTINUED
    elif decision.action or decision.score <= 1 or _is_withheld(turn, offset):
        is_ruled = decision.action or decision.score > 1
        decision.effect = RULED if decision.action else WITHHELD if is_ruled else SUPPRESSED
        is_counted = not (detail.joins or decision.action == ALERT_RULE)
        turn.counts[BY_RULE if is_ruled else BY_VERDICTS] += is_counted
        return False
    else:
        _begin(turn, incident, _is_remembered(incident, turn))
    _absorb(incident, turn)
    return True
