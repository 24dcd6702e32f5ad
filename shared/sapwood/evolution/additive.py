"""Evolving trees whose leaves add log-odds to a base: (1+λ) selection for each tree in turn.

    margin(x) = base(x) + Σ leaf(x)
    loss      = Σ weight * (log(1 + exp(margin)) - chance * margin) + penalty / 2 * Σ leaf²

Every candidate's leaves take a Newton step on that loss, and a tree gives way only to an
offspring that lowers it for the whole forest.
"""

import math
from typing import NamedTuple

import numpy as np

from sapwood.arrays import Array, Flags, Floats, Rows
from sapwood.evolution.greedy import GRADIENT, HESSIAN, Room, grow_greedily
from sapwood.evolution.offspring import Breeding, breed, prepare_breeding
from sapwood.evolution.operators import copy_tree
from sapwood.forests.additive import MOST_LEAF
from sapwood.forests.growing import ABSENT, LEAF, route
from sapwood.forests.population import Population
from sapwood.jit import kernel, step

FRESH_SHARE = 0.3
LEAST_CURVE = 0.1  # of the slope; a row that is far on the wrong side must not cause a leap
_LOW, _HIGH = 2, 3


class Targets(NamedTuple):
    """`chances` that `rows` are faults. `margins` has each one's base and the trees' leaves."""

    rows: Rows
    chances: Floats
    weights: Floats
    margins: Floats


class Objective(NamedTuple):
    """The score may only rise with each feature that is `rising`.

    With `tries`, each tree's last offspring is grown greedily.
    """

    penalty: float
    rising: Flags
    tries: int = 0


class _Scratch(NamedTuple):
    tree: Array
    normals: Rows
    leaves: Array  # of the tree in place, and of its offspring
    derivatives: Floats
    sums: Floats
    room: Room


@step
def _take_out(tree: Array, leaves: Array, targets: Targets, derivatives: Floats) -> None:
    """Leave the tree out of the margins, and expand the loss about where it had them."""
    _, chances, weights, margins = targets
    for row in range(len(margins)):
        chance = 1 / (1 + math.exp(-margins[row]))
        miss, value = chances[row] - chance, tree[leaves[row]].bias
        curve = weights[row] * max(chance * (1 - chance), LEAST_CURVE * abs(miss))
        derivatives[row, GRADIENT], derivatives[row, HESSIAN] = (
            weights[row] * miss + curve * value,
            curve,
        )
        margins[row] -= value


@step
def _best(sums: Floats, node: int, penalty: float, within: int) -> float:
    value = sums[node, GRADIENT] / (sums[node, HESSIAN] + penalty)
    return float(min(max(value, sums[within, _LOW]), sums[within, _HIGH]))


@kernel
def _fit(
    tree: Array, leaves: Array, derivatives: Floats, objective: Objective, sums: Floats
) -> float:
    """Set the tree's best leaves. Gives the loss to second order, less a constant."""
    penalty, rising, _ = objective
    for node in range(len(tree)):
        sums[node, GRADIENT] = sums[node, HESSIAN] = 0
    for row in range(len(leaves)):
        leaf = np.uint64(leaves[row])
        sums[leaf, GRADIENT] += derivatives[row, GRADIENT]
        sums[leaf, HESSIAN] += derivatives[row, HESSIAN]
    for node in range(len(tree) - 1, 1, -1):
        sums[node // 2, GRADIENT] += sums[node, GRADIENT]
        sums[node // 2, HESSIAN] += sums[node, HESSIAN]
    sums[1, _LOW], sums[1, _HIGH], loss = -MOST_LEAF, MOST_LEAF, 0.0
    for node in range(1, len(tree)):
        feature, left, right = tree[node].feature, 2 * node, 2 * node + 1
        if feature == LEAF:
            tree[node].bias = value = _best(sums, node, penalty, node)
            loss += value * (value * (sums[node, HESSIAN] + penalty) / 2 - sums[node, GRADIENT])
        elif feature != ABSENT:
            sums[left, _LOW] = sums[right, _LOW] = sums[node, _LOW]
            sums[left, _HIGH] = sums[right, _HIGH] = sums[node, _HIGH]
            if rising[feature]:
                low, high = _best(sums, left, penalty, node), _best(sums, right, penalty, node)
                between = (low + high) / 2 if low < high else _best(sums, node, penalty, node)
                sums[left, _HIGH] = sums[right, _LOW] = between
    return loss


@kernel
def _sweep(
    trees: Array, normals: Rows, rates: Floats, routes: Array, targets: Targets,
    objective: Objective, offspring: int, using: Breeding, scratch: _Scratch,
) -> None:  # fmt: skip
    child, child_normals, tried, derivatives, sums, room = scratch
    for at in range(len(trees)):
        tree, leaves = trees[at], routes[at]
        _take_out(tree, leaves, targets, derivatives)
        least = _fit(tree, leaves, derivatives, objective, sums)
        for number in range(offspring):
            rate, (penalty, _, tries) = rates[at], objective
            if tries and number == offspring - 1:
                grow_greedily(
                    child, child_normals, targets.rows, derivatives, tries, penalty, using, room
                )
            else:
                rate = breed(child, child_normals, trees, normals, rates, at, False, using)
            route(child, child_normals, targets.rows, tried)
            loss = _fit(child, tried, derivatives, objective, sums)
            if loss < least:
                least, rates[at] = loss, rate
                copy_tree(tree, normals[at], child, child_normals)
                for row in range(len(leaves)):
                    leaves[row] = tried[row]
        for row in range(len(leaves)):
            targets.margins[row] += tree[leaves[row]].bias


@kernel
def _enter(trees: Array, normals: Rows, routes: Array, targets: Targets) -> None:
    for at in range(len(trees)):
        route(trees[at], normals[at], targets.rows, routes[at])
        for row in range(len(targets.margins)):
            targets.margins[row] += trees[at, routes[at, row]].bias


def evolve(
    population: Population, targets: Targets, objective: Objective, offspring: tuple[int, ...],
    seeds: Rows, state: Array,
) -> None:  # fmt: skip
    """Run a generation for each count in `offspring`, in place. With 0 it only fits the leaves.

    `targets.margins` comes as the base. Fresh trees grow on the rows of `seeds`.
    """
    count, (trees, normals) = len(targets.rows), (population.trees, population.normals)
    routes = np.zeros((len(population), count), np.int32)
    _enter(trees, normals, routes, targets)
    using = prepare_breeding(population, seeds, FRESH_SHARE, state)
    scratch = _Scratch(
        trees[0].copy(), normals[0].copy(), np.zeros(count, np.int32), np.zeros((count, 2)),
        np.zeros((trees.shape[1], 4)),
        Room(np.arange(count), np.zeros(count), np.zeros((trees.shape[1], 2), np.int64),
        trees[0].copy(), normals[0].copy()),
    )  # fmt: skip
    for each in offspring:
        _sweep(trees, normals, population.rates, routes, targets, objective, each, using, scratch)
