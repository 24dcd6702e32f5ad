"""The kernel that walks a batch's decisions in order, to open and end their sensors' incidents."""

import math
from typing import NamedTuple

from sapwood.arrays import Array, Flags, Ints
from sapwood.constants import CONSTANTS
from sapwood.decision import policy
from sapwood.decision.answers import Lookup
from sapwood.features.observed import Observed
from sapwood.incidents import anomalies, changes, memory, precedents, ruled
from sapwood.incidents.changes import Current, Output
from sapwood.incidents.records import (
    ANOMALY,
    CLOCK,
    NONE,
    OPEN,
    PRECEDENT,
    QUIET,
    RULE,
    SILENCE,
    Anomaly,
    Incident,
)
from sapwood.jit import kernel, step
from sapwood.sensors import clock


class Pools(NamedTuple):
    """`places` has a row in each pool, and `hashes` the sensor's, for every decision followed."""

    places: Array
    hashes: Array
    anomalies: Array
    rules: Array
    silences: Array
    clocks: Array
    precedents: tuple[Array, ...]
    changed: tuple[Flags, ...]


class Judged(NamedTuple):
    """A batch. Its `decisions` on readings are followed by those on its machines' rows."""

    observed: Observed
    decisions: Array
    follows_gap: Flags
    rules: Array
    answers: Lookup
    hold: int


@step
def _follow_silence(current: Current, incident: Incident, follows_gap: bool) -> bool:
    """Gives whether the incident changed, as the other sorts' steps do."""
    status, incident.status = incident.status, NONE
    if status == OPEN or follows_gap:
        what = changes.RECOVERS if status == OPEN else changes.WAS_GAP
        changes.report(current, SILENCE, what, incident)
    return bool(status != NONE)


@step
def _follow_clock(current: Current, incident: Incident) -> bool:
    before, it = incident.status, current.decision
    if current.detail.is_wrong and before != OPEN:
        incident.status, incident.opened = QUIET if it.window else OPEN, it.ts
        current.out.counts[policy.RULE] += before == NONE and incident.status == QUIET
    elif not current.detail.is_wrong and current.detail.gap > 0:
        incident.status = NONE
    if (before == OPEN) != (incident.status == OPEN):
        changes.report(
            current, CLOCK, changes.RECOVERS if before == OPEN else changes.OPENS, incident
        )
    return bool(before != incident.status)


@step
def _follow_anomaly(current: Current, incident: Anomaly, is_in_turn: bool, hold: int) -> bool:
    it, was_active = current.decision, anomalies.is_active(incident)
    if not (was_active or it.score > 1 or current.detail.is_near):
        return False
    if it.is_finding and was_active and it.ts < incident.opened:
        return False  # Its row was judged late, and a later reading has opened this.
    before = was_active and not incident.back_at, memory.is_remembered(incident, current)
    if it.is_finding:
        incident.back_at = it.number * it.is_back
        it.growth = min(it.growth, abs(it.offset) / incident.scale) if incident.scale else it.growth
    else:
        if is_in_turn and memory.goes_on(incident, current.detail, current.strength):
            it.ongoing = current.strength
            policy.weigh(it)  # Nothing after this may depend on whether the forest was asked.
        is_due = it.score > 1 or it.number >= CONSTANTS.plain_age  # A young switch may seem idle.
        if current.detail.runs and current.detail.is_running and is_due and not was_active:
            precedents.keep_usual_run(current)
        precedents.recall(current)
        policy.weigh(it)
        memory.compare(current, incident, is_in_turn)
    has_begun = anomalies.follow(current, incident, is_in_turn, hold)
    if not it.is_finding:
        memory.note(current, incident, has_begun, before)
    elif has_begun:
        incident.reach = incident.symptom = incident.excursion[0] = incident.excursion[1] = 0
        incident.scale = max(abs(it.offset), it.reach / 2) / incident.strength
    side = int(it.offset > 0)
    if anomalies.is_active(incident) and abs(it.offset) > incident.furthest[side]:
        incident.furthest[side] = abs(it.offset)
    return has_begun or was_active


@step
def _is_in_turn(observed: Observed, row: int) -> bool:
    return bool(observed.outcomes[row] in (clock.ACCEPTED, clock.ABSURD))


@kernel
def foresee(observed: Observed, places: Array, pool: Array, is_met: Flags, out: Flags) -> None:
    """Which readings `follow` is sure to find going on. That is known only of a sensor's first,
    which may change its anomaly. `places` has each reading's row in the `pool`, or 0."""
    for row, place in enumerate(places):
        if place and not is_met[place] and _is_in_turn(observed, row):
            out[row] = memory.goes_on(pool[place], observed.details[row], observed.strengths[row])
        is_met[place] = True


@kernel
def follow(rows: Ints, judged: Judged, pools: Pools, out: Output, start: int) -> int:
    """From the place `start` in `rows`, until `out` is nearly full. Gives the place reached."""
    observed, changed = judged.observed, pools.changed
    for at in range(start, len(rows)):
        if out.counts[changes.CHANGES] + changes.MOST_CHANGES > len(out.changes):
            return at
        it, places = judged.decisions[rows[at]], pools.places[at]
        row = 0 if it.is_finding else rows[at]
        detail, related, known = observed.details[row], observed.related[row], pools.precedents
        if detail.is_copy and not it.is_finding:
            continue
        own = (
            known[0][places[PRECEDENT]], known[1][places[PRECEDENT + 1]],
            known[2][places[PRECEDENT + 2]], known[3][places[PRECEDENT + 3]],
        )  # fmt: skip
        current = Current(
            rows[at], it, pools.hashes[at], own, judged.answers, out, detail,
            observed.features[row], observed.signals[row], observed.excursions[row],
            -related.shortfall if related.is_known else math.nan, observed.usual[row],
            observed.strengths[row],
        )  # fmt: skip
        is_in_turn = it.is_finding or _is_in_turn(observed, row)
        out.counts[changes.IS_TOUCHED] = False
        if not it.is_finding:
            if is_in_turn:
                silence, follows_gap = pools.silences[places[SILENCE]], judged.follows_gap[row]
                changed[SILENCE][places[SILENCE]] |= _follow_silence(current, silence, follows_gap)
                changed[CLOCK][places[CLOCK]] |= _follow_clock(current, pools.clocks[places[CLOCK]])
                precedents.end_stopped(current)
            rule = pools.rules[places[RULE]]
            changed[RULE][places[RULE]] |= ruled.follow(current, rule, judged.rules, is_in_turn)
        if places[ANOMALY] and not it.awaits_row:
            anomaly = pools.anomalies[places[ANOMALY]]
            changed[ANOMALY][places[ANOMALY]] |= _follow_anomaly(
                current, anomaly, is_in_turn, judged.hold
            )
        for place in range(len(own) * out.counts[changes.IS_TOUCHED]):
            changed[PRECEDENT + place][places[PRECEDENT + place]] |= own[place].status != NONE
    return len(rows)
