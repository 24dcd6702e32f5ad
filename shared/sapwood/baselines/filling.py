"""Filling in a course's sensors that say nothing of its wear, from the others.

A missing one is at no distance, and a broken one may be far on the other side. Either would make a
worn machine look new.
"""

from collections.abc import Sequence

import numpy as np

from sapwood.arrays import Flags, Floats
from sapwood.baselines.course import Course

RESTING = 0.1  # of a sensor's blocks: with more at no distance, that is a value of its own
MARGIN = 4.0  # deviations, added to the width of the failures' range on each side of it
RIDGE, ROUNDS = 0.01, 5


def _with_neighbours(flags: Flags) -> Flags:
    """By block and sensor. What begins or ends in a block spoils a part of that."""
    padded = np.pad(flags, ((1, 1), (0, 0)))
    return np.asarray(padded[:-2] | flags | padded[2:])


class Filling:
    """From the courses of a class's failures."""

    def __init__(self, courses: Sequence[Course]) -> None:
        blocks = [each.distances.astype(float) for each in courses]
        zeros = sum((each == 0).sum(axis=0) * each.any(axis=0) for each in blocks)
        self._is_noisy = zeros < RESTING * sum(len(each) * each.any(axis=0) for each in blocks)
        given, is_missing = np.vstack(blocks), np.vstack([self.missing(each) for each in courses])
        filled = given
        for _ in range(ROUNDS if is_missing.any() else 1):
            self._mean = filled.mean(axis=0)
            self._covariance = (filled - self._mean).T @ (filled - self._mean) / len(filled)
            filled = self._filled(given, is_missing)
        low, high = given.min(axis=0), given.max(axis=0)
        self._bounds = 2 * low - high - MARGIN, 2 * high - low + MARGIN

    def missing(self, course: Course) -> Flags:
        return _with_neighbours((course.distances == 0) & self._is_noisy)

    def far(self, course: Course) -> Flags:
        """Beyond anything that the failures showed."""
        low, high = self._bounds
        return _with_neighbours((course.distances < low) | (course.distances > high))

    def _slopes(self, is_unknown: Flags) -> Floats:
        known = self._covariance[~is_unknown]
        ridge = RIDGE * np.eye(len(known))
        return np.asarray(np.linalg.solve(known[:, ~is_unknown] + ridge, known[:, is_unknown]))

    def _filled(self, distances: Floats, is_unknown: Flags) -> Floats:
        filled = distances.copy()
        for own in {each.tobytes(): each for each in is_unknown[is_unknown.any(axis=1)]}.values():
            alike = (is_unknown == own).all(axis=1)
            known = (distances[alike] - self._mean)[:, ~own]
            filled[np.ix_(alike, own)] = self._mean[own] + known @ self._slopes(own)
        return filled

    def filled(self, course: Course, is_unknown: Flags) -> Course:
        return course._replace(distances=self._filled(course.distances.astype(float), is_unknown))

    def lost(self, weights: Floats, is_unknown: Flags) -> float:
        """Of the variance of a weighted sum of the sensors, the share that the known ones miss."""
        if not is_unknown.any():
            return 0.0
        missed = weights * is_unknown
        missed[~is_unknown] = -self._slopes(is_unknown) @ weights[is_unknown]
        whole = weights @ self._covariance @ weights
        return float(missed @ self._covariance @ missed / (whole or 1))
