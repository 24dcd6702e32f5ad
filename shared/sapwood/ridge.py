"""Predicting a variable from a few others, its partners, by ridge regression.

`products` are the variables' sums or means of products about their means: the lower triangle, row
after row. `partners` and `own` are places among those variables. There is room for
MOST_PARTNERS, and kernels check no index.
"""

from collections.abc import Sequence

import numpy as np

from sapwood.arrays import Array, Floats, Ints
from sapwood.jit import square_on_stack, step

MOST_PARTNERS = 32
_SIDE = MOST_PARTNERS + 1
_TINY = 1e-60  # so that a partner that never moved gets a weight of 0

Places = Ints | Sequence[int]


@step
def product(products: Array, a: int, b: int) -> float:
    return np.float64(products[max(a, b) * (max(a, b) + 1) // 2 + min(a, b)])


@step
def _factor(products: Array, partners: Places, own: int, share: float, out: Floats) -> None:
    """LDL' of the partners' products, with `own` as one more row. D is on the diagonal."""
    count = len(partners)
    for row in range(count + 1):
        a = partners[row] if row < count else own
        for column in range(row + 1):
            value = product(products, a, partners[column] if column < count else own)
            if row == column < count:
                value *= 1 + share
            for at in range(column):
                value -= out[row, at] * out[column, at] * out[at, at]
            out[row, column] = value / out[column, column] if column < row else value + _TINY


@step
def unexplained(products: Array, partners: Places, own: int, share: float) -> float:
    """What the partners leave of its variance. The penalty is a `share` of each one's."""
    count, factors = len(partners), square_on_stack(_SIDE)
    _factor(products, partners, own, share, factors)
    return np.float64(factors[count, count] - _TINY)


@step
def fit(products: Array, partners: Places, own: int, share: float, weights: Array) -> None:
    """Fill in the partners' `weights`. The penalty is a `share` of each one's variance."""
    count, factors = len(partners), square_on_stack(_SIDE)
    _factor(products, partners, own, share, factors)
    for at in range(count - 1, -1, -1):
        for later in range(at + 1, count):
            factors[count, at] -= factors[later, at] * factors[count, later]
        weights[at] = factors[count, at] if abs(factors[count, at]) < 1e30 else 0.0


@step
def weighted_sum(weights: Array, partners: Places, count: int, values: Array) -> float:
    """Over the first `count` partners."""
    total = 0.0
    for at in range(count):
        total += weights[at] * values[partners[at]]
    return total
