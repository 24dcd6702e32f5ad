"""Nearest-neighbour outliers, and their specification (Davis, section 9.5)."""

import numpy as np
from numpy.typing import ArrayLike

from sapwood.arrays import Floats, Rows
from sapwood.detectors.base import check_range
from sapwood.errors import InputError
from sapwood.forests.forest import as_rows
from sapwood.jit import kernel
from sapwood.spec.boxes import MAX_FEATURES, Specification, from_grid, inside_points

GRID_CELLS = 1 << 16


@kernel
def _sparsity(points: Rows, rows: Rows, nearest: Floats, sparsity: Floats) -> None:
    for row in range(len(rows)):
        for at in range(len(nearest)):
            nearest[at] = np.inf
        for point in range(len(points)):
            squared = 0.0
            for column in range(rows.shape[1]):
                squared += (np.float64(rows[row, column]) - np.float64(points[point, column])) ** 2
            at = len(nearest) - 1
            if squared < nearest[at]:
                while at > 0 and nearest[at - 1] > squared:
                    nearest[at], at = nearest[at - 1], at - 1
                nearest[at] = squared
        for at in range(len(nearest)):
            sparsity[row] = max(sparsity[row], nearest[at] ** (rows.shape[1] / 2) / (at + 1))


class NearestNeighbours:
    """Sparsity is the most room per point in any ball around a row that holds 1 to `k` of `X`."""

    def __init__(self, X: ArrayLike, k: int = 25) -> None:
        self._points = as_rows(X).copy()
        check_range("k", k, 1, len(self._points))
        self.k = k

    def sparsity(self, X: ArrayLike) -> Floats:
        """The largest of distance ** features / j, over the j-th nearest points."""
        rows = as_rows(X, self._points.shape[1])
        sparsity = np.zeros(len(rows))
        _sparsity(self._points, rows, np.empty(self.k), sparsity)
        return sparsity

    def specify(self, cutoff: float) -> Specification:
        """The region sparser than `cutoff`: exact for one feature. For more, its borders are
        arcs, which a grid approximates."""
        width = self._points.shape[1]
        check_range("cutoff", cutoff, 0, 1e30, whole=False)
        if width > MAX_FEATURES:
            raise InputError(
                f"boxes multiply with dimensions, so the limit is {MAX_FEATURES} features, "
                f"not {width}"
            )
        if width == 1:
            cuts = [self._exact_cuts(cutoff)]
        else:
            reach, count = 1.1 * cutoff ** (1 / width), round(GRID_CELLS ** (1 / width))
            cuts = [
                np.unique(
                    np.linspace(each.min() - reach, each.max() + reach, count, dtype=np.float32)
                )
                for each in self._points.T
            ]
        grid = np.stack(np.meshgrid(*map(inside_points, cuts), indexing="ij"), axis=-1)
        cells = self.sparsity(grid.reshape(-1, width)).reshape(grid.shape[:-1]) > cutoff
        return from_grid(cuts, cells, cutoff, width == 1)

    def _exact_cuts(self, cutoff: float) -> Rows:
        """The borders: j points in a row are all within j * cutoff of one interval."""
        points, ends = np.sort(self._points[:, 0]).astype(float), []
        for count in range(1, self.k + 1):
            low = points[count - 1 :] - count * cutoff
            high = points[: len(points) - count + 1] + count * cutoff
            low, high = low[low <= high], high[low <= high]
            apart = np.flatnonzero(low[1:] > high[:-1])
            ends += [low[:1], low[apart + 1], high[apart], high[-1:]]
        near = np.concatenate(ends).astype(np.float32)
        # Rounding may put a border one float either way.
        return np.unique(
            [np.nextafter(near, np.float32(-np.inf)), near, np.nextafter(near, np.float32(np.inf))]
        )
