"""The kernel that walks a batch's readings in order, to open and end their sensors' incidents."""

import math
from typing import NamedTuple

from sapwood.arrays import Array, Flags, Ints
from sapwood.features.observed import Observed
from sapwood.incidents import anomalies, changes, ruled
from sapwood.incidents.changes import Turn
from sapwood.incidents.records import ANOMALY, CLOCK, NONE, OPEN, RULE, SILENCE, WITHHELD, Incident
from sapwood.jit import kernel, step
from sapwood.sensors import clock


class Pools(NamedTuple):
    """`places` has a row in each pool for every reading that is followed."""

    places: Array
    anomalies: Array
    rules: Array
    silences: Array
    clocks: Array
    changed: tuple[Flags, ...]


class Judged(NamedTuple):
    """A batch with its decisions, the compiled rules that those refer to, and the hold."""

    observed: Observed
    decisions: Array
    follows_gap: Flags
    rules: Array
    longest: int


@step
def _follow_silence(turn: Turn, incident: Incident, follows_gap: bool) -> bool:
    """Gives whether the incident changed, as the other sorts' steps do."""
    status, incident.status = incident.status, NONE
    if status == OPEN or follows_gap:
        what = changes.RECOVERS if status == OPEN else changes.WAS_GAP
        changes.report(turn, SILENCE, what, incident)
    return bool(status != NONE)


@step
def _follow_clock(turn: Turn, incident: Incident) -> bool:
    before = incident.status
    if turn.detail.is_wrong and before != OPEN:
        incident.status, incident.opened = WITHHELD if turn.decision.window else OPEN, turn.ts
        turn.counts[changes.BY_RULE] += before == NONE and incident.status == WITHHELD
    elif not turn.detail.is_wrong and turn.detail.gap > 0:
        incident.status = NONE
    if (before == OPEN) != (incident.status == OPEN):
        changes.report(turn, CLOCK, changes.RECOVERS if before == OPEN else changes.OPENS, incident)
    return bool(before != incident.status)


@kernel
def follow(rows: Ints, judged: Judged, pools: Pools, out: Array, counts: Ints) -> None:
    observed, changed = judged.observed, pools.changed
    for at in range(len(rows)):
        row, places = rows[at], pools.places[at]
        detail, related = observed.details[row], observed.related[row]
        if detail.is_copy:
            continue
        turn = Turn(
            row, observed.readings.times[row], detail, judged.decisions[row],
            observed.features[row], observed.signals[row],
            -related.shortfall if related.is_known else math.nan, observed.usual[row], out, counts,
        )  # fmt: skip
        is_next = observed.outcomes[row] in (clock.ACCEPTED, clock.ABSURD)
        if is_next:
            silence, follows_gap = pools.silences[places[SILENCE]], judged.follows_gap[row]
            changed[SILENCE][places[SILENCE]] |= _follow_silence(turn, silence, follows_gap)
            changed[CLOCK][places[CLOCK]] |= _follow_clock(turn, pools.clocks[places[CLOCK]])
        rule, anomaly = pools.rules[places[RULE]], pools.anomalies[places[ANOMALY]]
        changed[RULE][places[RULE]] |= ruled.follow(turn, rule, judged.rules, is_next)
        changed[ANOMALY][places[ANOMALY]] |= (
            anomalies.follow(turn, anomaly, judged.longest)
            if is_next
            else anomalies.follow_stray(turn, anomaly)
        )
