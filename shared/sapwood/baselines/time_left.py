"""How long a member of a class has left, from the courses of the class's logged failures.

A course is reduced to its wear, which is 1 where the failures ended, and to the way in which it
wears. Its moments are described by their means over a few spans. The time left is a local linear
regression on the failures' most similar moments, and its range is what that got wrong for failures
that it was not shown.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from sapwood.arrays import Flags, Floats
from sapwood.baselines.course import Course, Failure
from sapwood.baselines.filling import Filling
from sapwood.baselines.limits import student
from sapwood.messages.times import SECOND

FEWEST_FAILURES, MOST_FAILURES, FEWEST_BLOCKS = 5, 100, 3
UNSEEN = 0.25  # of its life, at its end, that a failure's course may lack
MOST_LOST = 0.1  # of the variance of the wear, with the sensors that are filled in
HOUR = 3600 * SECOND
HELD = 0.8  # of the truths, by a range
NORMAL_QUANTILE = 1.2816  # of that share
LEVELS, ALIKE = 10, 1 / 3  # of the estimate, each with a range from this share of the errors
MOMENTS, FOLDS = 800, 20  # of all the failures together
# The rest were chosen on NASA's FD001 and FD002. Spans are shares of the failures' median life.
SPANS, WHEN_NEW = np.array([1, 3, 8]) / 24, 1 / 8
SHRINKAGE, WEAR_RIDGE, LOCAL_RIDGE = 0.5, 0.5, 0.02
SLOPE_WEIGHT, LINEAR_UP_TO, NEIGHBOURS, EARLY = 3.0, 0.3, 0.1, 0.2
WAY_WEIGHT, AGE_WEIGHT = 0.15, 0.2  # beside its wear
AT_ONCE = 1000


def _directions(courses: Sequence[Course]) -> Floats:
    """By sensor, the weights that give the wear, and the main way in which failures differ."""
    blocks = [each.distances.astype(float) for each in courses]
    noise = np.vstack([np.diff(each, axis=0)[: len(each) // 2] for each in blocks])
    covariance = noise.T @ noise / len(noise)
    usual = np.median(np.append(covariance.diagonal()[covariance.diagonal() > 1e-3], 1e-3))
    sizes, axes = np.linalg.eigh(covariance + SHRINKAGE * usual * np.eye(len(covariance)))
    whitening = axes / np.sqrt(sizes)
    moves = (
        np.array([each[-2:].mean(axis=0) - each[:3].mean(axis=0) for each in blocks]) @ whitening
    )
    products, count = moves @ moves.T, len(moves)
    ridge = (WEAR_RIDGE * np.trace(products) / count + 1e-9) * np.eye(count)
    wear = moves.T @ np.linalg.solve(products + ridge, np.ones(count))
    wear /= (moves @ wear).mean() or 1
    way = np.linalg.svd(moves - moves.mean(axis=0), full_matrices=False)[2][0]
    return np.asarray(whitening @ np.column_stack([wear, way * np.linalg.norm(wear)]))


def _described(course: Course, rows: Floats, directions: Floats, life: float) -> Floats:
    """The moments after so many `rows`: by moment, mean and direction. The last mean is its age."""
    edges = np.append(0, np.cumsum(course.rows, dtype=float))
    sums = np.cumsum(course.distances.astype(float) @ directions * course.rows[:, None], axis=0)
    ends = np.column_stack([rows, rows, rows, np.minimum(rows, WHEN_NEW * life)])
    starts = np.column_stack([(rows[:, None] - SPANS * life).clip(0), 0 * rows])
    fast, slow, slowest, new = (
        np.stack(
            [
                np.diff(np.interp([starts, ends], edges, np.append(0, each)), axis=0)[0]
                for each in sums.T
            ],
            axis=2,
        ).swapaxes(0, 1)
        / (ends - starts).T[:, :, None]
    )
    age = np.column_stack([np.log(rows / life + EARLY), 0 * rows])
    return np.stack([fast, slow, fast - new, slow - new, SLOPE_WEIGHT * (slow - slowest), age], 1)


def _weighted(described: Floats) -> Floats:
    scaled = described * [1, WAY_WEIGHT]
    scaled[:, -1] *= AGE_WEIGHT
    flat = scaled.reshape(len(scaled), -1)[:, :-1]
    return np.asarray(np.sign(flat) * np.log1p(np.abs(flat) / LINEAR_UP_TO))


def _regressed(known: Floats, targets: Floats, asked: Floats) -> Floats:
    known, asked = (np.column_stack([np.ones(len(each)), each]) for each in (known, asked))
    distances = (asked**2).sum(axis=1)[:, None] - 2 * asked @ known.T + (known**2).sum(axis=1)
    reach = np.partition(distances, nth := int(NEIGHBOURS * len(known)), axis=1)[:, nth, None]
    weights = np.exp(-distances.clip(0) / reach.clip(1e-9))
    weights /= weights.sum(axis=1, keepdims=True)
    width = known.shape[1]
    products = weights @ (known[:, :, None] * known[:, None]).reshape(len(known), -1)
    ridge = LOCAL_RIDGE * (weights * distances).sum(axis=1).clip(1e-9)
    products = products.reshape(-1, width, width) + ridge[:, None, None] * np.diag(
        np.arange(width) > 0
    )
    slopes = np.linalg.solve(products, (weights @ (known * targets[:, None]))[:, :, None])[:, :, 0]
    return np.asarray((slopes * asked).sum(axis=1).clip(targets.min(), targets.max()))


class _Moments(NamedTuple):
    described: Floats
    hours: Floats


def _estimated(known: _Moments, early: float, described: Floats) -> Floats:
    """The logarithm of the hours left, plus `early`."""
    return _regressed(_weighted(known.described), np.log(known.hours + early), _weighted(described))


def _moments(failures: Sequence[Failure], each: int, directions: Floats, life: float) -> _Moments:
    parts = []
    for _, ts, course in failures:
        edges = np.append(0, np.cumsum(course.rows, dtype=float))
        rows = np.linspace(edges[-1], min(life / 10, edges[-1]), each)
        hours = np.interp(rows, edges, (ts - np.append(course.starts[0], course.ends)) / HOUR)
        parts.append((_described(course, rows, directions, life), hours.clip(0)))
    return _Moments._make(map(np.concatenate, zip(*parts, strict=True)))


def is_telling(failure: Failure) -> bool:
    """Whether it was watched for long enough, and nearly to its end."""
    _, ts, own = failure
    is_long = len(own.rows) >= FEWEST_BLOCKS
    return is_long and bool(ts - own.ends[-1] <= UNSEEN * (ts - own.starts[0]))


def usable(failures: Iterable[Failure]) -> list[Failure]:
    """The latest of those that are telling."""
    found = filter(is_telling, failures)
    return sorted(found, key=lambda each: (each.ts, each.group))[-MOST_FAILURES:]


class Mended(NamedTuple):
    """A member's course with its sensors filled in, or None if too little of its wear shows. The
    flags say what is wrong with a sensor at its end."""

    course: Course | None
    has_missing: bool
    has_far: bool


class TimeLeft:
    """From at least FEWEST_FAILURES `usable` ones."""

    def __init__(self, failures: Sequence[Failure]) -> None:
        self._filling = filling = Filling([each.course for each in failures])
        failures = [
            Failure(group, ts, filling.filled(own, filling.missing(own)))
            for group, ts, own in failures
        ]
        self._life = life = float(np.median([each.course.rows.sum() for each in failures]))
        each = min(max(MOMENTS // len(failures), 12), 60)
        # Errors grow with the time left, but do not vanish with it.
        self._early = EARLY * np.median([(ts - own.starts[0]) / HOUR for _, ts, own in failures])
        folds = range(min(FOLDS, len(failures)))
        estimates, errors = np.hstack([self._errors(failures, fold, each) for fold in folds])
        unsure = student(NORMAL_QUANTILE, len(failures) - 1) / NORMAL_QUANTILE
        self._levels = np.quantile(estimates, np.linspace(0.05, 0.95, LEVELS))
        alike = np.argsort(np.abs(estimates - self._levels[:, None]))[:, : int(ALIKE * len(errors))]
        below, above = unsure * np.quantile(errors[alike], (0.5 - HELD / 2, 0.5 + HELD / 2), axis=1)
        self._margins = below.clip(max=0), 0 * below, above.clip(min=0)
        self._directions = _directions([own.course for own in failures])
        self._known = _moments(failures, each, self._directions, life)

    def _errors(self, failures: Sequence[Failure], fold: int, each: int) -> Floats:
        """The estimates at the moments of the failures of one fold, and their errors."""
        others = [own for at, own in enumerate(failures) if at % FOLDS != fold]
        directions = _directions([own.course for own in others])
        known = _moments(others, each, directions, self._life)
        held = _moments(failures[fold::FOLDS], each // 2, directions, self._life)
        estimates = _estimated(known, self._early, held.described)
        return np.array([estimates, np.log(held.hours + self._early) - estimates])

    def mended(self, course: Course, is_silent: Flags) -> Mended:
        """`is_silent` is by sensor, as of its last row."""
        filling, wear = self._filling, self._directions[:, 0]
        is_missing, is_far = filling.missing(course), filling.far(course)
        is_missing[-1] |= is_silent
        flags = bool(is_missing[-1].any()), bool(is_far[-1].any())
        # Where no other sensor can tell, one that is far on the worn side is believed.
        for is_unknown in (
            is_missing | is_far,
            is_missing | is_far & (course.distances * wear < 0),
        ):
            if filling.lost(wear, is_unknown[-1]) <= MOST_LOST:
                return Mended(filling.filled(course, is_unknown), *flags)
        return Mended(None, *flags)

    def hours(self, courses: Sequence[Course]) -> Floats:
        """For each, from its last row: the least, the likeliest and the most."""
        described = np.vstack(
            [
                _described(
                    each, each.rows.sum(keepdims=True, dtype=float), self._directions, self._life
                )
                for each in courses
            ]
        )
        parts = np.array_split(described, -(-len(described) // AT_ONCE))
        likeliest = np.concatenate([_estimated(self._known, self._early, each) for each in parts])
        ends = [likeliest + np.interp(likeliest, self._levels, each) for each in self._margins]
        return np.asarray((np.exp(np.column_stack(ends)) - self._early).clip(0))
