"""What a machine's other sensors say that one should read: a ridge, and trees for what that misses.

All of it works on standard scores. A sensor has a block of at most PARTNERS of its own, so the cost
of a row grows only linearly with the group.
"""

from typing import Annotated, Any

import numpy as np

from sapwood import ridge
from sapwood.arrays import Array, Floats, Ints, Rows
from sapwood.baselines.signals import ROUNDING
from sapwood.evolution.greedy import Room, grow_greedily
from sapwood.evolution.offspring import Breeding
from sapwood.forests.growing import NODE
from sapwood.jit import kernel, step
from sapwood.records import F4, U1, layout

PARTNERS, TREE_PARTNERS = ridge.MOST_PARTNERS, 8
TREES, DEPTH, LEAVES = 8, 5, 32
TRIES, PENALTY, LEARNING_RATE = 16, 4.0, 0.5
TREE_ROWS = 4096


class Predictor:
    """The trees are complete and in heap order, so that walking them needs no branch."""

    bias: F4
    has_trees: U1
    count: U1  # of its partners
    partners: Annotated[Array, "<u2", PARTNERS]  # places in a row, the closest first
    weights: Annotated[Rows, "<f4", PARTNERS]
    splits: Annotated[Array, "<u2", TREES, LEAVES]  # the place of the sensor that a node tests
    nodes: Annotated[Rows, "<f4", TREES, 2 * LEAVES]  # thresholds, and then leaves


PREDICTOR = layout(Predictor)


@step
def _leaf(predictor: Predictor, tree: int, row: Rows) -> float:
    node = np.uint64(1)
    for _ in range(DEPTH):
        is_right = row[predictor.splits[tree, node]] > predictor.nodes[tree, node]
        node += node + np.uint64(is_right)
    return float(predictor.nodes[tree, node])


@step
def predict(predictor: Predictor, row: Rows) -> float:
    total = ridge.weighted_sum(predictor.weights, predictor.partners, predictor.count, row)
    total += predictor.bias
    for tree in range(TREES if predictor.has_trees else 0):
        total += _leaf(predictor, tree, row)
    return total


@kernel
def _predict_all(predictor: Predictor, rows: Rows, out: Floats) -> None:
    for at in range(len(rows)):
        out[at] = predict(predictor, rows[at])


def predictions(predictor: Any, rows: Rows) -> Floats:
    _predict_all(predictor, rows, out := np.empty(len(rows)))
    return out


@kernel
def _keep(
    predictor: Predictor, number: int, tree: Array, room: Room, misses: Floats, means: Floats
) -> None:
    """Copy a grown tree, give each leaf a share of its rows' mean miss, and take that off them."""
    for node in range(1, LEAVES):
        is_branch = tree[node].feature >= 0
        predictor.splits[number, node] = predictor.partners[max(tree[node].feature, 0)]
        # A cut can lie on a value that recurs, such as a setpoint, and is read back rounded.
        predictor.nodes[number, node] = tree[node].threshold + ROUNDING if is_branch else np.inf
        if not is_branch:  # All its rows go left.
            start, end = room.bounds[node, 0], room.bounds[node, 1]
            room.bounds[2 * node, 0], room.bounds[2 * node, 1] = start, end
            room.bounds[2 * node + 1, 0] = room.bounds[2 * node + 1, 1] = end
    # A node of few rows leans on its parent, or the rarest conditions would stay uncorrected.
    for node in range(1, 2 * LEAVES):
        own, total = room.members[room.bounds[node, 0] : room.bounds[node, 1]], 0.0
        for row in own:
            total += misses[row, 0]
        means[node] = (total + PENALTY * means[node // 2]) / (len(own) + PENALTY)
    for leaf in range(LEAVES, 2 * LEAVES):
        predictor.nodes[number, leaf] = value = LEARNING_RATE * means[leaf]
        for row in room.members[room.bounds[leaf, 0] : room.bounds[leaf, 1]]:
            misses[row, 0] -= value


def add_trees(predictor: Any, rows: Rows, targets: Rows, state: Array) -> None:
    """Boost on what the ridge misses."""
    misses = np.column_stack([targets - predictions(predictor, rows), np.ones(len(rows))])
    seen = np.ascontiguousarray(
        rows[:, predictor["partners"][: min(TREE_PARTNERS, predictor["count"])]]
    )
    tree, no_normals = np.zeros(2 * LEAVES, NODE), np.zeros((2 * LEAVES, 0), np.float32)
    bounds = np.zeros((2 * LEAVES, 2), np.int64)
    room = Room(np.arange(len(rows)), np.zeros(len(rows)), bounds, np.zeros(2, NODE), no_normals)
    using = Breeding(seen, no_normals, room.members, room.members, 0, -1, 0.0, state)
    for number in range(TREES):
        grow_greedily(tree, no_normals, seen, misses, TRIES, PENALTY, using, room)
        _keep(predictor, number, tree, room, misses, np.zeros(2 * LEAVES))
    predictor["has_trees"] = True


def closest(rows: Rows, is_input: Array) -> Ints:
    """Each sensor's partners: the inputs, and then those that it is most correlated with."""
    closeness = np.abs(rows.T @ rows) / len(rows) + 2.0 * is_input
    np.fill_diagonal(closeness, -1)
    return np.argsort(-closeness, axis=1, kind="stable")[:, : min(PARTNERS, len(closeness) - 1)]


@kernel
def _fit_all(products: Floats, targets: Ints, partners: Ints, counts: Ints, out: Floats) -> None:
    for at in range(len(targets)):
        ridge.fit(products, partners[at, : counts[at]], targets[at], 0.0, out[at])


def ridges(rows: Rows, targets: Ints, partners: list[Ints], penalties: Floats) -> Array:
    """A predictor without trees for each target."""
    means, counts = rows.mean(axis=0, dtype=np.float64), np.array(list(map(len, partners)))
    covariance = (centred := rows - means).T @ centred / len(rows)
    products = (covariance + np.diag(penalties))[np.tril_indices(len(means))]
    places, weights = np.zeros((len(targets), PARTNERS), int), np.zeros((len(targets), PARTNERS))
    places[np.arange(PARTNERS) < counts[:, None]] = np.concatenate(partners)
    _fit_all(products, targets, places, counts, weights)
    made = np.zeros(len(targets), PREDICTOR)
    made["partners"], made["weights"], made["count"] = places, weights, counts
    made["bias"] = means[targets] - (weights * means[places]).sum(axis=1)
    return made
