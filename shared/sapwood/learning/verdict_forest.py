"""Evolving the trees that say, inside the verdicts' reach, whether a reading is a fault."""

import numpy as np

from sapwood.arrays import Array, Floats
from sapwood.constants import CONSTANTS
from sapwood.decision.model import start_of
from sapwood.evolution.additive import Objective, Targets, evolve
from sapwood.forests import additive
from sapwood.forests.forest import Forest
from sapwood.forests.population import Population
from sapwood.learning.labels import Votes


def evolved_on(votes: Votes, before: Floats, extension: int, state: Array) -> Forest:
    """`before` is each verdict's log-odds before feedback. Trees cut only on the features that
    every verdict has, so that they never tell verdicts apart by the release that stored them."""
    is_whole = ~np.isnan(votes.rows).any(axis=1)
    rows = np.column_stack([votes.rows, np.where(is_whole, before, np.nan)])
    known = np.flatnonzero(~np.isnan(rows).any(axis=0))
    training = np.ascontiguousarray(rows[:, known], np.float32)
    start = start_of(np.where(is_whole, before, np.inf))
    targets = Targets(
        training, (votes.votes > 0).astype(float), np.abs(votes.votes) * votes.shares, start
    )
    enough = np.resize(training, (max(len(training), CONSTANTS.leaves), len(known)))
    trees = Population.grow(enough, CONSTANTS.trees, CONSTANTS.leaves, extension, state)
    penalty = CONSTANTS.trees / CONSTANTS.prior_variance
    objective = Objective(penalty, np.zeros(len(known), bool), CONSTANTS.greedy_tries)
    offspring = (CONSTANTS.offspring,) * CONSTANTS.generations + (0,)  # The last only fits leaves.
    evolve(trees, targets, objective, offspring, training, state)
    return additive.freeze(trees, rows.shape[1], known)
