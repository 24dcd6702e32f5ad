"""The frozen forest that every detector scores with, and its byte format."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from sapwood import envelope
from sapwood.arrays import Array, Floats, Rows
from sapwood.errors import InputError
from sapwood.forests import scoring

FORMAT_VERSION = 1
DEPTH_UNIT = 512  # Depths are whole multiples of 1/512, so sums are exact in any order.
MAX_LEVELS = 64
MAX_COLUMNS = 32_767
MAX_TREES = 10_000
SWEEP_FROM = 48  # rows; fewer are quicker to walk
_LARGEST = 1e30
_TYPES = {
    "roots": "<i4",
    "feature": "<i4",
    "threshold": "<f4",
    "right": "<i4",
    "depth": "<i2",
    "normals": "<f4",
}


def as_rows(table: ArrayLike, columns: int | None = None) -> Rows:
    """Check a table, and give it as float32, in which every forest works."""
    try:
        rows = np.asarray(table)
        if rows.dtype.kind == "c":
            raise TypeError("it holds complex numbers")
        if rows.dtype != np.float32:
            rows = rows.astype(np.float64, copy=False)
    except (TypeError, ValueError) as error:
        raise InputError(f"X must be a table of real numbers: {error}") from None
    if rows.ndim != 2 or not 0 < rows.shape[1] <= MAX_COLUMNS:
        raise InputError(
            f"X must have the shape (rows, 1 to {MAX_COLUMNS} features), not {rows.shape}; "
            "for one feature use X.reshape(-1, 1)"
        )
    if columns is not None and rows.shape[1] != columns:
        raise InputError(f"X has {rows.shape[1]} features, but {columns} were learned")
    if rows.size and not (rows.min() >= -_LARGEST and rows.max() <= _LARGEST):
        if not np.isfinite(rows).all():
            row, column = np.argwhere(~np.isfinite(rows))[0]
            raise InputError(f"X holds NaN or infinity at row {row}, column {column}")
        rows = np.clip(rows, -_LARGEST, _LARGEST)
    return np.require(rows, np.float32, ["C", "W"])


def _aligned(length: int) -> Array:
    """Scratch space that starts on a cache line, so that no vector straddles two."""
    space = np.empty(length + 32, np.int16)
    return space[-space.ctypes.data % 64 // 2 :][:length]


@dataclass(frozen=True, eq=False)
class Forest:
    """Immutable trees in flat arrays. A shallow row is an anomalous one.

    `usual_depth` is the mean depth that scores 0.5. `normals` is empty unless the splits
    are hyperplanes.
    """

    columns: int
    usual_depth: float
    roots: Array
    feature: Array
    threshold: Array
    right: Array
    depth: Array
    normals: Rows

    @property
    def has_hyperplanes(self) -> bool:
        return len(self.normals) > 0

    def score(self, X: ArrayLike) -> Floats:
        """The anomaly score of each row, from 0 to 1: 2 ** (-mean depth / usual depth)."""
        return np.exp2(self.mean_depth(X) / -self.usual_depth)

    def mean_depth(self, X: ArrayLike) -> Floats:
        return self.total_depth(as_rows(X, self.columns)) / (DEPTH_UNIT * len(self.roots))

    def total_depth(self, rows: Rows) -> Array:
        """Each row's depths summed over the trees, in 1/512ths. `rows` come from `as_rows`."""
        totals = np.zeros(len(rows), np.int32)
        if len(rows) < SWEEP_FROM or self._program is None:
            scoring.walk(
                self.roots, self.feature, self.threshold, self.right, self.depth, self.normals,
                rows, totals,
            )  # fmt: skip
        else:
            column = np.empty(scoring.BLOCK, np.float32)
            ranks = _aligned(self.columns * scoring.BLOCK)
            stack = _aligned((MAX_LEVELS + 2) * scoring.BLOCK)
            scoring.sweep(*self._program, rows, column, ranks, stack, totals)
        return totals

    @cached_property
    def _program(self) -> tuple[Array, Rows, Array] | None:
        if self.has_hyperplanes:
            return None
        branches = np.flatnonzero(self.feature >= 0)
        branches = branches[np.argsort(self.threshold[branches])]
        branches = branches[np.argsort(self.feature[branches].astype(np.int16), kind="stable")]
        feature = self.feature[branches]
        counts = np.bincount(feature, minlength=self.columns)
        if counts.max() >= 2**15:
            return None
        rank = np.zeros(len(self.feature), np.int16)
        rank[branches] = np.arange(len(branches)) - (np.cumsum(counts) - counts)[feature]
        sizes = 2 ** np.frexp(counts)[1].astype(np.int64)
        cut_starts = np.concatenate([[0], np.cumsum(sizes)])
        cuts = np.full(cut_starts[-1], np.inf, np.float32)
        # The k-th smallest of a full search tree is node (size + k) with its trailing zeros
        # and the one before them shifted out.
        place = sizes[feature] + rank[branches] + 1
        cuts[cut_starts[feature] + place // (2 * (place & -place))] = self.threshold[branches]
        program = np.zeros(len(branches) + len(self.roots), scoring.INSTRUCTION)
        scoring.assemble(self.roots, self.feature, rank, self.right, self.depth, program)
        return program, cuts, cut_starts

    def to_bytes(self) -> bytes:
        meta = {"columns": self.columns, "usual_depth": self.usual_depth}
        arrays = {name: getattr(self, name) for name in _TYPES}
        return envelope.pack("forest", FORMAT_VERSION, meta, arrays)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """Open a forest, checking every index, since kernels check none. Raises FormatError."""
        meta, arrays = envelope.unpack(data, "forest", FORMAT_VERSION, _TYPES)
        with envelope.reading("forest"):
            forest = cls(int(meta["columns"]), float(meta["usual_depth"]), **arrays)
            forest._validate()
        return forest

    def _validate(self) -> None:
        def require(holds: object, problem: str) -> None:
            envelope.require(holds, "forest", problem)

        nodes = (self.feature, self.threshold, self.right, self.depth)
        require(0 < self.columns <= MAX_COLUMNS and 0 < self.usual_depth < math.inf, "a bad header")
        require(self.roots.ndim == 1 and 0 < len(self.roots) <= MAX_TREES, "no trees, or too many")
        require(all(each.shape == (len(self.feature),) for each in nodes), "uneven arrays")
        require(self.normals.shape[1:] == (self.columns,), "normals of the wrong width")
        require(np.isfinite(self.threshold).all() and np.isfinite(self.normals).all(), "NaN")
        pending = np.zeros((MAX_LEVELS, 2), np.int64)
        require(scoring.is_preorder(self.roots, self.feature, self.right, pending), "a broken tree")
        require(self.feature.max() < (len(self.normals) or self.columns), "an unknown feature")
