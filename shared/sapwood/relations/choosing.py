"""Choosing a member's partners: one more is always on trial, and the best three of four stay."""

import numpy as np

from sapwood import ridge
from sapwood.arrays import Array
from sapwood.jit import step
from sapwood.relations.member import CANDIDATE, NOBODY, OWN, PARTNERS, Member

FIRST_TRIALS, TRIAL = 32, 96  # readings
YOUNG = 200  # readings
BETTER = 0.7  # of the variance that is left, which a candidate must get under
KEPT = 0.9  # of what earlier trials showed
RIDGE = 1e-3  # of a partner's variance
SERVING = (0, 1, 2)  # the partners' places
SETTLING = 16  # readings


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
    least = BETTER * ridge.unexplained(trial, SERVING, OWN, RIDGE)
    for place in range(PARTNERS if member.partners[CANDIDATE] else 0):
        others = (place + 1) % 3, (place + 2) % 3, CANDIDATE
        left = ridge.unexplained(trial, others, OWN, RIDGE)
        if left < least:
            leaving, least = place, left
    # A partner that has served long gives way only to one that beats its whole record.
    usual = ridge.unexplained(member.products, SERVING, PARTNERS, RIDGE)
    if member.count > YOUNG and least / member.tried > BETTER * usual:
        leaving = CANDIDATE
    kept = min(KEPT, 1 - member.tried / member.count) if leaving == CANDIDATE else 0.0
    for place in range(PARTNERS):
        is_unheard = np.isnan(member.held[place]) and not ridge.product(trial, place, place)
        if member.weights[place] and is_unheard:
            kept, member.settling = 0.0, SETTLING  # It has gone, and the others must do.
    if leaving != CANDIDATE:
        _replace(member, leaving)
    for a in range(PARTNERS + 1):
        for b in range(a + 1):
            i = OWN if a == PARTNERS else CANDIDATE if a == leaving else a
            j = OWN if b == PARTNERS else CANDIDATE if b == leaving else b
            at = a * (a + 1) // 2 + b
            member.products[at] = (
                kept * member.products[at] + (1 - kept) * ridge.product(trial, i, j) / member.tried
            )
    ridge.fit(member.products, SERVING, PARTNERS, RIDGE, member.weights)
    for at in range(len(trial)):
        trial[at] = 0
    member.tried = 0
    nominate(members, index)
