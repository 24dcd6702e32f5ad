"""From healthy rows to each sensor's predictors and limits."""

from typing import NamedTuple

import numpy as np

from sapwood.arrays import Array, Flags, Floats, Ints, Rows
from sapwood.baselines import limits, offsets, screening, training
from sapwood.baselines.columns import COLUMN, METER
from sapwood.baselines.rows import HealthyRows, within
from sapwood.baselines.screening import Faulty
from sapwood.baselines.signals import FROZEN, GAUGE, ROUNDING
from sapwood.baselines.training import Healthy
from sapwood.baselines.tuning import Tuning

FOLDS, EXAMPLES = 4, 256
SCREENINGS, SETTLED = 5, 0.1  # rounds; and the share of the faulty rows by which the last differ
SURE_ROWS, MOST_UNSURE = 256, 3.0
TROUBLED = 0.02  # of a sensor's rows
FURTHEST = 1e3  # standard score, of a row that is left out


class Fitted(NamedTuple):
    gauges: Array
    predictors: Array
    examples: Rows  # of the standard scores
    faulty: list[Faulty]


def _folds(rows: HealthyRows, stretch: Ints) -> Ints:
    """Contiguous, so that limits allow for how a healthy machine drifts. Each long stretch is
    divided by itself, and so is each taught one, since it may be the only one of its mode.
    A class is divided by its members."""
    is_own = np.bincount(stretch)[stretch] * 2 * FOLDS >= len(stretch)
    modes = np.array([*rows.declared.modes, (0, 2**62)])[:, 1].searchsorted(rows.times)
    part = np.where(
        within(rows.times, rows.declared.modes), -2 - modes, np.where(is_own, stretch, -1)
    )
    folds = np.zeros(len(part), np.int64)
    for each in np.unique(part):
        count = np.count_nonzero(part == each)
        folds[part == each] = np.arange(count) * FOLDS // count
    members = rows.declared.member_at(rows.times)
    is_held_whole = (members < len(rows.declared.members)) & (len(rows.declared.members) >= FOLDS)
    return np.where(is_held_whole, members % FOLDS, folds)


def _unsure(rows: HealthyRows) -> Floats:
    """By row, how many times its misses count. A short stay in a mode has shown little of it."""
    times = np.ones(len(rows.times))
    for own in (within(rows.times, [each]) for each in rows.declared.modes):
        times[own] = min(1 + SURE_ROWS / max(own.sum(), 1), MOST_UNSURE)
    return times


def _gauges(columns: Array, levels: Floats) -> tuple[Array, Floats]:
    """Without limits. Also gives each sensor's independent values."""
    gauges = np.zeros(len(columns), GAUGE)
    levels[0, np.isnan(levels).all(axis=0)] = 0
    for name in COLUMN.names or ():
        gauges[name] = columns[name]
    gauges["centre"] = np.nanmean(levels, axis=0)
    gauges["lowest"], gauges["highest"] = np.nanmin(levels, axis=0), np.nanmax(levels, axis=0)
    independent = np.array([limits.independent(each[each == each]) for each in levels.T])
    # A rate that has been steady so far says little of how steady it will stay.
    steadiness = np.abs(gauges["centre"]) / independent * (gauges["type"] == METER)
    gauges["resolution"] = np.maximum(gauges["resolution"], steadiness)
    for name in ("lowest", "highest"):  # The levels have passed through a float32.
        gauges[name] *= np.abs(gauges[name]) > ROUNDING * np.nanstd(levels, axis=0)
    gauges["scale"] = np.maximum(np.nanstd(levels, axis=0), gauges["resolution"])
    return gauges, independent


def _healthy(
    rows: HealthyRows, is_faulty: Flags, folds: Ints, tuning: Tuning
) -> tuple[Array, Healthy, Floats]:
    """The gauges, the standard scores and the ridge's penalties."""
    gauges, independent = _gauges(rows.columns, rows.levels[~is_faulty])
    scores = ((rows.levels - gauges["centre"]) / gauges["scale"]).clip(-FURTHEST, FURTHEST)
    is_input = gauges["is_input"] > 0
    healthy = Healthy(scores, rows.times, rows.declared.period, folds, is_input, ~is_faulty)
    # Two sensors that have only drifted seem closely related, so few values earn little weight.
    return gauges, healthy, tuning.ridge + 1 / independent


def _screened(
    rows: HealthyRows, stretch: Ints, may_go: Flags, folds: Ints, tuning: Tuning
) -> tuple[Flags, Floats]:
    """The faulty rows, and how far out each sensor is in each row. Every round judges all rows
    again, as a fault hides a smaller one until it has been left out."""
    pairs = zip(rows.levels.T, rows.columns["resolution"], strict=True)
    shares = outlying = np.column_stack([screening.outlying(*each) for each in pairs])
    is_faulty = screening.spells(shares.max(axis=1), may_go, stretch)
    first, unexplained = _healthy(rows, is_faulty, folds, tuning), np.full(shares.shape, np.nan)
    for done in range(SCREENINGS * may_go.any()):
        gauges, healthy, penalties = _healthy(rows, is_faulty, folds, tuning) if done else first
        trained = training.train(healthy, penalties, tuning._replace(has_trees=False))
        missed, least = np.zeros(shares.shape), 3 * gauges["resolution"] / gauges["scale"]
        for at in np.flatnonzero(~healthy.is_input & (first[2] < 1 / tuning.fewest_values)):
            own = healthy.scores[:, at], trained.predicted[0, :, at]
            missed[:, at] = (
                screening.missed(*own, ~is_faulty, least[at], tuning) * trained.is_settled
            )
        # A ridge also misses states that are rare but come again, which trees do not.
        if len(new := np.flatnonzero((missed > 1).any(axis=0) & np.isnan(unexplained[0]))):
            misses = first[1].scores[:, new] - training.by_closest(*first[1:], new)
            unexplained[:, new] = np.abs(np.nan_to_num(misses)) / tuning.faulty_spreads
        missed = np.maximum(outlying, np.fmin(missed, unexplained))
        more = screening.spells(missed.max(axis=1), may_go, stretch)
        if np.mean(more != is_faulty) <= SETTLED * is_faulty.mean():
            break
        is_faulty, shares = more, missed
    shares = np.maximum(
        outlying, np.column_stack([screening.clear(each, tuning) for each in shares.T])
    )
    return screening.spells(shares.max(axis=1), may_go, stretch), shares


def _fit_without(
    rows: HealthyRows, is_faulty: Flags, shares: Floats, folds: Ints, tuning: Tuning
) -> tuple[Fitted, Floats]:
    """Also gives each reading's share of its limits, by predictors that did not see it."""
    faulty = screening.listed(is_faulty, shares, rows.times, rows.declared.sensors)
    is_faulty, cells = screening.narrowed(is_faulty, shares)
    rows = rows._replace(offsets=np.where(cells & ~is_faulty[:, None], np.nan, rows.offsets))
    gauges, healthy, penalties = _healthy(rows, is_faulty, folds, tuning)
    trained = training.train(healthy, penalties, tuning)
    scores = np.where(is_faulty[:, None], np.nan, healthy.scores)
    health, is_input = np.zeros(scores.shape), gauges["is_input"] > 0
    gauges["bend"], gauges["noise"], gauges["limits"] = trained.bends, 1, np.inf
    unsure, members = _unsure(rows), rows.declared.member_at(rows.times)
    for at, gauge in enumerate(gauges):
        is_known = ~np.isnan(scores[:, at])
        limits.set_stillness(gauge, scores[is_known, at])
        own = is_known & trained.is_settled if (is_known & trained.is_settled).any() else is_known
        both = trained.predicted[:, own, at]
        for by, each in enumerate(both):
            misses = (scores[own, at] - each) * gauge["scale"]
            each += offsets.fitted(gauge, by, misses, members[own], tuning) / gauge["scale"]
        misses = scores[own, at] - both[0]
        gauge["jump"] = np.abs(np.diff(misses)).max(initial=0) * gauge["scale"]
        least = max(gauge["resolution"] / gauge["scale"] / 2, 1e-6)
        gauge["error"] = max(np.sqrt(np.mean(misses**2)), least)
        if not is_input[at]:
            health[own, at] = limits.set_limits(gauge, scores[own, at], both, unsure[own], tuning)
    # Real noise has heavy tails, and many sensors have many chances to be out.
    worst = health.max(axis=1)[~is_faulty]
    excess = max(tuning.headroom * float(np.quantile(worst, 1 - tuning.rare)), 1)
    gauges["limits"][:, :FROZEN] *= excess
    if rows.declared.members:
        gauges["spread"] += (gauges["spread"] == 0) * offsets.UNKNOWN_SPREAD * gauges["deviation"]
    kept = trained.filled[~np.isnan(scores).all(axis=1)]
    examples = kept[:: -(-len(kept) // EXAMPLES)].copy()
    return Fitted(gauges, trained.predictors, examples, faulty), health


def fit(rows: HealthyRows, tuning: Tuning) -> Fitted:
    stretch = np.array(rows.declared.stretches)[:, 1].searchsorted(rows.times)
    may_go = ~(within(rows.times, rows.declared.kept) | within(rows.times, rows.declared.modes))
    folds, may_go = _folds(rows, stretch), may_go & tuning.leaves_out_faults
    is_faulty, shares = _screened(rows, stretch, may_go, folds, tuning)
    fitted, health = _fit_without(rows, is_faulty, shares, folds, tuning)
    # A sensor with many faults has some that only the finished baseline tells from its noise.
    is_troubled = (shares[is_faulty] > 1).sum(axis=0) > TROUBLED * len(shares)
    shares = np.maximum(shares, health * is_troubled)
    more = screening.spells(shares.max(axis=1), may_go, stretch)
    return (
        _fit_without(rows, more, shares, folds, tuning)[0] if (more & ~is_faulty).any() else fitted
    )
