"""A specification: a grid of anomalous and normal cells, and the boxes that they form."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from sapwood.arrays import Array, Flags, Floats, Ints, Rows
from sapwood.forests.forest import as_rows
from sapwood.jit import kernel

MAX_FEATURES = 4
MAX_CELLS = 1 << 24


@kernel
def _locate(cuts: Rows, values: Rows, cells: Ints) -> None:
    """Append one feature to each row's flat cell number."""
    for row in range(len(values)):
        passed, span = np.uint64(0), np.uint64(len(cuts))
        while span > 1:
            half = span >> np.uint64(1)
            passed += half * np.uint64(cuts[passed + half - np.uint64(1)] < values[row])
            span -= half
        passed += np.uint64(span == 1 and cuts[passed] < values[row])
        cells[row] = cells[row] * (len(cuts) + 1) + np.int64(passed)


@kernel
def _take_box(left: Flags, first: Ints, end: Ints) -> None:
    """Grow a box from the cell `first` along each axis in turn, and clear it from `left`."""
    for axis in range(4):
        end[axis] = first[axis] + 1
    for axis in range(3, -1, -1):
        own = first[axis]
        while end[axis] < left.shape[axis]:
            first[axis], end[axis] = end[axis], end[axis] + 1
            whole = True
            for a in range(first[0], end[0]):
                for b in range(first[1], end[1]):
                    for c in range(first[2], end[2]):
                        for d in range(first[3], end[3]):
                            whole &= left[a, b, c, d]
            if not whole:
                end[axis] -= 1
                break
        first[axis] = own
    for a in range(first[0], end[0]):
        for b in range(first[1], end[1]):
            for c in range(first[2], end[2]):
                for d in range(first[3], end[3]):
                    left[a, b, c, d] = False


def _merge(cuts: tuple[Rows, ...], chosen: Flags) -> Floats:
    """Cover the chosen cells greedily with disjoint boxes, in the better order of axes."""
    results = []
    for flipped in (False, True)[: chosen.ndim]:
        grid = chosen.T if flipped else chosen
        left = np.array(grid, order="C").reshape((1,) * (4 - grid.ndim) + grid.shape)
        flat, found, at = left.reshape(-1), [], 0
        while flat[at := at + int(flat[at:].argmax())]:
            first = np.array(np.unravel_index(at, left.shape))
            end = np.zeros(4, np.int64)
            _take_box(left, first, end)
            found.append(np.stack([first, end], axis=1)[4 - grid.ndim :][:: -1 if flipped else 1])
        results.append(found)
    corners = np.array(min(results, key=len), np.int64).reshape(-1, chosen.ndim, 2)
    edges = [np.concatenate([[-np.inf], each, [np.inf]]) for each in cuts]
    return np.stack([edges[axis][corners[:, axis]] for axis in range(chosen.ndim)], axis=1)


def inside_points(cuts: Rows) -> Rows:
    """A point of each cell along one feature: its upper end, which the cell includes."""
    beyond = np.nextafter(cuts[-1:], np.float32(np.inf)) if len(cuts) else np.zeros(1, np.float32)
    return np.concatenate([cuts, beyond])


@dataclass(frozen=True, eq=False)
class Specification:
    """The region that a detector calls anomalous, over one to four features.

    `is_exact` says whether it agrees with the detector on every point, as float32. `cutoff`
    is the mean depth, or for nearest neighbours the sparsity, that divides the two regions.
    """

    cuts: tuple[Rows, ...]
    cells: Flags
    cutoff: float
    is_exact: bool

    @cached_property
    def boxes(self) -> Floats:
        """Shaped (boxes, features, 2): a box holds the points with low < x <= high.

        For one feature these are the fewest ranges possible; for more, a greedy merge.
        """
        return _merge(self.cuts, self.cells)

    @cached_property
    def _normal_boxes(self) -> Floats:
        return _merge(self.cuts, ~self.cells)

    def contains(self, X: ArrayLike) -> Flags:
        """Which rows are anomalous."""
        rows = as_rows(X, len(self.cuts))
        cells = np.zeros(len(rows), np.int64)
        for axis, cuts in enumerate(self.cuts):
            _locate(cuts, np.ascontiguousarray(rows[:, axis]), cells)
        return self.cells.reshape(-1)[cells]

    def distance_to_normal(self, X: ArrayLike) -> Array:
        """Each row's Euclidean distance to the normal region, or infinity if that is empty."""
        rows = as_rows(X, len(self.cuts))
        nearest = np.full(len(rows), np.inf)
        for box in self._normal_boxes:
            outside = np.maximum(np.maximum(box[:, 0] - rows, rows - box[:, 1]), 0)
            nearest = np.minimum(nearest, np.linalg.norm(outside, axis=1))
        return nearest


def from_grid(cuts: list[Rows], cells: Flags, cutoff: float, is_exact: bool) -> Specification:
    """Drop every cut that has the same answers on both sides."""
    for axis in range(cells.ndim):
        others = tuple(each for each in range(cells.ndim) if each != axis)
        matters = np.diff(cells, axis=axis).any(axis=others)
        cuts[axis], cells = cuts[axis][matters], cells.compress(np.append(matters, True), axis)
    return Specification(tuple(cuts), np.ascontiguousarray(cells), cutoff, is_exact)
