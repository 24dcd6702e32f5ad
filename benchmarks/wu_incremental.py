"""Wu's table 3: rows arrive one by one, and an expert labels those that rank high."""

import numpy as np

from benchmarks.common import arguments, header, row, tabular
from sapwood import EvolutionaryForest

SETS = (
    "annthyroid", "cardio", "ionosphere", "letter", "mammography", "mnist", "musk", "pendigits",
    "pima", "satellite", "satimage-2", "thyroid", "vowels",
)  # fmt: skip
TRAINING = 256


def run(X, y, rule, seed):
    """Precision and recall of the raised rows, and the share of anomalies in the final top n."""
    order = np.random.default_rng(seed).permutation(len(X))
    X, y = X[order].astype(np.float32), y[order]
    share = min(y.mean(), 0.05)
    forest = EvolutionaryForest(rule=rule or "forest", random_state=seed).fit(X[:TRAINING])
    scores, raised, observed = forest.anomaly_score(X), [], TRAINING
    for now in range(TRAINING, len(X)):
        if np.count_nonzero(scores[:now] > scores[now]) >= share * now:
            continue
        raised.append(now)
        if rule:
            forest.observe(X[observed:now]).learn(X[now : now + 1], y[now : now + 1])
            scores, observed = forest.anomaly_score(X), now
    top = np.argsort(-scores, kind="stable")[: y.sum()]
    return y[raised].mean() if raised else 0.0, y[raised].sum() / y[TRAINING:].sum(), y[top].mean()


def main():
    args = arguments(__doc__, seeds=3)
    for rule in ("forest", "wu", None):
        header(f"Rule: {rule or 'no learning'}", "Precision", "Recall", "Top n")
        results = []
        for name in SETS:
            X, y = tabular(args.data, name)
            results.append(np.mean([run(X, y, rule, seed) for seed in range(args.seeds)], axis=0))
            row(name, *results[-1])
        row("mean", *np.mean(results, axis=0))


if __name__ == "__main__":
    main()
