"""Time constants. A temperature trails its load, so it is predicted from the load's running means.

A row of standard scores has each sensor's own, and then all their means over each of LAG_SPANS.
"""

import math

import numpy as np

from sapwood.arrays import Flags, Floats, Ints, Rows
from sapwood.jit import kernel, step

LAG_SPANS = (2, 4, 8, 16, 32, 64, 128, 256)  # rows
MOST_LAGS, SOURCES = 6, 8  # of one predictor, and the closest partners that they are taken from
UNSETTLED = 0.1  # share of a mean that rests on no readings
WORTH_A_TERM = 0.9  # of the squared error, which each must leave at most
_RATES = tuple(1 - math.exp(-1 / span) for span in LAG_SPANS)


@step
def pass_time(rows: float, rates: Rows, unknown: Rows) -> None:
    """For a row that comes so many periods after the last. Gives the rate at which each mean takes
    it up, and keeps the share of each that lies in gaps."""
    for at in range(len(LAG_SPANS)):
        rates[at] = _RATES[at] if abs(rows - 1) < 0.1 else 1 - math.exp(-rows / LAG_SPANS[at])
        unknown[at] = unknown[at] * (1 - rates[at]) + max(rates[at] - 2 * _RATES[at], 0)


@kernel
def _rates(gaps: Floats, rates: Rows, unknown: Rows) -> None:
    for row in range(len(gaps)):
        for at in range(len(LAG_SPANS)):
            unknown[row, at] = unknown[max(row - 1, 0), at]
        pass_time(gaps[row], rates[row], unknown[row])


@kernel
def _means(scores: Rows, rates: Rows, columns: Ints, out: Rows) -> None:
    count = scores.shape[1]
    for row in range(len(scores)):
        for at, column in enumerate(columns):
            before, rate = out[max(row - 1, 0), at], rates[row, column // count - 1]
            out[row, at] = before + rate * (scores[row, column % count] - before)


class Lagged:
    """The running means of a machine's healthy rows."""

    def __init__(self, scores: Rows, times: Ints, period: int) -> None:
        self._scores = scores
        self._rates, unknown = np.zeros((2, len(times), len(LAG_SPANS)), np.float32)
        _rates(np.append(np.inf, np.diff(times) / period), self._rates, unknown)
        self._is_settled = unknown <= UNSETTLED
        self._spans = int((self._is_settled.mean(axis=0) >= 0.75).sum())

    def columns(self, columns: Ints) -> Rows:
        means = np.zeros((len(self._scores), len(columns)), np.float32)
        _means(self._scores, self._rates, columns, means)
        return means

    def settled(self, columns: Ints) -> Flags:
        """The rows in which all of these rest on readings."""
        spans = columns // self._scores.shape[1] - 1
        return np.asarray(self._is_settled[:, np.unique(spans)].all(axis=1))

    def choose(
        self, own: int, partners: Ints, penalties: Floats, folds: Ints, is_used: Flags, worth: float
    ) -> Ints:
        """The means that help to predict a sensor in rows that they were not fitted on."""
        count = self._scores.shape[1]
        tried = (np.arange(1, self._spans + 1)[:, None] * count + partners[:SOURCES]).ravel()
        is_used = is_used & self.settled(tried)
        if not len(tried) or len(np.unique(folds[is_used])) < 2:
            return tried[:0]
        known = self._scores[:, partners], self.columns(tried), self._scores[:, own, None]
        table = np.hstack([np.ones((len(folds), 1), np.float32), *known])
        parts = (table[is_used & (folds == each)] for each in np.unique(folds[is_used]))
        products = np.array([each.T @ each for each in parts], float)
        ridge = np.concatenate([[0], penalties[partners], penalties[tried % count], [0]])
        plain = list(range(1 + len(partners)))
        chosen = _forward(_penalised(products.sum(axis=0), ridge), len(plain))
        errors = [_held_out(products, ridge, each) for each in (plain, plain + chosen)]
        return tried[np.array(chosen, int) - len(plain)][
            : MOST_LAGS * (errors[1] < worth * errors[0])
        ]


def _penalised(products: Floats, ridge: Floats) -> Floats:
    return products + np.diag(ridge * products[0, 0] + 1e-9 * (1 + products.diagonal()))


def _forward(products: Floats, fixed: int) -> list[int]:
    """Forward selection of columns to add to the first `fixed`. The last is the target."""
    solved = np.linalg.solve(products[:fixed, :fixed], products[:fixed, fixed:])
    left, chosen = products[fixed:, fixed:] - products[fixed:, :fixed] @ solved, list[int]()
    while len(chosen) < MOST_LAGS and left[-1, -1] > 0:  # Rounding can take it below.
        gains = left[-1, :-1] ** 2 / np.maximum(left.diagonal()[:-1], 1e-9)
        gains[[each - fixed for each in chosen]] = 0
        if not gains[best := int(gains.argmax())] > (1 - WORTH_A_TERM) * left[-1, -1]:
            break
        left = left - np.outer(left[best], left[best]) / left[best, best]
        chosen.append(fixed + best)
    return chosen


def _held_out(products: Floats, ridge: Floats, columns: list[int]) -> float:
    """The squared error, from each fold's products."""
    total, error, own = products.sum(axis=0), 0.0, np.ix_(columns, columns)
    for fold in products:
        others = _penalised(total - fold, ridge)
        weights = np.linalg.solve(others[own], others[columns, -1])
        error += fold[-1, -1] - 2 * weights @ fold[columns, -1] + weights @ fold[own] @ weights
    return float(error)
