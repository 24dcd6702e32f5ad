"""Tillenburg's table 4: AUPRC after 100 iterations, under his protocol and with half held out."""

import time

import numpy as np
from sklearn.model_selection import train_test_split

from benchmarks.common import arguments, header, row, tabular
from sapwood import EvolutionaryForest

SETS = ("thyroid", "satellite", "shuttle", "mammography", "annthyroid")
MOST_LABELS = 12_000


def area(y, weights):
    """Average precision of rows that are sorted by falling score, each counted `weights` times."""
    hits = np.cumsum(y * weights)
    return np.sum(y * weights * hits / np.maximum(np.cumsum(weights), 1)) / hits[-1]


def areas(y, scores, weights):
    order = np.argsort(-scores, kind="stable")
    return [area(y[order], each[order]) for each in weights]


def interval(y, first, second, draws):
    """The 95% interval of the difference in area, by a bootstrap that keeps each class's size."""
    rng, weights = np.random.default_rng(0), np.zeros((draws, len(y)), np.int16)
    for own in (y, ~y):
        for each in weights:
            each[own] = np.bincount(rng.integers(own.sum(), size=own.sum()), minlength=own.sum())
    return "{:+.3f} to {:+.3f}".format(
        *np.quantile(
            np.subtract(areas(y, first, weights), areas(y, second, weights)), (0.025, 0.975)
        )
    )


def run(X, y, held_out, seed, rule="tillenburg", level=None, generations=100):
    """The test rows' labels and scores, and the seconds taken."""
    rows = np.random.default_rng(0).permutation(len(X))
    train, test = (
        train_test_split(rows, test_size=0.5, stratify=y[rows], random_state=0)
        if held_out
        else (rows, rows)
    )
    started, train = time.process_time(), train[:MOST_LABELS]
    forest = EvolutionaryForest(
        rule=rule or "forest", extension_level=level, generations=generations, random_state=seed
    ).fit(X[train])
    scores = (forest.learn(X[train], y[train]) if rule else forest).anomaly_score(X[test])
    return y[test], scores, time.process_time() - started


def mean_area(runs):
    return np.mean([areas(y, scores, [np.ones(len(y))]) for y, scores, _ in runs])


def main():
    args = arguments(__doc__, seeds=3, draws=10_000)
    methods = {
        "No labels": {"rule": None},
        "EIF": {},
        "EEIF": {"level": "full"},
        "Sapwood, 10 generations": {"rule": "forest", "generations": 10},
    }
    for held_out in (False, True):
        header(
            "Held out" if held_out else "His protocol", *methods, "EEIF − EIF", "EIF, s", "EEIF, s"
        )
        for name in SETS:
            X, y = tabular(args.data, name)
            runs = {
                method: [run(X, y, held_out, seed, **options) for seed in range(args.seeds)]
                for method, options in methods.items()
            }
            (truth, axis, axis_seconds) = runs["EIF"][0]
            (_, planes, plane_seconds) = runs["EEIF"][0]
            row(
                name,
                *map(mean_area, runs.values()),
                interval(truth, planes, axis, args.draws),
                axis_seconds,
                plane_seconds,
            )
    header("Thyroid, held out: extension level", *range(6))
    X, y = tabular(args.data, "thyroid")
    row(
        "AUPRC",
        *(
            mean_area([run(X, y, True, seed, level=level) for seed in range(args.seeds)])
            for level in range(6)
        ),
    )


if __name__ == "__main__":
    main()
