"""A fresh tree whose every cut is the fittest of a few random ones.

A wholly random tree seldom finds the one feature that tells two sets of rows apart.
"""

from typing import NamedTuple

import numpy as np

from sapwood import rng
from sapwood.arrays import Array, Floats, Rows
from sapwood.evolution.offspring import Breeding
from sapwood.forests.growing import ABSENT, LEAF, draw_normal, goes_right
from sapwood.jit import kernel, step

GRADIENT, HESSIAN = range(2)  # the loss's slope and curvature, for each row


class Room(NamedTuple):
    """Scratch: the rows in the order of their nodes, where each node's begin, and a spare tree."""

    members: Array
    gradients: Floats
    bounds: Array
    cut: Array
    cut_normals: Rows


@step
def _gain(room: Room, rows: Rows, own: Array, derivatives: Floats, penalty: float) -> float:
    gradient = curve = all_gradient = all_curve = 0.0
    for row in own:
        is_right = goes_right(room.cut, room.cut_normals, 1, rows, row)
        gradient, curve = (
            gradient + is_right * derivatives[row, GRADIENT],
            curve + is_right * derivatives[row, HESSIAN],
        )
        all_gradient, all_curve = (
            all_gradient + derivatives[row, GRADIENT],
            all_curve + derivatives[row, HESSIAN],
        )
    apart = gradient**2 / (curve + penalty) + (all_gradient - gradient) ** 2 / (
        all_curve - curve + penalty
    )
    return apart - all_gradient**2 / (all_curve + penalty)


@step
def _draw_cut(room: Room, rows: Rows, own: Array, gradients: Floats, using: Breeding) -> None:
    """Between a row that is badly fitted and any other. `gradients` sums their slopes so far."""
    a = own[min(np.searchsorted(gradients, rng.uniform(using.state) * gradients[-1]), len(own) - 1)]
    b = own[rng.below(using.state, len(own))]
    cut, share = room.cut[1], rng.uniform(using.state) ** 2
    if room.cut_normals.shape[1] == 0:
        cut.feature = column = rng.below(using.state, rows.shape[1])
        cut.threshold = rows[a, column] + share * (rows[b, column] - rows[a, column])
        return
    draw_normal(room.cut_normals, 1, using.extension, using.state)
    cut.feature = cut.threshold = 0
    for column in range(rows.shape[1]):
        cut.threshold += room.cut_normals[1, column] * (
            rows[a, column] + share * (rows[b, column] - rows[a, column])
        )


@kernel
def grow_greedily(
    tree: Array, normals: Rows, rows: Rows, derivatives: Floats, tries: int, penalty: float,
    using: Breeding, room: Room,
) -> None:  # fmt: skip
    for node in range(len(tree)):
        tree[node].feature = ABSENT
    tree[1].feature, room.bounds[1, 0], room.bounds[1, 1] = LEAF, 0, len(rows)
    for node in range(1, len(tree) // 2):
        start, end = room.bounds[node, 0], room.bounds[node, 1]
        if tree[node].feature == ABSENT or end - start < 2:
            continue
        own, best = room.members[start:end], -np.inf
        gradients, total = room.gradients[start:end], 0.0
        for at in range(len(own)):
            total += abs(derivatives[own[at], GRADIENT])
            gradients[at] = total
        for _ in range(tries):
            _draw_cut(room, rows, own, gradients, using)
            gain = _gain(room, rows, own, derivatives, penalty)
            if gain > best:
                best, tree[node].feature, tree[node].threshold = (
                    gain,
                    room.cut[1].feature,
                    room.cut[1].threshold,
                )
                for column in range(normals.shape[1]):
                    normals[node, column] = room.cut_normals[1, column]
        left = 0
        for at in range(len(own)):
            row = own[at]
            own[at], own[left] = own[left], row
            left += not goes_right(tree, normals, node, rows, row)
        tree[2 * node].feature = tree[2 * node + 1].feature = LEAF
        room.bounds[2 * node, 0], room.bounds[2 * node, 1] = start, start + left
        room.bounds[2 * node + 1, 0], room.bounds[2 * node + 1, 1] = start + left, end
