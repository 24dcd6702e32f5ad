"""Selection as the theses give it: each tree has its own fitness, and the best μ of μ+λ stay."""

from collections.abc import Callable

import numpy as np

from sapwood import rng
from sapwood.arrays import Array, Flags, Floats, Rows
from sapwood.evolution.offspring import Breeding, breed, prepare_breeding
from sapwood.evolution.operators import recount
from sapwood.forests.growing import ABSENT, leaf_depth, route
from sapwood.forests.population import Population, usual_depth
from sapwood.jit import kernel

Fitness = Callable[[Population], Floats]

FRESH_SHARE = 0.2  # Tillenburg's 1 - p. Wu adds fresh trees against drift, and gives no share.
ENOUGH_LABELS = 8  # of each class; Wu samples unlabelled rows until there are enough
MOST_PAIRS = 2048
ANOMALY_TARGET, NORMAL_TARGET = 0.75, 0.1


@kernel
def _breed_all(
    children: Array, child_normals: Rows, child_rates: Floats, trees: Array, normals: Rows,
    rates: Floats, wu: bool, using: Breeding,
) -> None:  # fmt: skip
    for at in range(len(children)):
        parent = rng.below(using.state, len(trees)) if wu else at
        child_rates[at] = breed(
            children[at], child_normals[at], trees, normals, rates, parent, wu, using
        )


@kernel
def _score_each(
    trees: Array,
    normals: Rows,
    rows: Rows,
    usual: float,
    leaves: Array,
    by_node: Floats,
    scores: Rows,
) -> None:
    for at in range(len(trees)):
        for node in range(trees.shape[1]):
            if trees[at, node].feature != ABSENT:
                by_node[node] = 2.0 ** (-leaf_depth(trees[at], node) / usual)
        route(trees[at], normals[at], rows, leaves)
        for row in range(len(rows)):
            scores[at, row] = by_node[leaves[row]]


def tree_scores(population: Population, rows: Rows) -> Rows:
    """The score that each tree alone gives each row: (trees, rows)."""
    scores = np.empty((len(population), len(rows)), np.float32)
    leaves = np.empty(len(rows), np.int32)
    by_node = np.zeros(population.trees.shape[1])
    usual = usual_depth(population.sample)
    _score_each(population.trees, population.normals, rows, usual, leaves, by_node, scores)
    return scores


def hinge_fitness(rows: Rows, is_anomaly: Flags, weights: Floats) -> Fitness:
    """Tillenburg's equation 5: minus the squared shortfall of each score from its target."""
    target = np.where(is_anomaly, ANOMALY_TARGET, NORMAL_TARGET).astype(np.float32)
    sign = np.where(is_anomaly, -1, 1).astype(np.float32)

    def fitness(population: Population) -> Floats:
        shortfall = np.maximum((tree_scores(population, rows) - target) * sign, 0)
        return np.asarray(
            -np.einsum("tr,tr,r->t", shortfall, shortfall, weights.astype("f4")), float
        )

    return fitness


def pairwise_fitness(
    population: Population,
    sample: Rows,
    rows: Rows,
    is_anomaly: Flags,
    weights: Floats,
    state: Array,
) -> Fitness:
    """Wu's equation 2: the likelihood that every anomaly outscores every normal row.

    A class with too few labels is filled from the sample, and such a pair only asks for a
    chance 0.1 above the forest's present one. Past MOST_PAIRS, pairs are sampled.
    """
    random = np.random.default_rng(int(state[0]))
    forest = population.freeze()
    sampled = forest.score(sample)
    odds = {True: (1 - 0.99 * sampled) ** (1 / -0.99), False: 1 / sampled}
    pool, sides = [rows], {}
    for wanted, chance in odds.items():
        own = np.flatnonzero(is_anomaly == wanted)
        drawn = random.choice(
            len(sample), max(0, ENOUGH_LABELS - len(own)), p=chance / chance.sum()
        )
        sides[wanted] = np.concatenate([own, sum(map(len, pool)) + np.arange(len(drawn))])
        pool.append(sample[drawn])
    every = np.concatenate(pool)
    count = len(sides[True]) * len(sides[False])
    pairs = (
        np.arange(count) if count <= MOST_PAIRS else random.choice(count, MOST_PAIRS, replace=False)
    )
    high = sides[True][pairs // len(sides[False])]
    low = sides[False][pairs % len(sides[False])]
    has_label = np.minimum(high, low) < len(rows)
    high, low = high[has_label], low[has_label]
    now = forest.score(every)
    asked = np.where(
        np.maximum(high, low) < len(rows), 1, 1 / (1 + np.exp(now[low] - now[high])) + 0.1
    )
    row_weights = np.concatenate([weights, np.ones(len(every) - len(rows))])
    pair_weights = (row_weights[high] * row_weights[low]).astype(np.float32)
    slack = (1 - asked).astype(np.float32)

    def fitness(candidates: Population) -> Floats:
        scores = tree_scores(candidates, every)
        lead = scores[:, high] - scores[:, low]
        # p log σ(x) + (1 - p) log(1 - σ(x)) = -log(1 + e^-x) - (1 - p) x
        loss = np.log1p(np.exp(-lead)) + slack * lead
        return np.asarray(-np.einsum("tp,p->t", loss, pair_weights), float)

    return fitness


def select_best(
    population: Population, sample: Rows, fitness: Fitness, wu: bool, generations: int, state: Array
) -> Population:
    """Run (μ+λ) selection. Wu breeds 3μ from random parents; Tillenburg one from each tree."""
    using = prepare_breeding(population, sample, FRESH_SHARE, state)
    count = len(population)
    shape = population.columns, population.sample, population.extension
    children = Population.empty(3 * count if wu else count, *shape)
    fit = fitness(population)
    for _ in range(generations):
        _breed_all(
            children.trees, children.normals, children.rates,
            population.trees, population.normals, population.rates, wu, using,
        )  # fmt: skip
        fit = np.concatenate([fit, fitness(children)])
        best = np.argsort(-fit, kind="stable")[:count]
        population, fit = Population.join([population, children])[best], fit[best]
    return population


@kernel
def _recount_all(trees: Array, normals: Rows, sample: Rows, weight: float, leaves: Array) -> None:
    for at in range(len(trees)):
        route(trees[at], normals[at], sample, leaves)
        recount(trees[at], leaves, weight)


def select_each(
    population: Population, sample: Rows, fitness: Fitness, generations: int, state: Array
) -> None:
    """Wu's algorithm 8, in place: a shared tree gives way only to its own fitter offspring.

    An offspring's leaves are recounted from the sample, so that scores still compare.
    """
    using = prepare_breeding(population, sample, FRESH_SHARE, state)
    children, fit = Population.join([population]), fitness(population)
    leaves, weight = np.zeros(len(sample), np.int32), population.sample / len(sample)
    for _ in range(generations):
        _breed_all(
            children.trees, children.normals, children.rates,
            population.trees, population.normals, population.rates, False, using,
        )  # fmt: skip
        _recount_all(children.trees, children.normals, sample, weight, leaves)
        tried = fitness(children)
        population[tried > fit] = children[tried > fit]
        fit = np.maximum(fit, tried)
