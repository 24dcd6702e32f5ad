"""The incident of a sensor's `alert` rules, and the timers of those that have a `for`."""

import numpy as np

from sapwood.arrays import Array
from sapwood.decision import policy
from sapwood.decision.policy import MOST_TIMED
from sapwood.decision.rule_set import ALERT_RULE, MAINTENANCE
from sapwood.features.course import ELAPSED, HOUR, REFILL_SIDE, SINCE_REFILL
from sapwood.incidents import changes
from sapwood.incidents.changes import Current
from sapwood.incidents.records import COVERED, ENDED, OPEN, QUIET, RULE, RuleIncident
from sapwood.jit import step

CALM = 3  # readings outside an alert rule's range, which end its incident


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
def _timer_of(timers: Array, key: int | np.int64) -> int:
    for at in range(MOST_TIMED):
        if timers[at, 0] == key:
            return at
    return -1


@step
def _run_timers(current: Current, incident: RuleIncident, rules: Array) -> bool:
    """Give the reading the narrowest rule whose time is up. Gives whether any timer ran."""
    decision, timers, is_running = current.decision, incident.timers, False
    is_unbroken = (
        not current.detail.gap > current.detail.wait
    )  # A silence shows nothing to have held.
    for at in range(MOST_TIMED):
        holds = False
        for each in decision.timed:
            holds |= each > 0 and rules[each - 1].key == timers[at, 0]
        is_running |= timers[at, 0] != 0
        timers[at, 0] *= holds and is_unbroken
    for back in range(MOST_TIMED - 1, -1, -1):
        place = decision.timed[back]
        if place:
            rule, is_running = rules[place - 1], True
            if _timer_of(timers, rule.key) < 0:
                free = _timer_of(timers, np.int64(0))
                timers[free, 0], timers[free, 1] = rule.key, decision.ts
            if decision.ts - timers[_timer_of(timers, rule.key), 1] >= rule.duration:
                decision.action, decision.rule = ALERT_RULE, place - 1
                decision.decided_by = policy.RULE
    return is_running


@step
def _is_settling(current: Current, incident: RuleIncident) -> bool:
    """A forecast wavers, so its incident lasts until it has been clear a while, or is refilled."""
    decision, course = current.decision, current.detail.course
    if not (incident.on_course and decision.settles_in):
        return False
    if decision.action:  # A `never` rule outranks it.
        return False
    if decision.is_nearly_on_course:
        incident.on_course = decision.ts
        return True
    clear_for = decision.ts - incident.on_course
    # A refill is known only once its hour is over.
    since_refill = (course[SINCE_REFILL] + course[ELAPSED]) * HOUR
    is_refilled = course[REFILL_SIDE] != 0 and since_refill < clear_for
    return clear_for < decision.settles_in and not is_refilled


@step
def follow(current: Current, incident: RuleIncident, rules: Array, is_next: bool) -> bool:
    """Gives whether the incident changed. Call it before `anomalies.follow`."""
    decision, detail = current.decision, current.detail
    is_changed = is_next and _run_timers(current, incident, rules)
    is_lasting = incident.status in (OPEN, QUIET)
    if decision.action == ALERT_RULE:
        is_new = _cover(incident, decision.ts, CALM * detail.period * 1e6)
        incident.rule = rules[decision.rule].key
        if is_next and (rules[decision.rule].within or not is_lasting):
            incident.on_course = decision.ts if rules[decision.rule].within else 0
        if incident.status != OPEN and (is_next or is_new):
            if decision.window == MAINTENANCE:
                current.out.counts[policy.RULE] += not is_lasting
                incident.status = QUIET
            else:
                incident.status, incident.opened = OPEN, decision.ts
                changes.report(current, RULE, changes.OPENS, incident)
    elif is_next and is_lasting and _is_settling(current, incident):
        return True
    elif not (is_next and (decision.timed[0] or (is_lasting and decision.is_unchecked))):
        if is_next and is_lasting and not 0 <= detail.number - incident.evident_at < CALM:
            if incident.status == OPEN:
                changes.report(current, RULE, changes.RECOVERS, incident).rule = incident.rule
            incident.status, incident.on_course, is_changed = ENDED, 0, True
        return is_changed
    incident.status, incident.evident_at = incident.status or ENDED, detail.number
    return True
