"""Online Isolation Forest beside Leveni's slides and River, and Togbe's comparison."""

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
    """F1 at the paper's threshold of 0.5, seconds, and stored kilobytes."""
    size, started = detector.window_size, time.process_time()
    detector.fit(X[:size])
    flagged = []
    for at in range(size, len(X), size):
        flagged.append(detector.anomaly_score(X[at : at + size]) > 0.5)
        detector.partial_fit(X[at : at + size])
    seconds = time.process_time() - started
    return (
        f"{f1_score(y[size:], np.concatenate(flagged)):.2f} / {seconds:.2f} / "
        f"{len(detector.to_bytes()) // 1000}"
    )


def main():
    args = arguments(__doc__, seeds=3)
    online(*tabular(args.data, "annthyroid"), 0)
    header("Set", "ROC AUC", "Slides", "Rows a second", "× River's Half-Space Trees")
    for name, published in SLIDES.items():
        X, y = tabular(args.data, name)
        found, rate = np.mean([online(X, y, seed) for seed in range(args.seeds)], axis=0)
        row(name, found, published, rate, rate / river_rate(X))
    sets = {name: tabular(args.data, name) for name in ("shuttle", "cover", "smtp")}
    header(
        "F1 / s / KB: window, trees",
        *(f"{name} {kind}" for name in sets for kind in ("ASD", "HST")),
    )
    for window in (50, 100, 500, 1000):
        for trees in (30, 50, 100):
            common, cells = {"window_size": window, "n_estimators": trees, "random_state": 0}, []
            for X, y in sets.values():
                cells += [
                    prequential(each, X[:TOGBE_ROWS], y[:TOGBE_ROWS])
                    for each in (
                        IForestASD(anomaly_rate=y.mean(), **common),
                        HalfSpaceTrees(**common),
                    )
                ]
            row(f"{window}, {trees}", *cells)
    row(
        "anomalies in these rows",
        *(y[:TOGBE_ROWS].sum() for _, y in sets.values() for _ in range(2)),
    )


if __name__ == "__main__":
    main()
