"""What a baseline found of one sensor in one row, as a decision for the policy and its evidence."""

import math
from typing import Annotated, NamedTuple

from sapwood.arrays import Array, Floats, Ints, Rows
from sapwood.baselines.predictor import TREE_PARTNERS
from sapwood.baselines.signals import FROZEN, RESIDUAL, Gauge
from sapwood.baselines.state import JUDGED, Machine, Member
from sapwood.constants import CONSTANTS
from sapwood.decision import policy, signature
from sapwood.decision.policy import Decision
from sapwood.features.observed import LARGEST_VALUE
from sapwood.jit import step
from sapwood.records import F4, F8, I4, U1, layout

CALM, BACK_AFTER = 0.8, 8  # A sensor is back after so many rows under this share of its limits.
MOST_CONTRIBUTORS = 5


class Finding:
    before: I4  # the reading of the batch before which its row was complete
    machine: I4
    member: I4  # in all the machines
    health: F4
    value: F8
    level: F8
    usual: F8
    distance: F8
    noise: F4
    share: F4
    run: I4
    signal: U1
    # The rest is filled in only for one that may open an incident.
    partners: Annotated[Floats, "<f8", TREE_PARTNERS]  # their values; NaN if they are not trusted
    places: Annotated[Ints, "<i4", MOST_CONTRIBUTORS]  # of its contributors, itself first; or -1
    values: Annotated[Floats, "<f8", MOST_CONTRIBUTORS, 3]  # value, level and usual
    shares: Annotated[Rows, "<f4", MOST_CONTRIBUTORS]


FINDING = layout(Finding)


class Findings(NamedTuple):
    """`filled` holds their count. The decisions on them follow the `first` of `decisions`."""

    rows: Array
    decisions: Array
    first: int
    filled: Ints


@step
def is_frozen(member: Member, gauge: Gauge) -> bool:
    return bool(member.run > CONSTANTS.worse_factor * (gauge.longest_run + 1))


@step
def _decide(member: Member, gauge: Gauge, machine: Machine, it: Decision) -> None:
    is_judged, residual = machine.outcome == JUDGED, member.level - member.usual
    it.is_finding, it.number, it.at_most = True, member.number, math.inf
    it.ts, it.is_held_over = member.ts if member.has_reported else machine.ts, not member.awaits_row
    it.detector, it.plain = member.score, member.score * member.is_plain
    it.action, it.window, it.tolerance = member.action, member.window, member.tolerance
    it.baseline = (member.share if member.is_out else min(member.share, 1.0)) if is_judged else 0
    it.reach = member.noise * gauge.limits[RESIDUAL, int(residual < 0)]
    # What the prediction has missed of a sudden move. Slow ones are for the baseline to judge.
    missed = abs(residual - member.residual) * member.is_sudden
    if abs(member.residual) > it.reach / 2:  # It may be catching up with its prediction.
        missed = min(missed, abs(residual))
    member.residual = residual if is_judged else 0
    is_by_partners = member.family == signature.MISSED_RUN
    it.is_predicted = is_judged and (2 * missed < abs(member.size) or is_by_partners)
    policy.weigh(it)
    it.family = member.family if member.score > 1 >= it.baseline else signature.MOVE
    if is_frozen(member, gauge) or (is_judged and member.signal == FROZEN):
        it.family = signature.FROZEN
    it.offset = min(max(residual, -LARGEST_VALUE), LARGEST_VALUE) if is_judged else member.size
    it.offset *= is_judged or member.is_sudden or not member.is_out
    it.moved, it.readings, it.strength, it.growth = it.offset, 1, it.score, it.baseline
    signature.widen(it, it.offset * (it.family == signature.MOVE))
    it.is_off = it.score > 1 or (member.is_out and it.baseline > CALM)
    is_calm = is_judged and not (it.score > 1 or it.baseline > CALM or is_frozen(member, gauge))
    # One that is trusted again may show its fault better in its partners than in itself.
    is_calm &= not (member.is_out and member.is_trusted and machine.unblamed > CALM)
    member.calm = min(member.calm + 1, BACK_AFTER) if is_calm else member.calm * (not is_judged)
    it.is_back = is_calm and member.calm == BACK_AFTER
    member.is_out &= not it.is_back


@step
def _note_contributors(members: Array, own: int, found: Finding) -> None:
    total, places = 1e-30, found.places
    for at in range(MOST_CONTRIBUTORS):
        places[at] = -1 if at else own
    for other in range(len(members)):
        total, at = total + members[other].blame, MOST_CONTRIBUTORS
        while other != own and at > 1:
            if places[at - 1] >= 0 and members[places[at - 1]].blame >= members[other].blame:
                break
            at -= 1
            places[min(at + 1, MOST_CONTRIBUTORS - 1)], places[at] = places[at], other
    for at in range(MOST_CONTRIBUTORS):
        each = members[max(places[at], 0)]
        found.values[at, 0], found.values[at, 1] = each.value, each.level
        found.values[at, 2], found.shares[at] = each.usual, each.blame / total


@step
def fill(
    found: Finding, it: Decision, members: Array, own: int, gauge: Gauge, partners: Array,
    machine: Machine,
) -> None:  # fmt: skip
    member = members[own]
    _decide(member, gauge, machine, it)
    it.out_since, found.health, found.run = machine.out_since, machine.health, member.run
    found.value, found.level, found.usual = member.value, member.level, member.usual
    found.distance, found.noise = member.distance, member.noise
    found.share, found.signal = it.baseline, member.signal
    if it.is_off:
        _note_contributors(members, own, found)
        for place in range(min(TREE_PARTNERS, len(members) - 1)):
            other = members[partners[place]]
            found.partners[place] = other.value if other.is_trusted else math.nan
