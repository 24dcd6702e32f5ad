"""Crossover and mutation of trees in heap order.

Wu (2020), algorithms 4 and 5; Tillenburg (2021), algorithms 3 and 4. Where the theses write
one `rand()`, a comparison draws a uniform number and a step draws a normal one.
"""

import math

from sapwood import rng
from sapwood.arrays import Array, Rows
from sapwood.forests.growing import ABSENT, LEAF, draw_normal
from sapwood.jit import kernel, step

CROSSOVER_RATE = 0.7
MAX_RATE = 1.0


@step
def _copy_node(
    tree: Array, normals: Rows, to: int, other: Array, other_normals: Rows, at: int
) -> None:
    tree[to] = other[at]
    if other[at].feature >= 0 and 2 * to < len(tree):
        for column in range(normals.shape[1]):
            normals[to, column] = other_normals[at, column]


@kernel
def copy_tree(tree: Array, normals: Rows, other: Array, other_normals: Rows) -> None:
    for node in range(len(tree)):
        _copy_node(tree, normals, node, other, other_normals, node)


@step
def _crossover_point(tree: Array, state: Array) -> int:
    """A branch, more likely a high one, or 0 for none."""
    node, chance = 1, CROSSOVER_RATE
    while tree[node].feature >= 0:
        if rng.uniform(state) < chance:
            return node
        node = 2 * node + rng.below(state, 2)
        chance *= 1 - CROSSOVER_RATE
    return 0


@kernel
def crossover(tree: Array, normals: Rows, donor: Array, donor_normals: Rows, state: Array) -> None:
    """Replace a subtree with one of the donor's, cut off where it would pass the depth bound."""
    source = _crossover_point(donor, state)
    target = _crossover_point(tree, state)
    width = 1
    while source and target and target < len(tree):
        for at in range(width):
            if source < len(donor):
                _copy_node(tree, normals, target + at, donor, donor_normals, source + at)
            else:
                tree[target + at].feature = ABSENT
            if 2 * target >= len(tree):
                tree[target + at].feature = min(tree[target + at].feature, LEAF)
        source, target, width = 2 * source, 2 * target, 2 * width


@kernel
def mutate(
    tree: Array, normals: Rows, rate: float, learning_rate: float, bounds: Rows, extension: int,
    sizes_too: bool, state: Array,
) -> float:  # fmt: skip
    """Mutate the rate, and then every node at that rate, which is returned.

    `bounds` holds each feature's lowest and highest value. `sizes_too` mutates leaf sizes,
    which is Wu's first choice; his second is to `recount` them.
    """
    rate = min(rate * math.exp(learning_rate * rng.normal(state)), MAX_RATE)
    for node in range(1, len(tree)):
        here = tree[node]
        if here.feature == LEAF and sizes_too:
            here.size = max(here.size + rate * rng.normal(state), 0.0)
        if here.feature < 0:
            continue
        redraw = rng.uniform(state) < rate
        if normals.shape[1] == 0:
            if redraw:
                here.feature = rng.below(state, bounds.shape[1])
            low, high = bounds[0, here.feature], bounds[1, here.feature]
            if redraw:
                here.threshold = low + rng.uniform(state) * (high - low)
            else:
                here.threshold += rate * rng.normal(state) * (high - low)
            continue
        # A hyperplane keeps only its intercept's product with the normal. Independent
        # normal steps of the intercept add up to one normal step of that product.
        if redraw:
            draw_normal(normals, node, extension, state)
        offset = variance = 0.0
        for column in range(normals.shape[1]):
            width = float(bounds[1, column] - bounds[0, column])
            variance += (normals[node, column] * width) ** 2
            if redraw:
                offset += normals[node, column] * (bounds[0, column] + rng.uniform(state) * width)
        if not redraw:
            offset = here.threshold + rate * rng.normal(state) * math.sqrt(variance)
        here.threshold = offset
    return rate


@kernel
def recount(tree: Array, leaves: Array, weight: float) -> None:
    """Set every node's size from the leaves that sample rows reached, `weight` for each."""
    for node in range(len(tree)):
        tree[node].size = tree[node].bias = 0
    for leaf in leaves:
        tree[leaf].size += weight
    for node in range(len(tree) // 2 - 1, 0, -1):
        if tree[node].feature >= 0:
            tree[node].size = tree[2 * node].size + tree[2 * node + 1].size
