"""Sapwood's selection: (1+λ) for each tree, judged by what it does for the whole forest.

Ranking trees one by one fills a forest with copies of its best tree. Here a tree gives way
only to an offspring that lowers the forest's loss:

    margin(x) = SLOPE * (cut - mean depth(x))
    loss      = Σ weight * log(1 + exp(∓margin(x)))  +  PENALTY / 2 * Σ leaf bias²

A confirmed anomaly must clear the cut by LEAD more. One that is already on top would otherwise
teach nothing, and draw no others like it up.

Unlabelled sample rows count as weak normals. Every candidate's leaves are recounted from the
sample and then take one Newton step on the loss, so a label acts at once where it lies.
"""

import math
from typing import NamedTuple

import numpy as np

from sapwood.arrays import Array, Flags, Floats, Rows
from sapwood.evolution.offspring import Breeding, breed, prepare_breeding
from sapwood.evolution.operators import copy_tree, recount
from sapwood.forests.growing import LEAF, leaf_depth, route
from sapwood.forests.population import Population
from sapwood.jit import kernel, step

OFFSPRING = 2
FRESH_SHARE = 0.6
SLOPE = 1.5
PENALTY = 0.03  # over the number of trees
WEAK_ROWS = 1024
WEAK_WEIGHT = 0.0075
CUT_SHARE = 0.025
MOST_BIAS = 16.0
LEAD = 3.0  # levels


@step
def _derive(
    margins: Floats, targets: Floats, weights: Floats, slope: Floats, curve: Floats
) -> None:
    for row in range(len(margins)):
        chance = 1 / (1 + math.exp(-margins[row]))
        slope[row] = weights[row] * (chance - targets[row])
        curve[row] = weights[row] * max(chance * (1 - chance), 0.02)


@kernel
def _fit_leaves(
    tree: Array, leaves: Array, before: Rows, slope: Floats, curve: Floats, gain: float,
    penalty: float, sums: Floats, after: Rows,
) -> float:  # fmt: skip
    """Set the best biases for `tree` in place of the one with depths `before`.

    Writes its depths to `after`, and returns the change of the loss to second order, with
    the tree's own penalty. `gain` is the margin that one level of one tree is worth.
    """
    for node in range(len(tree)):
        if tree[node].feature == LEAF:
            tree[node].bias = sums[node, 0] = sums[node, 1] = 0
            sums[node, 2] = leaf_depth(tree, node)
    for row in range(len(leaves)):
        leaf = leaves[row]
        sums[leaf, 0] += gain * (slope[row] + curve[row] * gain * (before[row] - sums[leaf, 2]))
        sums[leaf, 1] += gain * gain * curve[row]
    change = 0.0
    for node in range(len(tree)):
        if tree[node].feature == LEAF:
            bias = min(max(sums[node, 0] / (sums[node, 1] + penalty), -MOST_BIAS), MOST_BIAS)
            tree[node].bias = bias
            sums[node, 2] += bias
            change += penalty / 2 * bias * bias
    for row in range(len(leaves)):
        after[row] = sums[leaves[row], 2]
        shift = gain * (before[row] - after[row])
        change += shift * (slope[row] + curve[row] * shift / 2)
    return change


class _Training(NamedTuple):
    """One generation's rows. The first `weak` are unlabelled, and count `per_weak` in a leaf."""

    rows: Rows
    weak: int
    per_weak: float
    targets: Floats
    weights: Floats
    margins: Floats


class _Scratch(NamedTuple):
    tree: Array
    normals: Rows
    leaves: Array
    depths: Rows
    derivatives: Floats
    sums: Floats


@kernel
def _generation(
    trees: Array,
    normals: Rows,
    rates: Floats,
    training: _Training,
    using: Breeding,
    scratch: _Scratch,
) -> None:
    rows, weak, per_weak, targets, weights, margins = training
    spare, spare_normals, leaves, depths, derivatives, sums = scratch
    gain, penalty = SLOPE / len(trees), PENALTY / len(trees)
    slope, curve = derivatives[0], derivatives[1]
    before, best, tried = depths[0], depths[1], depths[2]
    for at in range(len(trees)):
        tree = trees[at]
        _derive(margins, targets, weights, slope, curve)
        route(tree, normals[at], rows, leaves)
        for node in range(len(tree)):
            if tree[node].feature == LEAF:
                sums[node, 2] = leaf_depth(tree, node)
        for row in range(len(rows)):
            before[row] = sums[leaves[row], 2]
        least = _fit_leaves(tree, leaves, before, slope, curve, gain, penalty, sums, best)
        for _ in range(OFFSPRING):
            rate = breed(spare, spare_normals, trees, normals, rates, at, False, using)
            route(spare, spare_normals, rows, leaves)
            recount(spare, leaves[:weak], per_weak)
            change = _fit_leaves(spare, leaves, before, slope, curve, gain, penalty, sums, tried)
            if change < least:
                least, rates[at] = change, rate
                best, tried = tried, best
                copy_tree(tree, normals[at], spare, spare_normals)
        for row in range(len(rows)):
            margins[row] += gain * (before[row] - best[row])


def _cut(like: Population, sample: Rows, state: Array) -> float:
    """An unevolved forest's cut. The population's own would move with every step that it took."""
    enough = np.resize(sample, (max(len(sample), like.sample), like.columns))
    plain = Population.grow(enough, 32, like.sample, like.extension, state)
    return float(np.quantile(plain.mean_depth(sample), CUT_SHARE))


def _scratch(like: Population, rows: int) -> _Scratch:
    spare = Population.empty(1, like.columns, like.sample, like.extension)
    return _Scratch(
        tree=spare.trees[0],
        normals=spare.normals[0],
        leaves=np.zeros(rows, np.int32),
        depths=np.zeros((3, rows), np.float32),
        derivatives=np.zeros((2, rows)),
        sums=np.zeros((like.trees.shape[1], 3)),
    )


def improve(
    population: Population, sample: Rows, rows: Rows, is_anomaly: Flags, weights: Floats,
    generations: int, state: Array,
) -> None:  # fmt: skip
    """Evolve `population` in place on labelled `rows`. `sample` holds recent unlabelled rows."""
    for _ in range(generations):
        random = np.random.default_rng(int(state[0]))
        weak = sample[random.permutation(len(sample))[:WEAK_ROWS]]
        every = np.concatenate([weak, rows])
        targets = np.concatenate([np.zeros(len(weak)), is_anomaly.astype(float)])
        cuts = _cut(population, weak, state) - LEAD * targets
        training = _Training(
            rows=every,
            weak=len(weak),
            per_weak=population.sample / len(weak),
            targets=targets,
            weights=np.concatenate([np.full(len(weak), WEAK_WEIGHT), weights]),
            margins=SLOPE * (cuts - population.freeze().mean_depth(every)),
        )
        # Fresh trees also see labelled rows, so that they split where the labels are.
        seen = rows[random.permutation(len(rows))[: WEAK_ROWS // 4]]
        using = prepare_breeding(population, np.concatenate([weak, seen]), FRESH_SHARE, state)
        scratch = _scratch(population, len(every))
        _generation(
            population.trees, population.normals, population.rates, training, using, scratch
        )
