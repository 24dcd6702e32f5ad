"""From healthy rows to each sensor's predictor and limits."""

from typing import NamedTuple

import numpy as np

from sapwood import rng
from sapwood.arrays import Array, Flags, Floats, Ints, Rows
from sapwood.baselines import limits, predictor
from sapwood.baselines.columns import COLUMN, METER
from sapwood.baselines.rows import HealthyRows
from sapwood.baselines.signals import FROZEN, GAUGE
from sapwood.baselines.tuning import Tuning

FOLDS, EXAMPLES = 4, 256


class Fitted(NamedTuple):
    gauges: Array
    predictors: Array
    examples: Rows  # of the standard scores


def _folds(rows: HealthyRows) -> Ints:
    """Contiguous, so that limits allow for how a healthy machine drifts. Each long stretch is
    divided by itself, since it may be the only one of its mode."""
    stretch = np.array(rows.declared.stretches)[:, 1].searchsorted(rows.times)
    part = np.where(np.bincount(stretch)[stretch] * 2 * FOLDS >= len(stretch), stretch, -1)
    folds = np.zeros(len(part), np.int64)
    for each in np.unique(part):
        count = np.count_nonzero(part == each)
        folds[part == each] = np.arange(count) * FOLDS // count
    return folds


def _filled(scores: Floats, is_input: Array, penalties: Floats) -> Rows:
    """Missing levels are predicted from those that are there, as they will be when judging."""
    is_missing, filled = np.isnan(scores), np.nan_to_num(scores).astype(np.float32, order="C")
    for _ in range(3 if is_missing.any() else 0):
        ridges = predictor.ridges(filled, predictor.closest(filled, is_input), penalties)
        for at in np.flatnonzero(is_missing.any(axis=0)):
            own = is_missing[:, at]
            filled[own, at] = predictor.predictions(ridges[at], filled[own])
    return filled


class _Learner(NamedTuple):
    scores: Rows
    is_known: Flags
    partners: Ints
    penalties: Floats

    def ridges(self, rows: Flags) -> Array:
        return predictor.ridges(self.scores[rows], self.partners, self.penalties)

    def add_trees(self, predictors: Array, rows: Flags, sensors: Ints) -> None:
        chosen = np.random.default_rng(0).permutation(np.flatnonzero(rows))[: predictor.TREE_ROWS]
        sample = self.scores[chosen]
        for at in sensors.tolist():
            if (is_known := self.is_known[chosen, at]).any():
                own = sample if is_known.all() else sample[is_known]
                predictor.add_trees(predictors[at], own, own[:, at], rng.seeded(at))

    def predictions(self, predictors: Array, rows: Flags) -> Floats:
        own = self.scores[rows]
        return np.column_stack([predictor.predictions(each, own) for each in predictors])


def _predictors(learner: _Learner, folds: Ints, wants_trees: Flags) -> tuple[Array, Floats]:
    """And their predictions of rows that they did not see. Trees stay only where they help."""
    plain, boosted = np.zeros((2, *learner.scores.shape))
    for fold in np.unique(folds):
        made = learner.ridges(folds != fold)
        plain[folds == fold] = learner.predictions(made, folds == fold)
        learner.add_trees(made, folds != fold, np.flatnonzero(wants_trees))
        boosted[folds == fold] = learner.predictions(made, folds == fold)
    errors = [(learner.is_known * (learner.scores - each) ** 2).sum(0) for each in (plain, boosted)]
    made, helps = learner.ridges(folds >= 0), errors[1] < errors[0]
    learner.add_trees(made, folds >= 0, np.flatnonzero(helps))
    return made, np.where(helps, boosted, plain)


def _gauges(rows: HealthyRows) -> tuple[Array, Floats, Floats]:
    """Without limits. Also gives the rows as standard scores, and each sensor's independent
    values."""
    levels, gauges = rows.levels, np.zeros(len(rows.columns), GAUGE)
    levels[0, np.isnan(levels).all(axis=0)] = 0
    for name in COLUMN.names or ():
        gauges[name] = rows.columns[name]
    gauges["centre"] = np.nanmean(levels, axis=0)
    independent = np.array([limits.independent(each[each == each]) for each in levels.T])
    # A rate that has been steady so far says little of how steady it will stay.
    steadiness = np.abs(gauges["centre"]) / independent * (gauges["type"] == METER)
    gauges["resolution"] = np.maximum(gauges["resolution"], steadiness)
    gauges["scale"] = np.maximum(np.nanstd(levels, axis=0), gauges["resolution"])
    return gauges, (levels - gauges["centre"]) / gauges["scale"], independent


def fit(rows: HealthyRows, tuning: Tuning) -> Fitted:
    gauges, scores, independent = _gauges(rows)
    is_input, is_known = gauges["is_input"] > 0, ~np.isnan(scores)
    # Two sensors that have only drifted seem closely related, so few values earn little weight.
    penalties = tuning.ridge + 1 / independent
    filled = _filled(scores, is_input, penalties)
    learner = _Learner(filled, is_known, predictor.closest(filled, is_input), penalties)
    wants_trees = ~is_input & (np.ptp(filled, axis=0) > 0) & (tuning.has_trees and len(gauges) > 1)
    predictors, predicted = _predictors(learner, _folds(rows), wants_trees)
    health = np.zeros(len(scores))
    for at, gauge in enumerate(gauges):
        own = is_known[:, at]
        distances = scores[own, at] * gauge["scale"]
        if is_input[at]:
            limits.set_coverage(gauge, distances, tuning)
            continue
        residuals = distances - predicted[own, at] * gauge["scale"]
        residuals = limits.set_noise(gauge, predicted[own, at], residuals, tuning)
        health[own] = np.maximum(
            health[own], limits.set_limits(gauge, residuals, distances, tuning)
        )
    # Real noise has heavy tails, and many sensors have many chances to be out.
    excess = max(tuning.headroom * float(np.quantile(health, 1 - tuning.rare)), 1)
    gauges["limits"][~is_input, :FROZEN] *= excess
    return Fitted(gauges, predictors, filled[:: -(-len(filled) // EXAMPLES)].copy())
