"""Compiling a forest into a specification (Davis, sections 4 and 6)."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from sapwood.arrays import Array, Flags, Floats, Ints, Rows
from sapwood.detectors.base import Detector
from sapwood.errors import InputError
from sapwood.forests.forest import DEPTH_UNIT, MAX_LEVELS, Forest, as_rows
from sapwood.jit import kernel
from sapwood.spec.boxes import MAX_CELLS, MAX_FEATURES, Specification, from_grid, inside_points

APPROXIMATE_CELLS = 1 << 20


def estimate_cutoff(depths: ArrayLike) -> float:
    """The depth below the gap that separates anomalies from the rest.

    Two positions close in from the ends of the sorted depths, the one with the smaller step
    first, and meet at the gap. Only depths below the mean can be anomalous.
    """
    every = np.asarray(depths, float).ravel()
    if not len(every) or not np.isfinite(every).all():
        raise InputError("depths must be finite numbers, and at least one")
    ordered = np.unique(every[every <= max(every.mean(), every.min())])
    steps, low, high = np.diff(ordered).tolist(), 0, len(ordered) - 1
    while high - low > 1:
        up, down = steps[low], steps[high - 1]
        low, high = low + (up <= down), high - (down <= up and high - low > 1 + (up == down))
    return float(ordered[low])


@kernel
def _bound_nodes(
    roots: Array,
    feature: Array,
    threshold: Rows,
    right: Array,
    free: Ints,
    held: Rows,
    boxes: Rows,
    reached: Flags,
) -> None:
    """Give each node its box over the free features. `free` is each feature's axis, or -1."""
    for root in roots:
        reached[root] = True
    for node in range(len(feature)):
        if feature[node] < 0 or not reached[node]:
            continue
        axis, cut = free[feature[node]], threshold[node]
        for side in range(2):
            child = right[node] if side else node + 1
            for each in range(boxes.shape[1]):
                boxes[child, each, 0] = boxes[node, each, 0]
                boxes[child, each, 1] = boxes[node, each, 1]
            if axis < 0:
                reached[child] = (held[feature[node]] > cut) == side
            else:
                boxes[child, axis, 1 - side] = (
                    max(cut, boxes[node, axis, 0]) if side else min(cut, boxes[node, axis, 1])
                )
                reached[child] = boxes[child, axis, 0] < boxes[child, axis, 1]


@kernel
def _prune(
    roots: Array, feature: Array, right: Array, depth: Array, boxes: Rows, reached: Flags,
    limit: int, stack: Ints, matters: Flags,
) -> None:  # fmt: skip
    """Mark the branches whose box may hold both answers, by each tree's depths in it."""
    for root in roots:
        matters[root] = True
    for node in range(len(feature)):
        if feature[node] < 0 or not (matters[node] and reached[node]):
            matters[node] = False
            continue
        least = most = 0
        for root in roots:
            low, high, stack[0], height = 1 << 20, -(1 << 20), root, 1
            while height:
                height -= 1
                other = stack[height]
                touches = reached[other]
                for axis in range(boxes.shape[1]):
                    touches &= (boxes[other, axis, 0] < boxes[node, axis, 1]) & (
                        boxes[node, axis, 0] < boxes[other, axis, 1]
                    )
                if touches and feature[other] < 0:
                    low, high = min(low, depth[other]), max(high, depth[other])
                elif touches:
                    stack[height], stack[height + 1], height = other + 1, right[other], height + 2
            least, most = least + low, most + high
        matters[node] = matters[node + 1] = matters[right[node]] = least <= limit < most


def _total_depths(forest: Forest, boxes: Rows, leaves: Flags, points: list[Rows]) -> Array:
    """The summed depth on a grid: each leaf marks its corners, and running sums fill its box."""
    spans = [each.searchsorted(boxes[leaves, axis], "right") for axis, each in enumerate(points)]
    totals = np.zeros([len(each) + 1 for each in points], np.int32)
    for corner in itertools.product((0, 1), repeat=len(points)):
        signed = (-1) ** sum(corner) * forest.depth[leaves].astype(np.int32)
        np.add.at(
            totals, tuple(span[:, end] for span, end in zip(spans, corner, strict=True)), signed
        )
    for axis in range(totals.ndim):
        np.cumsum(totals, axis, out=totals)
    return totals[(slice(-1),) * totals.ndim]


def _thinned(cuts: list[Rows], cells: int) -> list[Rows]:
    """Merge narrow cells, keeping cuts evenly by rank, so that most stay where most were."""
    most = max(2, int(cells ** (1 / len(cuts))) - 1)
    return [
        each[np.unique(np.linspace(0, len(each) - 1, min(most, len(each))).round().astype(int))]
        for each in cuts
    ]


def specify(
    forest: Forest | Detector,
    cutoff: float | None = None,
    *,
    features: Sequence[int] | None = None,
    at: ArrayLike | None = None,
) -> Specification:
    """The region where the mean depth is at most `cutoff`, which is estimated if not given.

    With `features`, it is a slice over those, the others being held at their values in the
    row `at`. Past 16 million cells it is approximate. Raises InputError for more than four
    features, and for hyperplane splits.
    """
    forest = forest.freeze() if isinstance(forest, Detector) else forest
    if forest.has_hyperplanes:
        raise InputError(
            "this forest has hyperplane splits, so no exact boxes exist; score a grid of "
            "points instead"
        )
    chosen = list(range(forest.columns) if features is None else features)
    if len(chosen) > MAX_FEATURES:
        raise InputError(
            f"boxes multiply with dimensions, so the limit is {MAX_FEATURES} features, not "
            f"{len(chosen)}; "
            "take a slice with features=[...] and at=[...]"
        )
    if (
        not chosen
        or len(set(chosen)) < len(chosen)
        or not set(chosen) <= set(range(forest.columns))
    ):
        raise InputError(f"features must be different numbers from 0 to {forest.columns - 1}")
    if at is None and len(chosen) < forest.columns:
        raise InputError(
            "a slice needs `at`: a row with the values at which the other features are held"
        )
    held = as_rows(
        np.zeros((1, forest.columns)) if at is None else np.reshape(at, (1, -1)), forest.columns
    )[0]
    free = np.full(forest.columns, -1)
    free[chosen] = range(len(chosen))
    boxes = np.tile(np.array([-np.inf, np.inf], np.float32), (len(forest.feature), len(chosen), 1))
    reached, matters = np.zeros((2, len(forest.feature)), bool)
    _bound_nodes(
        forest.roots, forest.feature, forest.threshold, forest.right, free, held, boxes, reached
    )
    leaves, scale = reached & (forest.feature < 0), DEPTH_UNIT * len(forest.roots)

    def cuts_of(branches: Flags) -> list[Rows]:
        return [np.unique(forest.threshold[branches & (forest.feature == each)]) for each in chosen]

    def depths_on(cuts: list[Rows]) -> Floats:
        return _total_depths(forest, boxes, leaves, list(map(inside_points, cuts))) / scale

    if cutoff is None:
        cutoff = estimate_cutoff(depths_on(_thinned(cuts_of(reached), APPROXIMATE_CELLS >> 4)))
    if not math.isfinite(cutoff):
        raise InputError("cutoff must be a finite mean depth")
    limit = round(min(max(cutoff, -100), 100) * scale)
    limit -= limit / scale > cutoff
    stack = np.zeros(2 * MAX_LEVELS, np.int64)
    _prune(
        forest.roots,
        forest.feature,
        forest.right,
        forest.depth,
        boxes,
        reached,
        limit,
        stack,
        matters,
    )
    cuts = cuts_of(matters)
    is_exact = math.prod(len(each) + 1 for each in cuts) <= MAX_CELLS
    cuts = cuts if is_exact else _thinned(cuts, APPROXIMATE_CELLS)
    return from_grid(cuts, depths_on(cuts) <= cutoff, cutoff, is_exact)
