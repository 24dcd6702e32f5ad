"""Isolation trees in heap order, where they can be grown and changed in place.

Node 1 is the root, and node `n` has the children `2n` and `2n + 1`, so the array's length
bounds the depth. `normals` has a row per branch for hyperplane trees, and no columns otherwise.
Axis splits follow Liu, Ting and Zhou (2008); hyperplanes follow Hariri, Kind and Brunner (2019).
"""

import math

import numpy as np

from sapwood import rng
from sapwood.arrays import Array, Rows
from sapwood.jit import kernel, step

LEAF, ABSENT = -1, -2
NODE = np.dtype(
    [
        ("feature", "<i4"),
        ("threshold", "<f4"),
        ("size", "<f4"),  # sample rows that reach the node
        ("bias", "<f4"),  # what labels have added to a leaf's depth
    ]
)


@step
def usual_depth(size: float) -> float:
    """The mean depth of a tree grown to the end on `size` rows: c(n) in the papers."""
    if size <= 2:
        return max(size - 1, 0.0)
    return max(1.0, 2 * (math.log(size - 1) + 0.5772156649) - 2 * (size - 1) / size)


@step
def leaf_depth(tree: Array, node: int) -> float:
    level = 0
    while node >> (level + 1):
        level += 1
    return float(level + usual_depth(tree[node].size) + tree[node].bias)


@step
def goes_right(tree: Array, normals: Rows, node: int, rows: Rows, row: int) -> bool:
    if normals.shape[1] == 0:
        return bool(rows[row, tree[node].feature] > tree[node].threshold)
    value = np.float32(0)
    for column in range(normals.shape[1]):
        value += normals[node, column] * rows[row, column]
    return bool(value > tree[node].threshold)


@step
def draw_normal(normals: Rows, node: int, extension: int, state: Array) -> None:
    """Draw a direction with `extension + 1` features in it."""
    width = normals.shape[1]
    wanted = extension + 1
    for column in range(width):
        chosen = rng.below(state, width - column) < wanted
        normals[node, column] = rng.normal(state) if chosen else 0.0
        wanted -= chosen


@step
def _bounds(rows: Rows, members: Array, column: int) -> tuple[float, float]:
    low = high = rows[members[0], column]
    for row in members:
        low, high = min(low, rows[row, column]), max(high, rows[row, column])
    return low, high


@step
def _split(
    tree: Array, normals: Rows, node: int, rows: Rows, members: Array, extension: int, state: Array
) -> bool:
    """Draw the node's split. False if its rows are all the same."""
    width = rows.shape[1]
    if normals.shape[1]:
        draw_normal(normals, node, extension, state)
        offset, varies = 0.0, False
        for column in range(width):
            if normals[node, column] != 0 or not varies:
                low, high = _bounds(rows, members, column)
                offset += normals[node, column] * (low + rng.uniform(state) * (high - low))
                varies |= high > low
        tree[node].feature, tree[node].threshold = 0, offset
        return varies
    # A few random tries, and then a search, for a feature that varies here.
    column = 0
    for attempt in range(8 + width):
        column = rng.below(state, width) if attempt < 8 else (column + 1) % width
        low, high = _bounds(rows, members, column)
        if high > low:
            cut = np.float32(low + rng.uniform(state) * (high - low))
            tree[node].feature, tree[node].threshold = column, cut if cut < high else low
            return True
    return False


@kernel
def grow(
    tree: Array,
    normals: Rows,
    rows: Rows,
    members: Array,
    extension: int,
    starts: Array,
    state: Array,
) -> None:
    """Grow one tree on `rows[members]`, which it reorders. `starts` is scratch, a slot a node."""
    for node in range(len(tree)):
        tree[node].feature = ABSENT
    tree[1].feature, tree[1].size, starts[1] = LEAF, len(members), 0
    for node in range(1, len(tree)):
        if tree[node].feature == ABSENT:
            continue
        tree[node].bias = 0
        own = members[starts[node] : starts[node] + int(tree[node].size)]
        if len(own) <= 1 or 2 * node >= len(tree):
            continue
        if not _split(tree, normals, node, rows, own, extension, state):
            tree[node].feature = LEAF
            continue
        left = 0
        for at in range(len(own)):
            row = own[at]
            own[at], own[left] = own[left], row
            left += not goes_right(tree, normals, node, rows, row)
        for side in range(2):
            tree[2 * node + side].feature = LEAF
            tree[2 * node + side].size = len(own) - left if side else left
            starts[2 * node + side] = starts[node] + side * left


@step
def draw_sample(order: Array, count: int, state: Array) -> None:
    """Shuffle `count` of the row numbers in `order` to its front."""
    for at in range(count):
        other = at + rng.below(state, len(order) - at)
        order[at], order[other] = order[other], order[at]


@kernel
def grow_all(
    trees: Array, normals: Rows, rows: Rows, order: Array, sample: int, extension: int,
    starts: Array, state: Array,
) -> None:  # fmt: skip
    for at in range(len(trees)):
        draw_sample(order, sample, state)
        grow(trees[at], normals[at], rows, order[:sample], extension, starts, state)


@kernel
def route(tree: Array, normals: Rows, rows: Rows, leaves: Array) -> None:
    """Find each row's leaf. Level by level, so that rows overlap in the CPU and nothing jumps."""
    if normals.shape[1]:
        for row in range(len(rows)):
            node = 1
            while tree[node].feature >= 0:
                node = 2 * node + goes_right(tree, normals, node, rows, row)
            leaves[row] = node
        return
    for start in range(0, len(rows), 128):
        end = min(start + 128, len(rows))
        for row in range(start, end):
            leaves[row] = 1
        width = 2
        while width < len(tree):
            for row in range(np.uint64(start), np.uint64(end)):
                here = np.uint64(leaves[row])
                column = tree[here].feature
                above = rows[row, np.uint64(max(column, 0))] > tree[here].threshold
                leaves[row] = here + np.uint64(column >= 0) * (here + np.uint64(above))
            width *= 2


@step
def _in_units(tree: Array, node: int, unit: int) -> int:
    return math.floor(min(max(leaf_depth(tree, node), -63.0), 63.0) * unit + 0.5)


@kernel
def total_depths(
    trees: Array, normals: Rows, unit: int, rows: Rows, leaves: Array, totals: Array
) -> None:
    """What the frozen forest would give, for trees that change too often to freeze."""
    for at in range(len(trees)):
        route(trees[at], normals[at], rows, leaves)
        for row in range(len(rows)):
            totals[row] += _in_units(trees[at], leaves[row], unit)


@kernel
def flatten(
    trees: Array, unit: int, roots: Array, source: Array, right: Array, depth: Array, placed: Array
) -> None:
    """List the nodes in preorder: `source` gets their places in `trees.ravel()`."""
    count = 0
    for at in range(len(trees)):
        tree = trees[at]
        roots[at] = count
        node = 1
        while node:
            source[count], placed[node] = at * len(tree) + node, count
            if node > 1 and node % 2:
                right[placed[node // 2]] = count
            if tree[node].feature >= 0:
                node *= 2
            else:
                depth[count] = _in_units(tree, node, unit)
                while node % 2:
                    node //= 2
                node += node > 0
            count += 1
