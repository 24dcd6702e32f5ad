"""Training a machine's predictors, and what they say of rows that they did not see."""

from typing import NamedTuple

import numpy as np

from sapwood import rng
from sapwood.arrays import Array, Flags, Floats, Ints, Rows
from sapwood.baselines import lags, predictor
from sapwood.baselines.predictor import PARTNERS, TREE_ROWS
from sapwood.baselines.tuning import Tuning

MOST_LAGGED = 256  # running means that one machine's predictors use
LAGS_AFTER = 5  # partners, so that the trees see some of both
TREES_HELP = 0.95  # of the ridge's squared error
CLOSE = 0.5  # of the closest partner's correlation
TRIAL_ROWS = 640
SMOOTH = 0.2  # autocorrelation of the misses, under which no lag can be hiding in them


class Healthy(NamedTuple):
    scores: Floats  # NaN where a sensor had no reading
    times: Ints
    period: int
    folds: Ints
    is_input: Flags
    is_kept: Flags  # The other rows are only predicted.


class Trained(NamedTuple):
    """`predictors` has each sensor's from its partners, and then those from the inputs if there
    are any. `predicted` is by those two, row and sensor."""

    predictors: Array
    predicted: Floats
    is_settled: Flags  # rows whose running means rest on readings
    bends: Floats
    filled: Rows


class _Learner(NamedTuple):
    """`table` has the sensors' scores and then some running means. The rest is by predictor."""

    table: Rows
    is_known: Flags
    targets: Ints
    partners: list[Ints]
    penalties: Floats

    def ridges(self, rows: Flags) -> Array:
        return predictor.ridges(self.table[rows], self.targets, self.partners, self.penalties)

    def add_trees(self, predictors: Array, rows: Flags, which: Flags) -> None:
        chosen = np.random.default_rng(0).permutation(np.flatnonzero(rows))[:TREE_ROWS]
        sample = self.table[chosen]
        for at in np.flatnonzero(which).tolist():
            if (is_known := self.is_known[chosen, at]).any():
                own = sample if is_known.all() else sample[is_known]
                predictor.add_trees(predictors[at], own, own[:, self.targets[at]], rng.seeded(at))

    def predictions(self, predictors: Array, rows: Flags) -> Floats:
        own = self.table[rows]
        return np.column_stack([predictor.predictions(each, own) for each in predictors])

    def errors(self, predicted: Floats, rows: Flags) -> Floats:
        misses = self.table[rows][:, self.targets] - predicted
        return np.asarray((self.is_known[rows] * misses**2).sum(axis=0))


def _filled(healthy: Healthy, penalties: Floats) -> Rows:
    """Missing levels are predicted from those that are there, as they will be when judging."""
    scores, is_input, kept = healthy.scores, healthy.is_input, healthy.is_kept
    is_missing, filled = np.isnan(scores), np.nan_to_num(scores).astype(np.float32, order="C")
    targets = np.flatnonzero(is_missing.any(axis=0))
    for _ in range(3 if len(targets) else 0):
        partners = list(predictor.closest(filled[kept], is_input)[targets])
        for at, each in zip(
            targets, predictor.ridges(filled[kept], targets, partners, penalties), strict=True
        ):
            filled[is_missing[:, at], at] = predictor.predictions(each, filled[is_missing[:, at]])
    return filled


def _with_lags(
    learner: _Learner, healthy: Healthy, is_wanted: Flags, worth: float
) -> tuple[_Learner, Ints, Flags]:
    """Also gives the place of each of its columns in a judged row, and the rows that it can use."""
    lagged, count = lags.Lagged(learner.table, healthy.times, healthy.period), len(healthy.is_input)
    kept, columns = healthy.is_kept, list(range(count))
    misses = learner.table[kept][:, learner.targets] - learner.predictions(
        learner.ridges(kept), kept
    )
    is_smooth = (misses[1:] * misses[:-1]).sum(axis=0) > SMOOTH * (misses**2).sum(axis=0)
    partners = learner.partners.copy()
    for at in np.flatnonzero(is_wanted & is_smooth):
        own = learner.targets[at], partners[at], learner.penalties
        chosen = lagged.choose(*own, healthy.folds, learner.is_known[:, at] & kept, worth).tolist()
        if len({*columns, *chosen}) <= count + MOST_LAGGED:
            columns += [each for each in chosen if each not in columns]
            places = np.array([columns.index(each) for each in chosen], int)
            partners[at] = np.insert(partners[at], min(LAGS_AFTER, len(own[1])), places)[:PARTNERS]
    places = np.array(columns)
    table = np.hstack([learner.table, lagged.columns(places[count:])])
    more = learner._replace(
        table=table, partners=partners, penalties=learner.penalties[places % count]
    )
    return more, places, lagged.settled(places[count:])


def _may_help(learner: _Learner, is_used: Flags, wants_trees: Flags) -> Flags:
    """Trees take most of the time, so they are first tried on a few rows."""
    every = max(int(is_used.sum()) // TRIAL_ROWS, 2)
    if not wants_trees.any() or every == 2:
        return wants_trees
    turns, made = np.cumsum(is_used) % every, learner.ridges(is_used)
    tested = is_used & (turns > 0) & (turns <= 4)
    before = learner.errors(learner.predictions(made, tested), tested)
    learner.add_trees(made, is_used & (turns == 0), wants_trees)
    return wants_trees & (learner.errors(learner.predictions(made, tested), tested) < before)


def _predictors(
    learner: _Learner, folds: Ints, is_used: Flags, wants_trees: Flags
) -> tuple[Array, Floats, Floats]:
    """And their held-out predictions, with and without trees. Trees stay only where they help."""
    plain, boosted = np.zeros((2, len(folds), len(learner.targets)))
    wants_trees = _may_help(learner, is_used, wants_trees)
    for done, fold in enumerate(np.unique(folds)):
        made = learner.ridges(is_used & (folds != fold))
        plain[folds == fold] = learner.predictions(made, folds == fold)
        learner.add_trees(made, is_used & (folds != fold), wants_trees)
        boosted[folds == fold] = learner.predictions(made, folds == fold)
        if done:
            tested = is_used & (folds <= fold)
            before, after = (learner.errors(each[tested], tested) for each in (plain, boosted))
            wants_trees = wants_trees & (after < TREES_HELP * before)
    made = learner.ridges(is_used)
    learner.add_trees(made, is_used, wants_trees)
    return made, np.where(wants_trees, boosted, plain), plain


def by_closest(healthy: Healthy, penalties: Floats, targets: Ints) -> Floats:
    """Held-out predictions from the closest partners alone. With all, trees would tell a long fault
    by whatever else happened to differ then."""
    filled, count = _filled(healthy, penalties), len(healthy.is_input)
    closeness = np.abs(filled.T @ filled) - 2 * len(filled) * np.eye(count)
    is_close = healthy.is_input | (closeness >= CLOSE * closeness.max(axis=1, keepdims=True))
    closest = predictor.closest(filled, healthy.is_input)
    partners = [closest[at][is_close[at, closest[at]]] for at in targets]
    learner = _Learner(filled, ~np.isnan(healthy.scores)[:, targets], targets, partners, penalties)
    return _predictors(learner, healthy.folds, healthy.is_kept, targets >= 0)[1]


def train(healthy: Healthy, penalties: Floats, tuning: Tuning) -> Trained:
    is_input, count = healthy.is_input, len(healthy.is_input)
    filled, inputs = _filled(healthy, penalties), np.flatnonzero(is_input)
    partners = list(predictor.closest(filled[healthy.is_kept], is_input))
    if len(inputs):
        partners += [
            own[is_input[own]][: PARTNERS * (not is_own)]
            for own, is_own in zip(partners, is_input, strict=True)
        ]
    targets = np.arange(len(partners)) % count
    learner = _Learner(filled, ~np.isnan(healthy.scores)[:, targets], targets, partners, penalties)
    is_wanted = (~is_input & (np.ptp(filled, axis=0) > 0))[targets] & (count > 1)
    has_cycled = penalties[targets] < 1 / tuning.fewest_values
    learner, places, is_settled = _with_lags(
        learner, healthy, is_wanted & has_cycled & tuning.has_lags, tuning.worth_lags
    )
    made, predicted, plain = _predictors(
        learner, healthy.folds, is_settled & healthy.is_kept, is_wanted & tuning.has_trees
    )
    for name in ("partners", "splits"):
        made[name] = places[made[name]]
    both, bends = np.zeros((2, len(filled), count)), np.zeros(count)
    both[0] = predicted[:, :count]
    if len(inputs):
        both[1], bends = (
            predicted[:, count:],
            (predicted - plain)[healthy.is_kept, count:].std(axis=0),
        )
    return Trained(made, both, is_settled, bends, filled)
