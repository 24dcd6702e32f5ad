"""From verdicts to the rows that trees evolve on.

A verdict is one row, and a tree that fitted only that would say nothing of the next fault, or
would excuse all of them. So each is drawn many times, as its repeats may look. Beside those
stand rows that it must not reach, whose target is the score that they already have: larger
faults and other kinds for a "not real", gradual ones too if it was sudden, and smaller ones for
a "real".
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from sapwood.arrays import Array, Flags, Floats, Rows
from sapwood.features.feature_sets import FeatureSet
from sapwood.learning.labels import Votes

Score = Callable[[Rows], Floats]

ROOM = 0.2  # that a repeat may lie outside its incident's extent; features are logarithms
OLD_ROOM = 0.35  # The first release's labels have only shares of limits, which move with age.
CLEARLY = (0.55, 1.8)  # the range by which a clearly larger or smaller fault differs
BOUNDARY_WEIGHTS = (2.0, 0.5)  # beside a "not real" and beside a "real"
PASSED = 0.1  # the chance that a feature is back to normal, later in an incident
# Among the first release's twelve, so many are of the reading itself, and they pass together.
OWN_READING = 3
SUDDEN, SUDDEN_MISSED = 1.0, 0.6  # of its limit, for an alert and for a missed anomaly
REPEAT_SCORE = -7.0  # as low as the starter may score a fault that has become the record
FAR_UNDER, REPEAT_WEIGHT = -2.0, 12.0  # A real fault with such a score weighs so much more.
# The same for the shared trees. An alert that scores so low was taught, and would feed on itself.
MISSED_WEIGHT = 60.0
GRADUAL = 0.3  # the share of gradual faults among those beside a sudden "not real"
GRADUAL_SHARP = 0.5  # of a limit, which their sudden signals reach
GRADUAL_LESS = 1.3  # by which they lie under the oddity in its two strongest families
GRADUAL_ELSEWHERE = 0.3  # the share of them that also go beyond it in some way
SPARE = 0.7  # log-odds by which a repeat may score further from its verdict
UNKNOWN_SCORE = (0.7, 3.2)  # of an alert from before the starter's features


class Lessons(NamedTuple):
    """`chances` is 1 or 0 for a verdict's own rows, and NaN for those that should stay as they are.

    `untaught` is each row's score, and `is_real` the verdict that it came from.
    """

    rows: Rows
    untaught: Floats
    chances: Floats
    weights: Floats
    is_real: Flags


class _Drawn(NamedTuple):
    """Copies of votes. `low` and `high` bound the features that tell a fault's size and kind."""

    rows: Rows
    untaught: Floats
    is_size: Flags
    low: Rows
    high: Rows


def _between(low: Array, high: Array, random: Generator) -> Array:
    """Mostly at the ends, since those are what a tree must reach."""
    return low + (high - low) * np.clip(random.random(low.shape, np.float32) * 1.6 - 0.3, 0, 1)


def _draw(
    votes: Votes, source: Array, feature_set: FeatureSet, score: Score, random: Generator
) -> _Drawn:
    """Half lie near the row that opened the incident, and half anywhere in its extent."""
    is_old = np.isnan(votes.rows[:, feature_set.sizes.start])
    opening = score(np.nan_to_num(votes.rows))
    furthest = score(np.nan_to_num(np.maximum(np.abs(votes.low), np.abs(votes.high))))
    untaught = _between(opening[source], np.maximum(opening, furthest)[source], random)
    is_size = np.zeros(votes.rows.shape, bool)
    is_size[~is_old, feature_set.sizes], is_size[is_old, : feature_set.shares] = True, True
    is_size = is_size[source]
    rows, low, high = (each[source] for each in (votes.rows, votes.low, votes.high))
    is_later = (random.random(len(source)) < 0.5) & (votes.votes[source] < 0)
    rows[is_later] = _between(low[is_later], high[is_later], random)
    untaught[~is_later] = opening[source[~is_later]]
    untaught -= SPARE * random.random(len(source)) * np.sign(votes.votes[source])
    untaught[is_old[source]] = random.uniform(*UNKNOWN_SCORE, is_old[source].sum())
    room = np.where(is_old[source], OLD_ROOM, ROOM).astype(np.float32)[:, None]
    rows += room * (2 * random.random(rows.shape, np.float32) - 1) * feature_set.is_ratio
    ordinary = feature_set.ordinary
    has_passed = is_later[:, None] & (random.random(rows.shape, np.float32) < PASSED)
    old_later = np.flatnonzero(is_later & is_old[source])
    has_passed[old_later[::2]] = np.arange(rows.shape[1]) < OWN_READING
    is_noise = is_size & ((np.abs(rows) < ordinary) | has_passed)
    rows = np.where(is_noise, ordinary * (2 * random.random(rows.shape, np.float32) - 1), rows)
    # Features that a label lacks are drawn anywhere, so that no tree can rest on them.
    rows = np.where(np.isnan(rows), random.uniform(*feature_set.ranges, rows.shape), rows)
    low, high = np.minimum(low - room, -ordinary), np.maximum(high + room, ordinary)
    return _Drawn(rows.astype(np.float32), untaught, is_size, low, high)


def _beyond(drawn: _Drawn, feature_set: FeatureSet, random: Generator) -> Rows:
    """Faults that are larger, that go the other way, or that show in another family."""
    rows, _, is_size, low, high = drawn
    ordinary, is_signed, each = feature_set.ordinary, feature_set.is_signed, np.arange(len(rows))
    way, further = (
        random.integers(4, size=(len(rows), 1)),
        random.uniform(*CLEARLY, len(rows)) - ROOM,
    )
    is_out = is_size & (np.abs(rows) > ordinary)
    beyond = np.where(is_signed & (way == 1), -rows, rows)
    beyond = np.where(
        is_out & (way == 2), ordinary * (2 * random.random(rows.shape, np.float32) - 1), beyond
    )
    # One family at a time, as some signals are clipped and do not grow with a fault.
    grows = (way == 0) & is_out & is_signed
    other = (is_size * random.random(rows.shape, np.float32) + grows).argmax(axis=1)
    is_down = is_signed[other] & np.where(
        grows[each, other], rows[each, other] < 0, random.random(len(rows)) < 0.5
    )
    edge = np.where(is_down, low[each, other] - further, high[each, other] + further)
    is_turned = (way[:, 0] == 1) & (is_out & is_signed).any(axis=1)
    beyond[each, other] = np.where(is_turned, beyond[each, other], edge)
    return beyond.astype(np.float32)


def _is_excused(rows: Rows, votes: Votes, feature_set: FeatureSet) -> Flags:
    """Which rows lie in the extent of some "not real"."""
    excused, ordinary = np.zeros(len(rows), bool), feature_set.ordinary
    is_old = np.isnan(votes.rows[:, feature_set.sizes.start])
    for which, own, room in (
        (~is_old, feature_set.sizes, ROOM),
        (is_old, slice(feature_set.shares), OLD_ROOM),
    ):
        normal = np.flatnonzero(which & (votes.votes < 0))
        inside = np.ones((len(rows), len(normal)), bool)
        for column in range(rows.shape[1])[own]:
            values = rows[:, column, None]
            inside &= np.minimum(votes.low[normal, column] - room, -ordinary[column]) <= values
            inside &= values <= np.maximum(votes.high[normal, column] + room, ordinary[column])
        excused |= inside.any(axis=1)
    return excused


def _repeated(rows: Rows, alerted: Flags, feature_set: FeatureSet, random: Generator) -> Rows:
    """The same faults, once the sensor's records have risen to them, or part of the way."""
    way = np.clip(random.uniform(-0.5, 1.5, (len(rows), 1)), 0, 1)
    # The sensor remembers the shape, and a fault too slight to alert has no margin to lose.
    is_known = ~alerted[:, None] & np.isin(feature_set.features, "size_shape")
    most = np.where(is_known, feature_set.ordinary, feature_set.at_record)
    at_record = np.sign(rows) * np.minimum(np.abs(rows), most)
    return (rows + way * (at_record - rows)).astype(np.float32)


def _smaller(rows: Rows, feature_set: FeatureSet, random: Generator) -> Rows:
    less = random.uniform(*CLEARLY, (len(rows), 1)) * feature_set.is_ratio
    return (np.sign(rows) * np.maximum(np.abs(rows) - less, 0)).astype(np.float32)


def _gradual(drawn: _Drawn, opening: Rows, feature_set: FeatureSet, random: Generator) -> Rows:
    """Faults that creep up, and so lie inside the extent of a sudden oddity and its echo.

    Only what marks the oddity is always smaller, so that no tree rests on anything else.
    """
    sizes = np.abs(np.nan_to_num(opening)) * drawn.is_size
    is_strongest = sizes >= np.sort(sizes, axis=1)[:, [-2]]
    is_smaller = is_strongest | (random.random(sizes.shape, np.float32) < 0.5)
    rows = np.where(is_smaller, _smaller(drawn.rows, feature_set, random), drawn.rows)
    most = np.where(is_strongest, np.maximum(sizes - GRADUAL_LESS, 0), np.inf)
    is_sharp = np.arange(rows.shape[1]) < feature_set.sharp
    noise = np.where(is_sharp, GRADUAL_SHARP, feature_set.ordinary) * (
        2 * random.random(rows.shape, np.float32) - 1
    )
    is_noise = is_sharp | np.isin(feature_set.features, "size_jump")
    rows = np.where(is_noise, noise, rows.clip(-most, most)).astype(np.float32)
    elsewhere = _beyond(drawn._replace(rows=rows), feature_set, random)
    return np.where(random.random((len(rows), 1)) < GRADUAL_ELSEWHERE, elsewhere, rows)


def lessons(
    votes: Votes,
    copies: int,
    feature_set: FeatureSet,
    score: Score,
    random: Generator,
    repeats: bool,
) -> Lessons:
    """With `repeats`, a "real" also stands for itself once it is its sensor's record."""
    source = np.repeat(np.arange(len(votes.votes)), copies)
    drawn = _draw(votes, source, feature_set, score, random)
    rows, untaught, is_real = drawn.rows, drawn.untaught, votes.votes[source] > 0
    weights = np.abs(votes.votes[source]) / copies
    is_whole = ~np.isnan(votes.rows.sum(axis=1))[source]
    sharp = np.abs(votes.rows[:, : feature_set.sharp]).max(axis=1)
    is_missed = score(np.nan_to_num(votes.rows)) < 0
    is_sudden = (sharp > np.where(is_missed, SUDDEN_MISSED, SUDDEN))[source]
    if repeats and (own := is_real & is_whole & is_sudden).any():
        rows[own] = _repeated(rows[own], votes.alerted[source][own], feature_set, random)
        untaught[own] = np.minimum(score(rows[own]), REPEAT_SCORE * random.random(own.sum()) ** 0.5)
    is_far = is_real & (untaught < FAR_UNDER) & (repeats | ~votes.alerted[source])
    weights[is_far] *= REPEAT_WEIGHT if repeats else MISSED_WEIGHT
    beside, scores = _beyond(drawn, feature_set, random), untaught.copy()
    if is_real.any():
        beside[is_real] = _smaller(rows[is_real], feature_set, random)
        scores[is_real] = score(beside[is_real])
    kept = is_real | ~_is_excused(beside, votes, feature_set)
    is_gradual = ~is_real & is_whole & is_sudden & (random.random(len(rows)) < GRADUAL)
    if is_gradual.any() and not repeats:
        beside[is_gradual] = _gradual(drawn, votes.rows[source], feature_set, random)[is_gradual]
        kept |= is_gradual
    return Lessons(
        np.concatenate([rows, beside[kept]]),
        np.concatenate([untaught, scores[kept]]),
        np.concatenate([is_real, np.full(kept.sum(), np.nan)]),
        np.concatenate([weights, np.where(is_real, *BOUNDARY_WEIGHTS[::-1])[kept] * weights[kept]]),
        np.concatenate([is_real, is_real[kept]]),
    )
