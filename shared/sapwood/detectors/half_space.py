"""Half-Space Trees (Tan, Ting and Liu, 2011)."""

import math
from dataclasses import dataclass

import numpy as np

from sapwood import rng
from sapwood.arrays import Array, Floats, Rows
from sapwood.detectors.base import check_range
from sapwood.detectors.streaming import StreamingDetector
from sapwood.forests.growing import ABSENT, LEAF
from sapwood.forests.population import Population
from sapwood.jit import kernel

SIZE_LIMIT = 0.1  # of the window; a node with less mass is not split


@kernel
def _halve(
    trees: Array, rows: Rows, ranges: Rows, space: Floats, places: Array, state: Array
) -> None:
    """Give each tree a random work space, halve it level by level, and count the rows."""
    for tree in trees:
        for column in range(rows.shape[1]):
            low, high = ranges[0, column], ranges[1, column]
            middle = low + rng.uniform(state) * (high - low)
            space[0, column], space[1, column] = middle, 2 * max(middle - low, high - middle)
        for node in range(len(tree)):
            tree[node].feature, tree[node].bias = ABSENT, 0
        tree[1].feature, tree[1].bias = LEAF, len(rows)
        for row in range(len(rows)):
            places[row] = 1
        first = 1
        while 2 * first < len(tree):
            for node in range(first, 2 * first):
                if tree[node].feature == LEAF and tree[node].bias > SIZE_LIMIT * len(rows):
                    column = rng.below(state, rows.shape[1])
                    cut, half = space[0, column], space[1, column]
                    child, step = node, half
                    while child > 1:  # Each earlier cut of this feature halved the space.
                        step /= 2 if tree[child // 2].feature == column else 1
                        child //= 2
                    child = node
                    while child > 1:
                        if tree[child // 2].feature == column:
                            cut += step if child % 2 else -step
                            step *= 2
                        child //= 2
                    tree[node].feature, tree[node].threshold = column, cut
                    tree[2 * node].feature = tree[2 * node + 1].feature = LEAF
            for row in range(len(rows)):
                here = tree[places[row]]
                if here.feature >= 0:
                    places[row] = 2 * places[row] + (rows[row, here.feature] > here.threshold)
                    tree[places[row]].bias += 1
            first *= 2
        for node in range(len(tree)):
            tree[node].bias = math.log2(tree[node].bias + 1)


@dataclass(eq=False, kw_only=True)
class HalfSpaceTrees(StreamingDetector):
    """Trees that halve a random work space, and hold the mass of the last full window.

    The features' ranges come from that window, so they need no scaling and may drift. A
    leaf's depth is the logarithm of the paper's `mass * 2**level`, which lets these trees
    freeze into the same forest as the others.
    """

    n_estimators: int = 25
    window_size: int = 250
    height: int = 10

    def _blank(self, columns: int) -> Population:
        check_range("height", self.height, 1, 12)
        return Population.empty(self.n_estimators, columns, 2**self.height, -1)

    def _take(self, rows: Rows) -> None:
        while len(rows):
            stop = self._next_stop()
            rows = self._fill(rows, stop)
            if self._arrays["seen"][0] == stop:
                window = self._recent
                ranges = np.stack([window.min(axis=0), window.max(axis=0)])
                space = np.empty(ranges.shape)
                places = np.empty(len(window), np.int64)
                _halve(self._population.trees, window, ranges, space, places, self._state)

    def _usual_depth(self) -> float:
        return math.log2(len(self._recent) + 1)
