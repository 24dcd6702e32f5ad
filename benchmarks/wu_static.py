"""Wu's static scenario: anomalies found in 100 questions, beside coniferest's active forests."""

import numpy as np
from coniferest.aadforest import AADForest
from coniferest.label import Label
from coniferest.pineforest import PineForest
from matplotlib.figure import Figure

from benchmarks.common import arguments, header, row, tabular
from benchmarks.wu_incremental import SETS
from sapwood import EvolutionaryForest

QUESTIONS = 100


def ours(rule):
    def start(X, y, seed):
        forest = EvolutionaryForest(rule=rule or "forest", random_state=seed).fit(X)
        return lambda asked: (
            forest.learn(X[asked[-1:]], y[asked[-1:]]) if rule else forest
        ).anomaly_score(X)

    return start


def theirs(kind):
    def start(X, y, seed):
        forest = kind(random_seed=seed, n_jobs=1).fit(X)

        def scores(asked):
            if asked:
                forest.fit_known(X, X[asked], np.where(y[asked], Label.ANOMALY, Label.REGULAR))
            return -forest.score_samples(X)

        return scores

    return start


def curve(start, X, y, seed):
    scores_after, asked = start(X, y, seed), []
    for _ in range(QUESTIONS):
        scores = scores_after(asked)
        scores[asked] = -np.inf
        asked.append(int(scores.argmax()))
    return np.cumsum(y[asked])


def main():
    args = arguments(__doc__, seeds=3, plot="static.png")
    methods = {
        "Sapwood": ours("forest"),
        "Wu's rule": ours("wu"),
        "AADForest": theirs(AADForest),
        "PineForest": theirs(PineForest),
    }
    header("Set", *methods)
    curves = []
    for name in SETS:
        X, y = tabular(args.data, name)
        curves.append(
            [
                np.mean(
                    [curve(start, X.astype(float), y, seed) for seed in range(args.seeds)], axis=0
                )
                for start in methods.values()
            ]
        )
        row(name, *(each[-1] for each in curves[-1]))
    means = np.mean(curves, axis=0)
    row("mean", *means[:, -1])
    figure = Figure(figsize=(6, 3.4), dpi=110, layout="constrained")
    axes = figure.subplots()
    axes.plot(np.arange(1, QUESTIONS + 1), means.T, label=list(methods))
    axes.set(xlabel="Questions", ylabel="Anomalies found, mean of 13 sets")
    axes.legend()
    figure.savefig(args.plot)


if __name__ == "__main__":
    main()
