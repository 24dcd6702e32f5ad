"""Online Isolation Forest (Leveni, Cassales, Pfahringer, Bifet and Boracchi, 2024)."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from sapwood import rng
from sapwood.arrays import Array, Rows
from sapwood.detectors.base import check_range
from sapwood.detectors.streaming import StreamingDetector
from sapwood.forests.growing import ABSENT, LEAF
from sapwood.forests.population import Population
from sapwood.jit import kernel, step


@step
def _draw_cut(trees: Array, node: int, width: int, state: Array) -> tuple[int, float]:
    """A feature, and a share of its range, stratified over the trees that split at this node.

    Drawn freely, a few shallow trees leave some cuts out by luck, and then for good.
    """
    chosen, fewest, ties = 0, len(trees) + 1, 0
    for column in range(width):
        uses = 0
        for at in range(len(trees)):
            uses += trees[at, node].feature == column
        if uses < fewest:
            fewest, ties = uses, 0
        if uses == fewest:
            ties += 1
            if rng.below(state, ties) == 0:
                chosen = column
    strata = max(1, len(trees) // width)
    return chosen, ((fewest + node + chosen) % strata + rng.uniform(state)) / strata


@step
def _split(
    tree: Array, counts: Array, boxes: Rows, node: int, column: int, share: float, state: Array
) -> None:
    """Share a leaf's count between two children, as if its rows lay evenly in its box."""
    width = boxes.shape[2]
    low, high = boxes[node, 0, column], boxes[node, 1, column]
    share = share if high > low else 1.0
    tree[node].feature, tree[node].threshold = column, low + share * (high - low)
    left = 0
    for _ in range(counts[node]):
        left += rng.uniform(state) < share
    for side in range(2):
        child, count = 2 * node + side, counts[node] - left if side else left
        tree[child].feature, counts[child] = LEAF, count
        for at in range(width):
            low, high = boxes[node, 0, at], boxes[node, 1, at]
            if at == column:
                low, high = (tree[node].threshold, high) if side else (low, tree[node].threshold)
            # The box that `count` even draws are expected to span, so boxes can shrink.
            inset = (high - low) / (count + 1)
            boxes[child, 0, at] = low + inset if count else np.inf
            boxes[child, 1, at] = high - inset if count else -np.inf


@step
def _merge(tree: Array, boxes: Rows, node: int) -> None:
    first, width = 2 * node, 2
    for at in range(boxes.shape[2]):
        boxes[node, 0, at], boxes[node, 1, at] = np.inf, -np.inf
    while first < len(tree):
        for below in range(first, first + width):
            if tree[below].feature == LEAF:
                for at in range(boxes.shape[2]):
                    boxes[node, 0, at] = min(boxes[node, 0, at], boxes[below, 0, at])
                    boxes[node, 1, at] = max(boxes[node, 1, at], boxes[below, 1, at])
            tree[below].feature = ABSENT
        first, width = 2 * first, 2 * width
    tree[node].feature = LEAF


@step
def _learn(tree: Array, counts: Array, boxes: Rows, row: Rows, split_at: int, seen: int) -> int:
    """Count a row. Returns its leaf if that is now full, or else 0."""
    node, needed = 1, split_at
    while tree[node].feature >= 0:
        counts[node] += 1
        node = 2 * node + (row[tree[node].feature] > tree[node].threshold)
        needed *= 2
    counts[node] += 1
    for column in range(len(row)):
        boxes[node, 0, column] = min(boxes[node, 0, column], row[column])
        boxes[node, 1, column] = max(boxes[node, 1, column], row[column])
    may_split = 2 * node < len(tree) and seen >= needed * needed // split_at
    return node * int(may_split and counts[node] >= needed)


@step
def _forget(tree: Array, counts: Array, boxes: Rows, row: Rows, split_at: int) -> None:
    node, needed = 1, split_at
    while tree[node].feature >= 0:
        if counts[node] - 1 < needed:
            _merge(tree, boxes, node)
            break
        counts[node] -= 1
        node = 2 * node + (row[tree[node].feature] > tree[node].threshold)
        # A split only guessed its counts. Where it guessed too few, the sibling has them.
        node ^= counts[node] <= 0
        needed *= 2
    counts[node] -= 1


@kernel
def _slide(
    trees: Array, counts: Array, boxes: Rows, window: Rows, seen: Array, rows: Rows,
    split_at: int, state: Array,
) -> None:  # fmt: skip
    for row in rows:
        oldest = window[seen[0] % len(window)]
        for at in range(len(trees)):
            full = _learn(trees[at], counts[at], boxes[at], row, split_at, seen[0] + 1)
            if full:
                feature, share = _draw_cut(trees, full, len(row), state)
                _split(trees[at], counts[at], boxes[at], full, feature, share, state)
        for at in range(len(trees) if seen[0] >= len(window) else 0):
            _forget(trees[at], counts[at], boxes[at], oldest, split_at)
        for column in range(len(row)):
            oldest[column] = row[column]
        seen[0] += 1
    for at in range(len(trees)):
        for node in range(trees.shape[1]):
            if trees[at, node].feature == LEAF:
                trees[at, node].bias = math.log2(max(counts[at, node] / split_at, 1.0)) / 2


@dataclass(eq=False, kw_only=True)
class OnlineIsolationForest(StreamingDetector):
    """Histogram trees that split where rows gather and merge where they have left.

    A leaf at depth k splits at `split_at * 2**k` rows, and a branch merges below that. It waits
    until the window holds `split_at * 4**k` rows, which also bounds the depth.
    """

    n_estimators: int = 32
    window_size: int = 2048
    split_at: int = 32

    _ARRAYS: ClassVar[dict[str, Any]] = StreamingDetector._ARRAYS | {
        "counts": "<i4",
        "boxes": "<f4",
    }

    def _blank(self, columns: int) -> Population:
        check_range("split_at", self.split_at, 1, self.window_size)
        levels = 1 + int(math.log2(self.window_size / self.split_at) / 2)
        population = Population.empty(self.n_estimators, columns, 2**levels, -1)
        boxes = np.empty((*population.trees.shape, 2, columns), np.float32)
        boxes[:, :, 0], boxes[:, :, 1] = np.inf, -np.inf
        self._arrays |= {"counts": np.zeros(population.trees.shape, np.int32), "boxes": boxes}
        return population

    def _check_arrays(self) -> bool:
        counts, boxes = self._arrays["counts"], self._arrays["boxes"]
        check_range("split_at", self.split_at, 1, self.window_size)
        fits = counts.shape == self._population.trees.shape
        fits &= boxes.shape == (*counts.shape, 2, self.n_features_in_)
        return fits and counts.max() <= self.window_size and super()._check_arrays()

    def _take(self, rows: Rows) -> None:
        arrays = (self._arrays[name] for name in ("counts", "boxes", "window", "seen"))
        counts, boxes, window, seen = arrays
        trees = self._population.trees
        _slide(trees, counts, boxes, window, seen, rows, self.split_at, self._state)

    def _usual_depth(self) -> float:
        return max(1.0, math.log(len(self._recent) / self.split_at, 4))
