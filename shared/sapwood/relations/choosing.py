"""Choosing a member's partners: one more is always on trial, and the best three of four stay."""

import numpy as np

from sapwood.arrays import Array, Rows
from sapwood.jit import step
from sapwood.relations.member import CANDIDATE, NOBODY, OWN, PARTNERS, Member

FIRST_TRIALS, TRIAL = 32, 96  # readings
YOUNG = 200  # readings
BETTER = 0.7  # of the variance that is left, which a candidate must get under
KEPT = 0.9  # of what earlier trials showed
RIDGE = 1e-3
SETTLING = 16  # readings


@step
def _at(products: Rows, a: int, b: int) -> float:
    return np.float64(products[max(a, b) * (max(a, b) + 1) // 2 + min(a, b)])


@step
def _solve(products: Rows, i: int, j: int, k: int, own: int) -> tuple[float, float, float, float]:
    """Least squares on three variables: their weights, and the variance that is left."""
    a = _at(products, i, i) * (1 + RIDGE) + 1e-60
    b, c = _at(products, i, j) / a, _at(products, i, k) / a
    d = _at(products, j, j) * (1 + RIDGE) - b * b * a + 1e-60
    e = (_at(products, j, k) - b * c * a) / d
    f = _at(products, k, k) * (1 + RIDGE) - c * c * a - e * e * d + 1e-60
    x = _at(products, i, own)
    y = _at(products, j, own) - b * x
    z = _at(products, k, own) - c * x - e * y
    left = _at(products, own, own) - x * x / a - y * y / d - z * z / f
    third = z / f
    second = y / d - e * third
    return x / a - b * second - c * third, second, third, left


@step
def nominate(members: Array, index: int) -> None:
    """Fill the free places with the next members round the ring."""
    member = members[index]
    other = np.int32(member.partners[CANDIDATE] or index)
    member.partners[CANDIDATE] = NOBODY
    for place in range(PARTNERS + 1):
        for _ in range(0 if member.partners[place] else PARTNERS + 2):
            other = members[other].next
            partners = member.partners
            if other != index and other not in (partners[0], partners[1], partners[2]):
                partners[place] = other
                member.held[place] = member.means[place] = np.nan
                break


@step
def _replace(member: Member, place: int) -> None:
    member.partners[place], member.held[place] = member.partners[CANDIDATE], member.held[CANDIDATE]
    member.means[place], member.settling = member.means[CANDIDATE], SETTLING


@step
def conclude(members: Array, index: int) -> None:
    """End a trial: perhaps take the candidate in, fit the weights, and begin the next."""
    member = members[index]
    trial, leaving = member.trial, CANDIDATE
    least = BETTER * _solve(trial, 0, 1, 2, OWN)[3]
    for place in range(PARTNERS if member.partners[CANDIDATE] else 0):
        left = _solve(trial, (place + 1) % 3, (place + 2) % 3, CANDIDATE, OWN)[3]
        if left < least:
            leaving, least = place, left
    # A partner that has served long gives way only to one that beats its whole record.
    usual = _solve(member.products, 0, 1, 2, PARTNERS)[3]
    if member.count > YOUNG and least / member.tried > BETTER * usual:
        leaving = CANDIDATE
    kept = min(KEPT, 1 - member.tried / member.count) if leaving == CANDIDATE else 0.0
    for place in range(PARTNERS):
        if member.weights[place] and np.isnan(member.held[place]) and not _at(trial, place, place):
            kept, member.settling = 0.0, SETTLING  # It has gone, and the others must do.
    if leaving != CANDIDATE:
        _replace(member, leaving)
    for a in range(PARTNERS + 1):
        for b in range(a + 1):
            i = OWN if a == PARTNERS else CANDIDATE if a == leaving else a
            j = OWN if b == PARTNERS else CANDIDATE if b == leaving else b
            at = a * (a + 1) // 2 + b
            member.products[at] = (
                kept * member.products[at] + (1 - kept) * _at(trial, i, j) / member.tried
            )
    weights = _solve(member.products, 0, 1, 2, PARTNERS)
    for place in range(PARTNERS):
        member.weights[place] = weights[place] if abs(weights[place]) < 1e30 else 0.0
    for at in range(len(trial)):
        trial[at] = 0
    member.tried = 0
    nominate(members, index)
