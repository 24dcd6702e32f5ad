"""Trees shared between near locations: Wu's algorithms 6 to 8."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from sapwood.arrays import Array, Flags, Floats, Rows
from sapwood.evolution import joint_selection, theses
from sapwood.forests.forest import Forest
from sapwood.forests.population import Population

Labelled = tuple[Rows, Flags, Floats]


@dataclass(slots=True)
class Home:
    centre: tuple[float, ...]
    sample: Rows
    trees: Population


class SharedTrees:
    """Every location grows trees on its own rows, and lends them to all within `radius`.

    A location's forest takes an equal share from each lender, as algorithm 6 does by taking
    turns. A tree evolves on the labels of all the locations that use it.
    """

    def __init__(self, radius: float, count: int, sample: int, extension: int) -> None:
        self.radius, self.count, self.sample, self.extension = radius, count, sample, extension
        self.homes: dict[str, Home] = {}

    def grow(self, name: str, centre: tuple[float, ...], rows: Rows, state: Array) -> None:
        # All trees must rest on samples of one size for their depths to compare.
        enough = np.resize(rows, (max(len(rows), self.sample), rows.shape[1]))
        trees = Population.grow(enough, self.count, self.sample, self.extension, state)
        self.homes[name] = Home(centre, rows, trees)

    def near(self, name: str) -> list[str]:
        centre = self.homes[name].centre
        homes = sorted(self.homes.items())
        return [other for other, home in homes if math.dist(centre, home.centre) <= self.radius]

    def near_any(self, names: Iterable[str]) -> list[str]:
        return sorted({other for name in names for other in self.near(name)})

    def _share(self, user: str) -> int:
        return math.ceil(self.count / len(self.near(user)))

    def forest(self, name: str) -> Forest:
        share = self._share(name)
        lent = [self.homes[lender].trees[:share] for lender in self.near(name)]
        return Population.join(lent)[: self.count].freeze()

    def evolve(
        self, lender: str, labels: Labelled, rule: str, generations: int, state: Array
    ) -> None:
        """Evolve one lender's trees on the labels of their users, who are those `near` it."""
        home, users = self.homes[lender], self.near(lender)
        lent = home.trees[: max(map(self._share, users))]
        sample = np.resize(home.sample, (max(len(home.sample), lent.sample), lent.columns))
        if rule == "wu":
            fitness = theses.pairwise_fitness(lent, sample, *labels, state)
            theses.select_each(lent, sample, fitness, generations, state)
        elif rule == "tillenburg":
            fitness = theses.hinge_fitness(*labels)
            lent[:] = theses.select_best(lent, sample, fitness, False, generations, state)
        else:
            joint_selection.improve(lent, home.sample, *labels, generations, state)
