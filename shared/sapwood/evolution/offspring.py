"""Making one offspring, which every selection rule starts from."""

import math
from typing import NamedTuple

import numpy as np

from sapwood import rng
from sapwood.arrays import Array, Floats, Rows
from sapwood.evolution.operators import copy_tree, crossover, mutate
from sapwood.forests.growing import draw_sample, grow
from sapwood.forests.population import Population
from sapwood.jit import kernel


class Breeding(NamedTuple):
    """The rows that fresh trees grow on, and what else breeding needs."""

    rows: Rows
    bounds: Rows
    order: Array
    starts: Array
    sample: int
    extension: int
    fresh_share: float
    state: Array


def prepare_breeding(
    population: Population, rows: Rows, fresh_share: float, state: Array
) -> Breeding:
    bounds = np.stack([rows.min(axis=0), rows.max(axis=0)])
    starts = np.zeros(population.trees.shape[1], np.int64)
    sample = min(population.sample, len(rows))
    order = np.arange(len(rows))
    return Breeding(rows, bounds, order, starts, sample, population.extension, fresh_share, state)


@kernel
def breed(
    child: Array, child_normals: Rows, trees: Array, normals: Rows, rates: Floats, parent: int,
    sizes_too: bool, using: Breeding,
) -> float:  # fmt: skip
    """Fill `child` with a fresh tree, or a mutated cross of `parent`. Returns its rate."""
    state = using.state
    if rng.uniform(state) < using.fresh_share:
        draw_sample(using.order, using.sample, state)
        members = using.order[: using.sample]
        grow(child, child_normals, using.rows, members, using.extension, using.starts, state)
        return 0.25 / math.sqrt(len(trees)) * math.exp(rng.normal(state))
    donor = rng.below(state, len(trees))
    copy_tree(child, child_normals, trees[parent], normals[parent])
    crossover(child, child_normals, trees[donor], normals[donor], state)
    learning_rate = 1 / math.sqrt(len(trees))
    return mutate(
        child, child_normals, rates[parent], learning_rate, using.bounds, using.extension,
        sizes_too, state,
    )  # fmt: skip
