"""Tillenburg's table 4: AUPRC after 100 iterations, under his protocol and with half held out."""

import time
from typing import NamedTuple

import numpy as np
from sklearn.model_selection import train_test_split

from benchmarks.common import arguments, header, row, tabular
from sapwood import EvolutionaryForest

SETS = ("thyroid", "satellite", "shuttle", "mammography", "annthyroid")
METHODS = {
    "No labels": {"rule": None},
    "EIF": {},
    "EEIF": {"level": "full"},
    "Sapwood, 10 generations": {"rule": "forest", "generations": 10},
}


class Run(NamedTuple):
    truth: np.ndarray
    scores: np.ndarray
    seconds: float


def area(y, weights):
    """Average precision of rows that are sorted by falling score, each counted `weights` times."""
    hits = np.cumsum(y * weights)
    return np.sum(y * weights * hits / np.maximum(np.cumsum(weights), 1)) / hits[-1]


def areas(y, scores, weights):
    order = np.argsort(-scores, kind="stable")
    return [area(y[order], each[order]) for each in weights]


def mean_areas(runs, weights):
    """For each set of weights, the mean area over the runs."""
    return np.mean([areas(run.truth, run.scores, weights) for run in runs], axis=0)


def mean_area(runs):
    return mean_areas(runs, [np.ones(len(runs[0].truth))])[0]


def interval(first, second, draws):
    """The 95% interval of the difference in area, by a bootstrap that keeps each class's size."""
    y, rng = first[0].truth, np.random.default_rng(0)
    weights = np.zeros((draws, len(y)), np.int8)
    for own in (y, ~y):
        for each in weights:
            each[own] = np.bincount(rng.integers(own.sum(), size=own.sum()), minlength=own.sum())
    differences = mean_areas(first, weights) - mean_areas(second, weights)
    return "{:+.2f} to {:+.2f}".format(*np.quantile(differences, (0.025, 0.975)))


def run(X, y, held_out, seed, rule="tillenburg", level=None, generations=100):
    train = test = np.random.default_rng(0).permutation(len(X))
    if held_out:
        train, test = train_test_split(train, test_size=0.5, stratify=y[train], random_state=0)
    started = time.process_time()
    forest = EvolutionaryForest(
        rule=rule or "forest", extension_level=level, generations=generations, random_state=seed
    ).fit(X[train])
    if rule:
        forest.learn(X[train], y[train])
    return Run(y[test], forest.anomaly_score(X[test]), time.process_time() - started)


def main():
    args = arguments(__doc__, seeds=3, draws=10_000)
    seeds = range(args.seeds)
    for held_out in (False, True):
        title = "Held out" if held_out else "His protocol"
        header(title, *METHODS, "EEIF − EIF", "EIF, s", "EEIF, s")
        for name in SETS:
            X, y = tabular(args.data, name)
            runs = {
                method: [run(X, y, held_out, seed, **options) for seed in seeds]
                for method, options in METHODS.items()
            }
            difference = interval(runs["EEIF"], runs["EIF"], args.draws)
            seconds = (np.median([each.seconds for each in runs[key]]) for key in ("EIF", "EEIF"))
            row(name, *map(mean_area, runs.values()), difference, *seconds)
    X, y = tabular(args.data, "thyroid")
    levels = range(X.shape[1])
    header("Thyroid, held out: extension level", *levels)
    sweep = ([run(X, y, True, seed, level=level) for seed in seeds] for level in levels)
    row("AUPRC", *map(mean_area, sweep))


if __name__ == "__main__":
    main()
