"""A set of trees that can still change, and how it freezes into a Forest."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from sapwood import envelope
from sapwood.arrays import Array, Floats, Rows
from sapwood.forests import growing
from sapwood.forests.forest import DEPTH_UNIT, Forest
from sapwood.jit import interpreted

MAX_SAMPLE = 4096
ARRAY_TYPES = {"trees": growing.NODE, "normals": np.dtype("<f4"), "rates": np.dtype("<f8")}


def usual_depth(sample: int) -> float:
    return max(1.0, float(interpreted(growing.usual_depth)(sample)))


@dataclass(slots=True)
class Population:
    """`trees` is (trees, nodes) in heap order, and `rates` holds each tree's mutation rate.

    `extension` is the number of features in a hyperplane less one, or -1 for axis splits.
    """

    trees: Array
    normals: Rows
    rates: Floats
    columns: int
    sample: int
    extension: int

    @classmethod
    def empty(cls, count: int, columns: int, sample: int, extension: int) -> Self:
        nodes = 2 ** (max(1, math.ceil(math.log2(sample))) + 1)
        trees = np.zeros((count, nodes), growing.NODE)
        trees["feature"] = growing.ABSENT
        trees["feature"][:, 1] = growing.LEAF
        normals = np.zeros((count, nodes // 2, columns if extension >= 0 else 0), np.float32)
        return cls(trees, normals, np.zeros(count), columns, sample, extension)

    @classmethod
    def grow(cls, rows: Rows, count: int, sample: int, extension: int, state: Array) -> Self:
        """Grow `count` trees, each on its own `sample` of the rows."""
        new = cls.empty(count, rows.shape[1], min(sample, len(rows)), extension)
        order = np.arange(len(rows))
        starts = np.zeros(new.trees.shape[1], np.int64)
        growing.grow_all(new.trees, new.normals, rows, order, new.sample, extension, starts, state)
        # Wu, section 5.1. For 100 trees these are also Tillenburg's figures.
        spread = np.random.default_rng(int(state[0])).standard_normal(count)
        new.rates = 0.25 / math.sqrt(count) * np.exp(spread)
        return new

    def __len__(self) -> int:
        return len(self.trees)

    def __getitem__(self, which: slice | Array) -> Self:
        """Some of the trees. A slice shares memory, so evolving it evolves the whole."""
        parts = self.trees[which], self.normals[which], self.rates[which]
        return type(self)(*parts, self.columns, self.sample, self.extension)

    def __setitem__(self, which: slice | Array, others: Self) -> None:
        self.trees[which], self.normals[which] = others.trees, others.normals
        self.rates[which] = others.rates

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """Copy trees of one shape into one population."""
        trees = np.concatenate([each.trees.view(np.int32) for each in parts]).view(growing.NODE)
        normals = np.concatenate([each.normals for each in parts])
        rates = np.concatenate([each.rates for each in parts])
        return cls(trees, normals, rates, parts[0].columns, parts[0].sample, parts[0].extension)

    def mean_depth(self, rows: Rows) -> Floats:
        """The same as `freeze().mean_depth(rows)`, and quicker for a few rows."""
        leaves, totals = np.zeros((2, len(rows)), np.int32)
        growing.total_depths(self.trees, self.normals, DEPTH_UNIT, rows, leaves, totals)
        return totals / (DEPTH_UNIT * len(self))

    def freeze(self, usual: float | None = None) -> Forest:
        """`usual` is the mean depth that scores 0.5, if it is not an isolation forest's."""
        count = int(np.count_nonzero(self.trees["feature"] != growing.ABSENT))
        roots, right = np.zeros(len(self), np.int32), np.zeros(count, np.int32)
        source, depth = np.zeros(count, np.int64), np.zeros(count, np.int16)
        placed = np.zeros(self.trees.shape[1], np.int64)
        growing.flatten(self.trees, DEPTH_UNIT, roots, source, right, depth, placed)
        nodes = self.trees.reshape(-1)
        feature = nodes["feature"][source]
        threshold = np.where(feature >= 0, nodes["threshold"][source], np.float32(0))
        normals = np.zeros((0, self.columns), np.float32)
        if self.extension >= 0:
            normals = self.normals[np.divmod(source[feature >= 0], self.trees.shape[1])]
            feature[feature >= 0] = np.arange(len(normals))
        usual = usual or usual_depth(self.sample)
        return Forest(self.columns, usual, roots, feature, threshold, right, depth, normals)

    def parts(self) -> tuple[dict[str, int], dict[str, Array]]:
        """The header and the arrays to store, for `from_parts`."""
        meta = {"columns": self.columns, "sample": self.sample, "extension": self.extension}
        return meta, {name: getattr(self, name) for name in ARRAY_TYPES}

    @classmethod
    def from_parts(cls, meta: dict[str, int], arrays: dict[str, Array]) -> Self:
        def require(holds: object, problem: str) -> None:
            envelope.require(holds, "population", problem)

        columns, sample, extension = (int(meta[key]) for key in ("columns", "sample", "extension"))
        require(0 < sample <= MAX_SAMPLE and -1 <= extension < columns > 0, "a bad header")
        new = cls(arrays["trees"], arrays["normals"], arrays["rates"], columns, sample, extension)
        like = cls.empty(0, columns, sample, extension)
        for name in ARRAY_TYPES:
            shape = (len(new), *getattr(like, name).shape[1:])
            require(len(new) and arrays[name].shape == shape, "uneven arrays")
        feature = new.trees["feature"]
        present, half = feature != growing.ABSENT, feature.shape[1] // 2
        require(feature.min() >= growing.ABSENT and feature.max() < columns, "an unknown feature")
        require(present[:, 1].all() and not present[:, 0].any(), "a tree without a root")
        has_parent = np.repeat(feature[:, 1:half] >= 0, 2, axis=1)
        require(
            (present[:, 2:] == has_parent).all() and feature[:, half:].max() < 0, "a broken tree"
        )
        numbers = (
            new.trees["threshold"],
            new.trees["size"],
            new.trees["bias"],
            new.normals,
            new.rates,
        )
        require(all(np.isfinite(each).all() for each in numbers), "NaN")
        return new
