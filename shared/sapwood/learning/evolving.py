"""The trees that verdicts evolve: those that near neighbourhoods share, and each sensor's own."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from sapwood import rng
from sapwood.arrays import Array, Ints, Rows
from sapwood.decision.model import Model, with_score
from sapwood.decision.weighing import largest_share
from sapwood.evolution.additive import Objective, Targets, evolve
from sapwood.features.feature_sets import FeatureSet
from sapwood.forests import additive
from sapwood.forests.population import Population
from sapwood.learning.labels import Votes
from sapwood.learning.lessons import Lessons, lessons

OFF, LEAVES, TREES = EVOLUTIONS = "off", "leaves", "trees"
AT_THRESHOLD = 0.0  # the log-odds that a row at the threshold is a fault
HELD_CHANCE = 0.55
MOST_OWNERS = 200  # sensors with trees of their own in one model; those voted on most lately
ROWS_AT_ONCE = 1000  # drawn from the verdicts
KEPT_STEADY = 256  # near misses that nobody answered, whose scores should stay
STEADY_WEIGHT = 0.3  # of each
ECHO = 0.8  # of a limit; sudden signals under it do not reopen a spared incident
AS_SUDDEN = 0.6  # of the least sudden "not real"


class Plan(NamedTuple):
    """`prior` is the deviation in log-odds that all the trees together may have without evidence.

    `offspring` is the count for each tree, by generation.
    """

    trees: int
    leaves: int
    prior: float
    weights: tuple[float, float]  # of a "not real" and of a "real"
    offspring: tuple[int, ...]
    tries: int

    @property
    def stiffness(self) -> float:
        return self.trees / self.prior**2


SHARED = Plan(32, 16, 2.0, (4.5, 0.7), (2, 0), 12)
OWN = Plan(8, 32, 3.0, (4.0, 2.0), (3, 3, 0), 24)


class Teaching(NamedTuple):
    """`model` has no taught trees yet. `sample` holds recent near misses."""

    model: Model
    threshold: float
    votes: Votes
    sample: Rows
    random: Generator


def _targets(taught: Lessons, teaching: Teaching, plan: Plan) -> Targets:
    steady = teaching.random.permutation(teaching.sample)[:KEPT_STEADY]
    scores = teaching.model.untaught(steady)
    steady, scores = steady[scores < teaching.threshold], scores[scores < teaching.threshold]
    untaught = np.concatenate([taught.untaught, scores])
    margins = untaught - teaching.threshold + AT_THRESHOLD
    chances = np.concatenate([taught.chances, np.full(len(steady), np.nan)])
    weights = taught.weights * np.where(taught.is_real, *plan.weights[::-1])
    # What a "not real" must not reach is held where the loss is most curved.
    is_held = np.append(np.isnan(taught.chances) & ~taught.is_real, np.zeros(len(steady), bool))
    margins[is_held], chances[is_held] = 0, HELD_CHANCE
    return Targets(
        with_score(np.concatenate([taught.rows, steady]), untaught),
        np.where(np.isnan(chances), 1 / (1 + np.exp(-margins)), chances),
        np.concatenate([weights, np.full(len(steady), STEADY_WEIGHT)]),
        margins,
    )


class EvolvingTrees:
    """The trees of one family of neighbourhoods. Each lends its own to those that are near."""

    def __init__(self, feature_set: FeatureSet, extension: int, evolution: str) -> None:
        self._feature_set, self._extension, self._evolution = feature_set, extension, evolution
        self._homes: dict[str, Population] = {}
        self._own: dict[int, tuple[bytes, Population]] = {}
        self._width = len(feature_set.features) + 1
        self._own_columns: Ints = np.arange(feature_set.sizes.stop)

    def teach(self, name: str, near: list[str], teaching: Teaching, is_home: bool) -> Model:
        """Where a verdict `is_home` the shared trees evolve. Near it, their leaves are fitted."""
        votes = teaching.votes
        if self._evolution == OFF or not len(votes.votes):
            return teaching.model
        copies = min(max(ROWS_AT_ONCE // len(votes.votes), 4), 128)
        taught = lessons(
            votes._replace(votes=votes.votes * votes.shares),
            copies,
            self._feature_set,
            teaching.model.untaught,
            teaching.random,
            False,
        )
        targets = _targets(taught, teaching, SHARED)
        is_new, state = name not in self._homes, self._state(teaching)
        if is_new:
            self._homes[name] = self._grown(SHARED, targets.rows, self._extension, state)
        lenders = [each for each in near if each in self._homes]
        lent = [self._homes[each][: math.ceil(SHARED.trees / len(lenders))] for each in lenders]
        trees = Population.join(lent)
        self._evolve(trees, targets, SHARED, 3 if is_new else int(is_home), state)
        for at, home in enumerate(lent if is_home or is_new else ()):
            own = trees[at * len(home) : (at + 1) * len(home)]
            home.trees[:], home.normals[:], home.rates[:] = own.trees, own.normals, own.rates
        owners = np.sort(
            np.array(list(dict.fromkeys(votes.sensors.tolist()))[:MOST_OWNERS], np.uint64)
        )
        own = Population.join([self._own_trees(sensor, teaching) for sensor in owners.tolist()])
        return replace(
            teaching.model, shared=additive.freeze(trees), sensors=owners,
            own=additive.freeze(own, self._width, self._own_columns),
            may_raise=bool((votes.votes > 0).any()), quiets_from=self._quiets_from(votes),
        )  # fmt: skip

    def forget(self, name: str) -> None:
        self._homes.pop(name, None)

    def _quiets_from(self, votes: Votes) -> float:
        """Verdicts on sudden oddities say nothing of gradual faults, which barely alert as is."""
        sharp = largest_share(votes.rows[votes.votes < 0, : self._feature_set.sharp])
        return min(ECHO, AS_SUDDEN * float(sharp.min(initial=np.inf)))

    def _own_trees(self, sensor: int, teaching: Teaching) -> Population:
        """They see only a fault's size and kind, and evolve again only when its verdicts change."""
        votes = teaching.votes.only(teaching.votes.sensors == sensor)
        # In steps, since votes fade all the time.
        about = b"".join(each.tobytes() for each in (votes.low, votes.high, votes.votes.round(1)))
        known, trees = self._own.pop(sensor, (b"", None))
        if trees is None or known != about:
            copies = min(max(ROWS_AT_ONCE // 3 // len(votes.votes), 4), 200)
            taught = lessons(
                votes, copies, self._feature_set, teaching.model.untaught, teaching.random, True
            )
            targets, state = _targets(taught, teaching, OWN), self._state(teaching)
            targets = targets._replace(
                rows=np.ascontiguousarray(targets.rows[:, self._own_columns])
            )
            rounds = 2 if trees is None else 1
            trees = trees or self._grown(OWN, targets.rows, -1, state)
            self._evolve(trees, targets, OWN, rounds, state)
        self._own[sensor] = about, trees
        if len(self._own) > 4 * MOST_OWNERS:
            del self._own[next(iter(self._own))]
        return trees

    def _state(self, teaching: Teaching) -> Array:
        return rng.seeded(int(teaching.random.integers(2**62)))

    def _grown(self, plan: Plan, rows: Rows, extension: int, state: Array) -> Population:
        enough = np.resize(rows, (max(len(rows), plan.leaves), rows.shape[1]))
        return Population.grow(enough, plan.trees, plan.leaves, extension, state)

    def _evolve(
        self, trees: Population, targets: Targets, plan: Plan, rounds: int, state: Array
    ) -> None:
        offspring = plan.offspring * rounds or (0, 0)
        if self._evolution == LEAVES:
            offspring = (0,) * len(offspring)
        objective = Objective(plan.stiffness, np.zeros(trees.columns, bool), plan.tries)
        evolve(trees, targets, objective, offspring, targets.rows, state)
