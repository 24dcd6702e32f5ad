"""Evolve the starter forests: python -m training.starter CORPUS. The seed is 0."""

import argparse
import functools
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sapwood import decision, rng
from sapwood.decision.starter import DEFAULT_RATE, RATES, Starter
from sapwood.evolution.additive import Objective, Targets, evolve
from sapwood.features import near_miss
from sapwood.features.feature_sets import FEATURE_SETS
from sapwood.forests import additive
from sapwood.forests.population import Population
from sapwood.simulation import signals
from training import corpus, drifts, sources
from training.near_misses import NearMisses


class Stage(NamedTuple):
    """`rounds` has the offspring of each tree by generation. Each round chooses its rows anew."""

    trees: int
    penalty: float
    rounds: tuple
    weights: dict
    tries: int = 0

    def greedy(self):
        """With no mutation or crossover: a tree's one offspring is grown greedily."""
        rounds = tuple(tuple(min(count, 1) for count in each) for each in self.rounds)
        return self._replace(rounds=rounds, tries=self.tries or 8)


# These tell one source from another more than they tell faults. So does any first stage with a
# smaller penalty.
UNUSED = (
    *near_miss.SIZES, "restlessness", "onset", "meter", "slack", "roughness", "unseasonal",
    "value_tail", "step_tail",
)  # fmt: skip
SEEDS = 5  # whose first stages are averaged, since single ones differ most near the threshold
GENERAL = Stage(
    30,
    200.0,
    ((0, 2), (2, 0)),
    {
        "labelled": 1,
        "unlabelled": 1.5,
        "planted": 0.6,
        "planted in simulated": 1.5,
        "healthy": 2.2,
        "young": 0.4,
        "everyday": 0.4,
    },
)
# What a sensor's group says is learned last, so that sensors without one are judged the same.
OF_GROUPS = (near_miss.APART, *near_miss.RELATIONS)
GROUPS = Stage(
    60,
    30.0,
    ((2, 0), (2, 0), (2, 0)),
    {
        "labelled": 4,
        "unlabelled": 6,
        "drifts": 0.15,
        "drifts in close groups": 1,
        "groups": 1,
        "healthy": 30,
    },
    8,
)
EITHER_WAY = {*near_miss.CONTEXT, *near_miss.RELATED_CONTEXT} - {"onset"}  # The rest only raise.
AT_THRESHOLD = 0.8  # the log-odds of a fault there
FAR_APART, FAR_WEIGHTS = 16, (12, 3)  # spreads, past which a drift and a bystander weigh more
FIRST_APART = 4.0
LEAVES = 8
FAULT_WEIGHT = 4.0
YOUNG = 750  # readings
HEADROOM = 0.5  # of each rate, for the noisiest kind of healthy sensor; the floor adds its own
CREDIT = (
    "Evolved on parts of the Numenta Anomaly Benchmark, Microsoft's cloud monitoring data, "
    "BATADAL, the Logan River Observatory's sondes, the UCR anomaly archive, NASA JPL's telemetry, "
    "the GECCO 2018 water challenge and the Battle of Water Demand Forecasting, and on simulated "
    "sensors. docs/accuracy.md has their sources and licences."
)


class Material:
    """The near misses of all sources. `by_name` has a set's planted faults as (set, "planted")."""

    def __init__(self, sets, features, seed):
        self.feature_set, random = FEATURE_SETS[features], np.random.default_rng([seed, 1000])
        files = {
            ("", "healthy"): sources.healthy(random, 15),
            ("", "young"): sources.healthy(random, 40, YOUNG),
            ("", "everyday"): sources.everyday(random, 24),
        }
        simulated = files["", "healthy"] + files["", "everyday"]
        files["", "planted in simulated"] = sources.planted(simulated, random, 200)
        for name in sorted(sets.keys() - corpus.MEASURED_ONLY):
            files[name, "labelled" if corpus.is_labelled(sets[name]) else "unlabelled"] = sets[name]
            files[name, "planted"] = sources.planted(sets[name], random, 25)
        random = np.random.default_rng([seed, 1001])
        files["", "groups"] = [drifts.group(random) for _ in range(60)]
        for (name, source), own in list(files.items()):
            grouped = [each for each in own if len(each.recording.sensors) > 1]
            if grouped and source != "planted":
                files[name, "drifts"] = drifts.varied(grouped, random)
        close = [drifts.group(random, noise=(-4, -2.5), sizes=(3, 5)) for _ in range(60)]
        files["", "drifts in close groups"] = drifts.varied(close, random, (0.5, 1.6), 400)
        self.by_name = {key: NearMisses.of(own, self.feature_set) for key, own in files.items()}
        healthy = sources.healthy(random, 30, 5000)
        kinds = (
            [each for each in healthy if each.recording.sensors[0][1] == kind]
            for kind in signals.HEALTHY_KINDS
        )
        self.calibration = [NearMisses.of(own, self.feature_set) for own in kinds]
        self.calibration.append(NearMisses.of(healthy, self.feature_set, YOUNG))

    def first_score(self, rows):
        names = self.feature_set.features
        return (
            rows[:, names.index("all_past_third")]
            if "all_past_third" in names
            else rows.max(axis=1)
        )

    def choose(self, score, without, weights, random):
        """Rows, whether each is a fault, and its weight."""
        parts = []
        for (name, source), misses in self.by_name.items():
            if name == without or source not in weights:
                continue
            scores, weight, against = score(misses.rows), weights[source], 1.0
            if (
                source == "labelled"
            ):  # Sets count alike, and a false alert by what it costs their F1.
                f1, denominator = misses.best_f1(scores)
                weight, against = weight * (200 / denominator) ** 0.7, f1 / 0.55
            chosen, shares = misses.positives(scores)
            own = [(chosen, 1, FAULT_WEIGHT * weight * shares)]
            if not source.startswith("planted"):
                chosen, counts = misses.negatives(scores, random)
                own.append((chosen, 0, against * weight * counts))
            parts += [
                (
                    misses.rows[rows],
                    np.full(len(rows), float(is_fault)),
                    each,
                )
                for rows, is_fault, each in own
            ]
        return tuple(map(np.concatenate, zip(*parts, strict=True)))

    def thresholds(self, score):
        """For each rate, the score that keeps the noisiest kind of healthy sensor under it."""
        found = []
        for misses in self.calibration:
            scores = score(misses.rows)
            peaks = scores[misses.peaks(scores, 24)]
            allowed = np.array(RATES) * HEADROOM * misses.readings / 10_000
            found.append(
                np.interp(
                    allowed,
                    np.arange(len(peaks) + 1),
                    [*peaks, peaks.min(initial=100) if len(peaks) > 20 else -50],
                )
            )
        return tuple(np.max(found, axis=0).round(3).tolist())


def _thawed(population, quantiles, used, columns):
    """Turn cuts in ranks, which fall where the rows are, into cuts in the features' values."""
    thawed = Population.join([population])
    for column, values in enumerate(quantiles.T):
        own = population.trees["feature"] == column
        thawed.trees["feature"][own] = used[column]
        ranks = thawed.trees["threshold"][own]
        thawed.trees["threshold"][own] = np.interp(ranks, np.linspace(0, 1, len(values)), values)
    thawed.columns = columns
    return thawed


def _stage(material, stage, without, seed, earlier=None, threshold=0.0):
    """Evolve a stage's trees. A later stage's add to the `earlier` ones, past their `threshold`."""
    random, state, names = (
        np.random.default_rng(seed),
        rng.seeded(seed),
        material.feature_set.features,
    )
    is_later = np.isin(names, (*UNUSED, *OF_GROUPS))
    used = np.flatnonzero(np.isin(names, OF_GROUPS) if earlier else ~is_later)
    objective = Objective(
        stage.penalty,
        np.array([names[at] not in EITHER_WAY for at in used]),
        stage.tries,
    )
    score, trees, quantiles = material.first_score, None, None
    if earlier:  # A drift shows where it is furthest from its group.
        base = _scorer(earlier)
        score = lambda rows: base(rows) + FIRST_APART * rows[:, names.index(near_miss.APART)]  # noqa: E731
    for offspring in stage.rounds:
        rows, chances, weights = material.choose(score, without, stage.weights, random)
        margins = np.full(len(rows), np.log(weights @ chances / (weights @ (1 - chances))))
        if earlier:
            margins = base(rows) - threshold + AT_THRESHOLD
            is_alone = ~rows[:, used].any(axis=1)
            margins[is_alone], chances[is_alone] = 0, 0.5
            is_far = rows[:, names.index(near_miss.APART)] > np.log1p(FAR_APART)
            weights = weights * np.where(is_far, np.where(chances, *FAR_WEIGHTS), 1)
        if quantiles is None:
            quantiles = np.quantile(
                rows[rows[:, used].any(axis=1)][:, used], np.linspace(0, 1, 256), axis=0
            )
        ranks = np.stack(
            [cuts.searchsorted(rows[:, at]) for cuts, at in zip(quantiles.T, used, strict=True)],
            axis=1,
        )
        ranks = ((ranks - 0.5) / (len(quantiles) - 1)).astype(np.float32)
        trees = trees or Population.grow(ranks, stage.trees, LEAVES, -1, state)
        evolve(trees, Targets(ranks, chances, weights, margins), objective, offspring, ranks, state)
        whole = Population.join(
            [*([earlier] if earlier else []), _thawed(trees, quantiles, used, len(names))]
        )
        score = _scorer(whole)
    return whole


def _scorer(trees):
    return functools.partial(additive.log_odds, additive.freeze(trees))


def evolved(material, seed, without=None, is_greedy=False):
    """A starter that has not seen the set `without`."""
    general, groups = (each.greedy() if is_greedy else each for each in (GENERAL, GROUPS))
    trees = Population.join(
        [_stage(material, general, without, seed * SEEDS + each) for each in range(SEEDS)]
    )
    trees.trees["bias"] /= SEEDS
    if material.feature_set.has_relations:
        threshold = material.thresholds(_scorer(trees))[DEFAULT_RATE]
        trees = _stage(material, groups, without, seed, trees, threshold)
    name, columns = material.feature_set.name, material.feature_set.features
    return Starter(
        name, columns, additive.freeze(trees), material.thresholds(_scorer(trees)), CREDIT
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path)
    sets = corpus.load(parser.parse_args().corpus)
    for name in FEATURE_SETS:
        starter = evolved(Material(sets, name, 0), 0)
        Path(decision.__file__).with_name(f"starter-{name}.bin").write_bytes(starter.to_bytes())
        print(name, starter.thresholds)


if __name__ == "__main__":
    main()
