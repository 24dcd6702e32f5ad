"""Matching stored features with today's by name."""

from collections.abc import Sequence

import numpy as np

from sapwood.arrays import Array


def align(rows: Array, stored: Sequence[str], wanted: Sequence[str], missing: float) -> Array:
    """`rows` with the `wanted` columns on their second axis, and `missing` for any not stored."""
    if tuple(stored) == tuple(wanted):
        return rows
    aligned = np.full((len(rows), len(wanted), *rows.shape[2:]), missing, rows.dtype)
    shared = [name for name in wanted if name in stored]
    aligned[:, list(map(wanted.index, shared))] = rows[:, list(map(stored.index, shared))]
    return aligned
