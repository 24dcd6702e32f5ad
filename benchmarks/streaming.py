"""Online Isolation Forest beside Leveni's slides and River, and Togbe's comparison."""

import itertools
import time

import numpy as np
from river import anomaly
from sklearn.metrics import f1_score, roc_auc_score

from benchmarks.common import arguments, header, row, tabular
from sapwood import HalfSpaceTrees, IForestASD, OnlineIsolationForest

SLIDES = {
    "donors": 0.795,
    "http": 0.998,
    "cover": 0.887,
    "smtp": 0.861,
    "shuttle": 0.992,
    "mammography": 0.854,
    "annthyroid": 0.685,
    "satellite": 0.651,
}
TOGBE_ROWS = 10_000
# The first 10,000 rows of smtp hold no anomaly, so it gets the next.
TOGBE_FIRST_ROWS = {"shuttle": 0, "cover": 0, "smtp": 10_000}


def online(X, y, seed):
    """The authors' protocol: shuffled rows in batches of 100, each learned and then scored."""
    order = np.random.default_rng(seed).permutation(len(X))
    X = X[order]
    forest = OnlineIsolationForest(random_state=seed)
    started = time.process_time()
    scores = [
        forest.partial_fit(X[at : at + 100]).anomaly_score(X[at : at + 100])
        for at in range(0, len(X), 100)
    ]
    seconds = time.process_time() - started
    return roc_auc_score(y[order], np.concatenate(scores)), len(X) / seconds


def river_rate(X):
    """Rows a second at the same 32 trees, once its first window has passed."""
    trees = anomaly.HalfSpaceTrees(n_trees=32, seed=0)
    rows = [
        dict(enumerate(each))
        for each in ((X - X.min(0)) / (np.ptp(X, axis=0) + 1e-9))[:2500].tolist()
    ]
    for number, each in enumerate(rows):
        if number == 500:
            started = time.process_time()
        trees.learn_one(each)
        trees.score_one(each)
    return 2000 / (time.process_time() - started)


def prequential(detector, X, y):
    """Test each window, then train on it. Gives F1 at the paper's 0.5, seconds, and stored KB."""
    size, started = detector.window_size, time.process_time()
    detector.fit(X[:size])
    flagged = []
    for at in range(size, len(X), size):
        flagged.append(detector.anomaly_score(X[at : at + size]) > 0.5)
        detector.partial_fit(X[at : at + size])
    seconds = time.process_time() - started
    return f1_score(y[size:], np.concatenate(flagged)), seconds, len(detector.to_bytes()) / 1000


def togbe(folder, seeds):
    sets = {name: tabular(folder, name) for name in TOGBE_FIRST_ROWS}
    names = [f"{kind} on {name}" for kind in ("ASD", "HST") for name in sets]
    header("Window, trees", *names, "ASD, s", "HST, s", "ASD, KB", "HST, KB")
    for window, trees in itertools.product((50, 100, 500, 1000), (30, 50, 100)):
        results = np.zeros((2, len(sets), 3))
        for (at, (name, (X, y))), seed in itertools.product(enumerate(sets.items()), range(seeds)):
            common = {"window_size": window, "n_estimators": trees, "random_state": seed}
            rows = slice(TOGBE_FIRST_ROWS[name], TOGBE_FIRST_ROWS[name] + TOGBE_ROWS)
            detectors = IForestASD(anomaly_rate=y.mean(), **common), HalfSpaceTrees(**common)
            results[:, at] += [prequential(each, X[rows], y[rows]) for each in detectors]
        f1, seconds, sizes = np.moveaxis(results / seeds, 2, 0)
        decimals = (f"{each:.2f}" for each in (*f1.ravel(), *seconds.mean(axis=1)))
        row(f"{window}, {trees}", *decimals, *sizes.mean(axis=1).round().astype(int))
    for name, (_, y) in sets.items():
        print(f"{name}: {y[TOGBE_FIRST_ROWS[name] :][:TOGBE_ROWS].sum()} anomalies in these rows")


def after_drift(detector, seed):
    """ROC AUC once a simulated cloud has moved, as the detector was before and as it is now."""
    rng = np.random.default_rng(seed)
    frozen = detector.set_params(random_state=seed).fit(rng.normal(0, 1, (5000, 4))).freeze()
    detector.partial_fit(rng.normal(6, 1, (5000, 4)))
    rows = np.concatenate([rng.normal(6, 1, (1000, 4)), rng.uniform(-2, 14, (100, 4))])
    truth = np.arange(len(rows)) >= 1000
    return [roc_auc_score(truth, score(rows)) for score in (frozen.score, detector.anomaly_score)]


def main():
    args = arguments(__doc__, seeds=10, togbe_seeds=3)
    online(*tabular(args.data, "annthyroid"), 0)
    header("Set", "ROC AUC", "Its deviation", "Slides", "Rows a second", "× River")
    for name, published in SLIDES.items():
        X, y = tabular(args.data, name)
        areas, rates = np.transpose([online(X, y, seed) for seed in range(args.seeds)])
        row(name, areas.mean(), areas.std(), published, rates.mean(), rates.mean() / river_rate(X))
    header("After drift", "ROC AUC, frozen before it", "Still learning")
    for name, detector in {
        "Online Isolation Forest": OnlineIsolationForest(),
        "IForestASD": IForestASD(),
        "IForestASD with ADWIN": IForestASD(trigger="adwin"),
        "Half-Space Trees": HalfSpaceTrees(),
    }.items():
        row(name, *np.mean([after_drift(detector, seed) for seed in range(args.seeds)], axis=0))
    togbe(args.data, args.togbe_seeds)


if __name__ == "__main__":
    main()
