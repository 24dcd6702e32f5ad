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
from sapwood.forests.population import MAX_SAMPLE, Population
from sapwood.jit import kernel, step


@step
def _count(tree: Array, counts: Array, node: int, count: int, split_at: int) -> None:
    counts[node] = count
    if tree[node].feature == LEAF:
        tree[node].bias = math.log(count / split_at) / math.log(4) if count > split_at else 0.0


@step
def _split(tree: Array, counts: Array, boxes: Rows, node: int, split_at: int, state: Array) -> None:
    """Share a leaf's count between two children, as if its rows lay evenly in its box."""
    width = boxes.shape[2]
    column = rng.below(state, width)
    low, high = boxes[node, 0, column], boxes[node, 1, column]
    share = rng.uniform(state) if high > low else 1.0
    tree[node].feature, tree[node].threshold = column, low + share * (high - low)
    left = 0
    for _ in range(counts[node]):
        left += rng.uniform(state) < share
    for side in range(2):
        child, count = 2 * node + side, counts[node] - left if side else left
        tree[child].feature = LEAF
        _count(tree, counts, child, count, split_at)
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


@kernel
def _slide(
    trees: Array, all_counts: Array, all_boxes: Rows, window: Rows, seen: Array, rows: Rows,
    split_at: int, state: Array,
) -> None:  # fmt: skip
    for row in rows:
        oldest = window[seen[0] % len(window)]
        for at in range(len(trees)):
            tree, counts, boxes = trees[at], all_counts[at], all_boxes[at]
            node, needed = 1, split_at
            while tree[node].feature >= 0:
                counts[node] += 1
                node, needed = (
                    2 * node + (row[tree[node].feature] > tree[node].threshold),
                    2 * needed,
                )
            _count(tree, counts, node, counts[node] + 1, split_at)
            for column in range(len(row)):
                boxes[node, 0, column] = min(boxes[node, 0, column], row[column])
                boxes[node, 1, column] = max(boxes[node, 1, column], row[column])
            if counts[node] >= needed and 2 * node < len(tree):
                _split(tree, counts, boxes, node, split_at, state)
            if seen[0] < len(window):
                continue
            node, needed = 1, split_at
            while tree[node].feature >= 0:
                if counts[node] - 1 < needed:
                    _merge(tree, boxes, node)
                    break
                counts[node] -= 1
                node = 2 * node + (oldest[tree[node].feature] > tree[node].threshold)
                # A split only guessed its counts. Where it guessed too few, the sibling has them.
                node, needed = node if counts[node] > 0 else node ^ 1, 2 * needed
            _count(tree, counts, node, counts[node] - 1, split_at)
        for column in range(len(row)):
            oldest[column] = row[column]
        seen[0] += 1


@dataclass(eq=False, kw_only=True)
class OnlineIsolationForest(StreamingDetector):
    """Histogram trees that split where rows gather and merge where they have left.

    A leaf at depth k splits at `split_at * 2**k` rows, and a branch merges below that.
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
        leaves = min(max(2, 2 * self.window_size // self.split_at), MAX_SAMPLE)
        population = Population.empty(self.n_estimators, columns, leaves, -1)
        boxes = np.empty((*population.trees.shape, 2, columns), np.float32)
        boxes[:, :, 0], boxes[:, :, 1] = np.inf, -np.inf
        self._arrays |= {"counts": np.zeros(population.trees.shape, np.int32), "boxes": boxes}
        return population

    def _check_arrays(self) -> bool:
        shape, counts = self._population.trees.shape, self._arrays["counts"]
        check_range("split_at", self.split_at, 1, self.window_size)
        fits = counts.shape == shape and self._arrays["boxes"].shape == (
            *shape,
            2,
            self.n_features_in_,
        )
        return fits and counts.max() <= self.window_size and super()._check_arrays()

    def _take(self, rows: Rows) -> None:
        counts, boxes, window, seen = (
            self._arrays[name] for name in ("counts", "boxes", "window", "seen")
        )
        _slide(
            self._population.trees, counts, boxes, window, seen, rows, self.split_at, self._state
        )

    def _usual_depth(self) -> float:
        return max(1.0, math.log(len(self._recent) / self.split_at, 4))
