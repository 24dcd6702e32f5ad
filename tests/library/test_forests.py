"""The tuned kernels against a slow, plain reference, and the operators on trees."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn import ensemble

from sapwood import Forest, IsolationForest, rng
from sapwood.evolution import operators, theses
from sapwood.forests.forest import as_rows
from sapwood.forests.population import Population


def plain_depth(tree, normals, row, node=1):
    feature, threshold, size, bias = tree[node].item()
    if feature < 0:
        rest = (
            0
            if size <= 1
            else 1
            if size == 2
            else 2 * (math.log(size - 1) + np.euler_gamma) - 2 * (size - 1) / size
        )
        return int(math.log2(node)) + rest + bias
    value = sum(normals[node] * row, np.float32(0)) if normals.shape[1] else row[feature]
    return plain_depth(tree, normals, row, 2 * node + int(value > threshold))


@given(st.integers(0, 999), st.integers(1, 6), st.sampled_from([1, 2, 5, 70, 600]), st.booleans())
def test_every_kernel_agrees_with_the_reference(seed, width, count, hyperplanes):
    rows = as_rows(np.random.default_rng(seed).standard_t(2, (count, width)).round(1))
    population = Population.grow(rows, 5, 256, width - 1 if hyperplanes else -1, rng.seeded(seed))
    forest = Forest.from_bytes(population.freeze().to_bytes())
    on_borders = as_rows(np.resize(forest.threshold, (60, width)))
    rows = np.concatenate([on_borders, rows])
    expected = [
        np.mean(
            [
                plain_depth(*tree, row)
                for tree in zip(population.trees, population.normals, strict=True)
            ]
        )
        for row in rows[:90]
    ]
    depths = forest.mean_depth(rows)
    np.testing.assert_allclose(depths[:90], expected, atol=1e-3)
    assert (
        depths.tolist()
        == population.mean_depth(rows).tolist()
        == [forest.mean_depth([row])[0] for row in rows]
    )


def test_scores_agree_with_scikit_learn():
    rows = np.random.default_rng(0).standard_t(3, (2000, 4))
    ours, theirs = (
        kind(n_estimators=400, random_state=0).fit(rows).score_samples(rows)
        for kind in (IsolationForest, ensemble.IsolationForest)
    )
    assert np.abs(ours - theirs).mean() < 0.01


@pytest.mark.parametrize("level", range(4))
def test_an_extension_level_is_one_less_than_the_features_in_a_split(level):
    forest = (
        IsolationForest(extension_level=level, random_state=0)
        .fit(np.random.default_rng(0).random((300, 4)))
        .freeze()
    )
    assert set(np.count_nonzero(forest.normals, axis=1)) == {level + 1}


@given(st.integers(0, 999), st.sampled_from([-1, 0, 2]))
def test_crossover_and_mutation_keep_trees_whole_and_bounded(seed, extension):
    rows = as_rows(np.random.default_rng(seed).random((100, 3)))
    state = rng.seeded(seed)
    population = Population.grow(rows, 2, 64, extension, state)
    before = population.mean_depth(rows)
    bounds = np.stack([rows.min(axis=0), rows.max(axis=0)])
    (child, donor), (normals, donor_normals) = population.trees, population.normals
    for _ in range(20):
        operators.crossover(child, normals, donor, donor_normals, state)
        rate = operators.mutate(child, normals, 0.1, 0.1, bounds, extension, True, state)
        Population.from_parts(*population.parts())
    assert rate != 0.1 and (population.mean_depth(rows) != before).any()


def test_mutation_moves_thresholds_both_ways():
    rows = as_rows(np.random.default_rng(0).random((256, 3)))
    state = rng.seeded(0)
    population = Population.grow(rows, 1, 256, 2, state)
    tree = population.trees[0]
    before = tree["threshold"].copy()
    operators.mutate(
        tree,
        population.normals[0],
        1e-3,
        0.0,
        np.stack([rows.min(axis=0), rows.max(axis=0)]),
        2,
        False,
        state,
    )
    assert 0.3 < (tree["threshold"] > before)[tree["feature"] >= 0].mean() < 0.7


def test_both_fitness_functions_follow_their_equations():
    rows = as_rows(np.random.default_rng(0).normal(size=(20, 2)))
    population = Population.grow(rows, 3, 16, -1, rng.seeded(0))
    labels = np.arange(20) < 10
    scores = theses.tree_scores(population, rows)
    hinge = [
        -sum((min(s, 0.75) - 0.75) ** 2 for s in own[:10])
        - sum((max(s, 0.1) - 0.1) ** 2 for s in own[10:])
        for own in scores
    ]
    pairwise = [
        sum(math.log(1 / (1 + math.exp(low - high))) for high in own[:10] for low in own[10:])
        for own in scores
    ]
    np.testing.assert_allclose(
        theses.hinge_fitness(rows, labels, np.ones(20))(population), hinge, rtol=1e-4
    )
    fitness = theses.pairwise_fitness(population, rows, rows, labels, np.ones(20), rng.seeded(0))
    np.testing.assert_allclose(fitness(population), pairwise, rtol=1e-4)
