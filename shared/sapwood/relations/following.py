"""The kernel that sets each reading against its partners.

A reading is compared once the next one comes, since only then have partners that report just
after it been heard. So the distance is one reading behind, and does not depend on their order.
"""

import math

import numpy as np

from sapwood import ridge
from sapwood.arrays import Array, Ints, Rows
from sapwood.constants import CONSTANTS
from sapwood.jit import kernel, prefetch, step
from sapwood.relations import choosing
from sapwood.relations.member import CANDIDATE, NOBODY, OWN, PARTNERS, Member, Related
from sapwood.sensors.resolved import Resolved

MEAN_OVER, SPREAD_OVER = 256, 150  # readings
BASELINES = (16.0, 128.0)  # readings that each distance is measured from
SPANS = (3.0, 10.0)  # readings that the two distances are means of
BLOCK = 24  # readings; a record counts one or two blocks after it was set
FADING = 0.9  # of a record, for each block
CLIP = 3.0  # spreads
BASE_CLIP = 10.0
FIRST_JUDGED = 48
STALE = 4.0  # periods
TOTAL_AFTER = 24  # rises in a row
MOST_REFUSED = 16
LARGEST = 1e15
SWING_SECONDS = 86_400.0
_TURNS = np.arange(288) * 2 * np.pi / 288
_WAVES = np.stack([wave(_TURNS * k) for k in (1, 2) for wave in (np.sin, np.cos)], 1).astype(
    np.float32
)
_WAVE_STEP = 300 * 10**6


@step
def _aligned(member: Member, partner: Member, place: int) -> float:
    """A partner's value at the time of the member's last reading."""
    after = (partner.ts - member.ts) / 1e6
    slack = max(member.period, partner.period) / 2
    if abs(after) <= min(slack, abs(after - partner.gap)):
        return float(partner.value)
    return float(partner.before if abs(after - partner.gap) < slack else member.held[place])


@step
def _swing(member: Member, ts: int) -> float:
    """What the time of day adds to the prediction, since partners lead or lag."""
    waves, daily = _WAVES[ts // _WAVE_STEP % len(_WAVES)], member.daily
    return float(
        waves[0] * daily[0] + waves[1] * daily[1] + waves[2] * daily[2] + waves[3] * daily[3]
    )


@step
def _learn_swing(member: Member, miss: float) -> None:
    rate, waves = (
        min(member.period / SWING_SECONDS, 1 / 48),
        _WAVES[member.ts // _WAVE_STEP % len(_WAVES)],
    )
    for at in range(len(member.daily)):
        member.daily[at] += rate * miss * waves[at]


@step
def _watch(member: Member, residual: float, own: float) -> None:
    """Follow the distance, and learn how far it usually goes."""
    if member.settling:
        member.settling -= 1
        for scale in range(2):
            member.baselines[scale] += (residual - member.baselines[scale]) / min(
                choosing.SETTLING - member.settling, SPANS[scale]
            )
            member.distance[scale] = 0
        return
    member.judged += 1
    rate, is_young = max(1 / member.judged, 1 / SPREAD_OVER), member.judged < FIRST_JUDGED
    member.own_spread += rate * (abs(own) - member.own_spread)
    member.own_shift += (own - member.own_shift) / SPANS[1]
    for scale in range(2):
        member.distance[scale] += (
            residual - member.baselines[scale] - member.distance[scale]
        ) / SPANS[scale]
        size, usual = abs(member.distance[scale]), _usual(member, scale)
        member.spread[scale] += rate * (
            (size if is_young else min(size, CLIP * usual)) - member.spread[scale]
        )
        most = member.most[scale]
        most[0] = max(most[0], size)
        if member.judged % BLOCK == 0:
            # One wild stretch must not blind it for long.
            most[2] = max(most[2] * FADING, min(most[1], 1.25 * max(most[2], CLIP * usual)))
            most[1], most[0] = most[0], 0
        reach = math.inf if is_young else BASE_CLIP * usual
        member.baselines[scale] += (
            min(max(residual - member.baselines[scale], -reach), reach) / BASELINES[scale]
        )
    _learn_swing(member, min(max(residual - member.baselines[1], -reach), reach))


@step
def _usual(member: Member, scale: int) -> float:
    """Never quite 0, or sensors that agree exactly would alert on rounding."""
    return float(max(member.spread[scale], 0.02 * member.own_spread, 1e-30))


@step
def _compare(members: Array, index: int, offsets: Rows) -> bool:
    """Learn from the member's last reading. False if a partner was not there for it."""
    member, is_whole = members[index], True
    rate = max(1 / member.count, 1 / MEAN_OVER)
    for place in range(PARTNERS + 1):
        offsets[place] = 0
        if member.partners[place] != NOBODY:
            partner = members[member.partners[place]]
            value = _aligned(member, partner, place)
            if math.isnan(value) or partner.rising >= TOTAL_AFTER:
                is_whole &= place == CANDIDATE or member.weights[place] == 0
            elif math.isnan(member.means[place]):
                member.means[place] = value
            else:
                offsets[place] = value - member.means[place]
                member.means[place] += rate * offsets[place]
    predicted = ridge.weighted_sum(member.weights, choosing.SERVING, PARTNERS, offsets)
    own = offsets[OWN] = member.value - member.means[OWN]
    if is_whole and member.products[len(member.products) - 1] > 0:
        _watch(member, own - predicted - _swing(member, member.ts), own)
        if member.judged > FIRST_JUDGED:  # A fault must not become the relation.
            reach = 3 * CLIP * _usual(member, 0) + member.own_spread / 2
            offsets[OWN] = min(max(own, predicted - reach), predicted + reach)
    member.means[OWN] += rate * offsets[OWN]
    for a in range(OWN + 1):
        for b in range(a + 1):
            member.trial[a * (a + 1) // 2 + b] += offsets[a] * offsets[b]
    member.tried += 1
    if member.tried >= (choosing.TRIAL if member.count > choosing.YOUNG else choosing.FIRST_TRIALS):
        choosing.conclude(members, index)
    return is_whole


@step
def _is_left_behind(members: Array, member: Member, value: float, shortfall: float) -> bool:
    """Whether the gap is the leap of a partner that misses about as much, while this one and
    another stayed. Of a pair, the one that stayed may well be stuck."""
    least = max(abs(shortfall) / 2, 2 * abs(value - member.means[OWN] - member.own_shift))
    leapt = stayed = 0
    for place in range(PARTNERS):
        partner = members[member.partners[place]]
        leap = member.weights[place] * (partner.value - partner.means[OWN] - partner.own_shift)
        if leap * math.copysign(1.0, shortfall) > least:
            leapt += CONSTANTS.like_factor * partner.miss >= member.miss
        else:
            stayed += member.weights[place] != 0
    return leapt > 0 and stayed > 0


@step
def _describe(
    members: Array, member: Member, ts: int, value: float, moved: float, out: Related
) -> None:
    """`moved` is the step that the partners predict for this reading."""
    fast, slow = (
        abs(member.distance[0]) / _usual(member, 0),
        abs(member.distance[1]) / _usual(member, 1),
    )
    predicted, doubted, first, second = (
        member.means[OWN] + member.baselines[1] + _swing(member, ts),
        0.0,
        0.0,
        0.0,
    )
    missed = 0.0
    for place in range(PARTNERS):
        if member.weights[place] != 0 and not math.isnan(member.held[place] + member.means[place]):
            partner = members[member.partners[place]]
            predicted += member.weights[place] * (member.held[place] - member.means[place])
            weight = member.weights[place] ** 2 * member.products[place * (place + 3) // 2]
            if weight > second:
                second, at = min(first, weight), 0 if weight > first else 1
                out.sensors[1], out.values[1] = out.sensors[0], out.values[0]
                theirs = partner.origin + member.held[place]
                is_rounding = abs(theirs) < 1e-6 * abs(partner.origin)  # of a 0, in a float32
                out.sensors[at], out.values[at] = partner.sensor, 0.0 if is_rounding else theirs
                first = max(first, weight)
            if weight > 0.02 * member.own_spread**2:
                doubted, missed = max(doubted, partner.doubt), max(missed, partner.miss)
    member.doubt = doubt = max(fast, slow)
    own_spread, change = max(member.own_spread, 1e-30), abs(value - member.value)
    past = max(
        abs(member.distance[0]) / max(member.most[0, 2], 2 * _usual(member, 0)),
        abs(member.distance[1]) / max(member.most[1, 2], 2 * _usual(member, 1)),
    )
    out.share, out.shortfall, out.is_known = (
        min(doubt / CONSTANTS.apart_spreads, past),
        predicted - value,
        1,
    )
    out.is_near = out.share > CONSTANTS.near_apart
    out.is_shared = out.share <= 1 and _usual(member, 0) < CONSTANTS.close_below * own_spread
    lately = member.distance[0 if fast > slow else 1]
    out.is_culprit = (
        value - predicted
    ) * lately >= CONSTANTS.still_apart * lately**2 and doubt >= doubted
    # A partner's doubt is a reading behind, and its latest miss is not.
    member.miss = abs(predicted - value) / _usual(member, 0)
    out.is_culprit &= CONSTANTS.like_factor * member.miss >= missed
    if out.is_near and _is_left_behind(members, member, value, out.shortfall):
        out.is_culprit = False
    out.lately, out.limit = -member.distance[1], CONSTANTS.apart_spreads * _usual(member, 0)
    ratios, side = out.ratios, math.copysign(1.0, member.distance[1])
    ratios[0], ratios[1], ratios[2] = side * slow, fast, past
    ratios[3], ratios[4] = abs(member.distance[1]) / own_spread, doubt / max(doubted, 1.0)
    ratios[5] = max(side * member.own_shift, 0.0) / own_spread
    ratios[6] = _usual(member, 0) / own_spread
    ratios[7] = change / (abs(value - member.value - moved) + _usual(member, 0))
    ratios[8] = abs(value - member.means[OWN]) / (abs(predicted - value) + 2 * _usual(member, 0))


@step
def _join(members: Array, index: int, first: int) -> None:
    """Enter the group's ring, next to its first member."""
    member, head = members[index], members[first]
    member.is_linked, member.next = 1, index
    if first != index:
        member.next, head.next = head.next, index


@kernel
def follow(
    members: Array, indexes: Ints, firsts: Array, readings: Resolved, offsets: Rows, out: Array
) -> None:
    """`indexes` has each reading's member, and `firsts` each member's first of its group."""
    _, times, values, _ = readings
    for row in range(len(indexes)):
        if row + 2 < len(indexes):
            for offset in range(0, members.itemsize, 64):
                prefetch(members, indexes[row + 2], offset)
        index = indexes[row]
        if index == NOBODY:
            continue
        member, out[row].member = members[index], index
        if not member.is_linked:
            _join(members, index, firsts[index])
        if not abs(values[row] - member.origin) < LARGEST:
            continue
        if member.count == 0:
            member.origin, member.ts = values[row], times[row] - 1
        elif times[row] <= member.ts and member.refused < MOST_REFUSED:
            member.refused += times[row] < member.ts
            continue
        value, gap = np.float32(values[row] - member.origin), abs(times[row] - member.ts) / 1e6
        if member.count < choosing.FIRST_TRIALS and member.partners[CANDIDATE] == NOBODY:
            choosing.nominate(members, index)
        is_judged, moved = member.count > 1 and member.rising < TOTAL_AFTER, 0.0
        is_judged = is_judged and member.next != index and _compare(members, index, offsets)
        for place in range(PARTNERS + 1):
            partner, before = members[member.partners[place]], member.held[place]
            age = (times[row] - partner.ts) / 1e6
            is_fresh = abs(age) <= STALE * max(partner.period, member.period) and partner.count > 0
            member.held[place] = partner.value if is_fresh else np.nan
            if place < PARTNERS and not math.isnan(before + member.held[place]):
                moved += member.weights[place] * (member.held[place] - before)
        member.doubt = member.miss = 0
        if is_judged and member.judged > FIRST_JUDGED and gap <= STALE * member.period:
            _describe(members, member, times[row], float(value), moved, out[row])
        if member.count:
            near = gap if member.count == 1 else min(gap, 2 * member.period)
            member.period += (near - member.period) / min(member.count, 8)
        if value != member.value:
            member.rising = min(member.rising + 1, 1000) if value > member.value else 0
        member.before, member.value, member.gap = member.value, value, gap
        member.ts, member.refused, member.count = times[row], 0, min(member.count + 1, 1 << 30)
