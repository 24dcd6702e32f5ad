"""The forest kernel beside other libraries: speed, ranking, and the one-feature lookup."""

import numpy as np
from coniferest.isoforest import IsolationForest as Coniferest
from sklearn import ensemble
from sklearn.metrics import roc_auc_score

from benchmarks.common import arguments, best_seconds, header, row, tabular
from sapwood import IsolationForest, specify

ROWS = 100_000


def peers(X):
    found = {
        "scikit-learn": ensemble.IsolationForest(n_jobs=1, random_state=0).fit(X).score_samples,
        "coniferest": Coniferest(n_trees=100, n_jobs=1, random_seed=0).fit(X).score_samples,
    }
    try:
        import isotree
    except ImportError:  # It needs a C++ compiler, so no extra asks for it.
        return found
    return found | {
        "isotree": isotree.IsolationForest(
            ndim=1, sample_size=256, ntrees=100, missing_action="fail", nthreads=1
        )
        .fit(X)
        .predict
    }


def main():
    args = arguments(__doc__, seeds=3)
    header(
        "Set",
        "Features",
        "Rows a second",
        "× scikit-learn",
        "× the fastest peer",
        "Which",
        "Hyperplanes, rows a second",
    )
    for name in ("http", "smtp", "mammography", "shuttle", "cover", "donors", "satellite"):
        X = tabular(args.data, name)[0].astype(np.float32)
        X = X[np.random.default_rng(0).integers(len(X), size=ROWS)]
        ours, planes = (
            IsolationForest(extension_level=level, random_state=0).fit(X)
            for level in (None, "full")
        )
        seconds = best_seconds(lambda ours=ours, X=X: ours.anomaly_score(X))
        others = {
            peer: best_seconds(lambda score=score, X=X: score(X), 2)
            for peer, score in peers(X).items()
        }
        slanted = 10_000 / best_seconds(
            lambda planes=planes, X=X: planes.anomaly_score(X[:10_000]), 2
        )
        row(
            name,
            X.shape[1],
            ROWS / seconds,
            others["scikit-learn"] / seconds,
            min(others.values()) / seconds,
            min(others, key=others.get),
            slanted,
        )

    values = np.random.default_rng(0).standard_t(3, (ROWS, 1)).astype(np.float32)
    forest = IsolationForest(random_state=0).fit(values).freeze()
    theirs = ensemble.IsolationForest().fit(values)
    specification = specify(forest, np.quantile(forest.mean_depth(values), 0.01))
    lookup = best_seconds(lambda: specification.contains(values))
    header("One-feature lookups a second", "× scikit-learn", "× Sapwood's kernel")
    row(
        ROWS / lookup,
        best_seconds(lambda: theirs.predict(values)) / lookup,
        best_seconds(lambda: forest.score(values)) / lookup,
    )

    areas = []
    for path in sorted(args.data.glob("*.npz")):
        X, y = (each[:: len(each) // 50_000 + 1] for each in tabular(args.data, path.stem))
        for seed in range(args.seeds):
            areas.append(
                [
                    roc_auc_score(y, -kind(random_state=seed).fit(X).score_samples(X))
                    for kind in (IsolationForest, ensemble.IsolationForest)
                ]
            )
    header("Mean ROC AUC: Sapwood", "scikit-learn")
    row(*np.mean(areas, axis=0))


if __name__ == "__main__":
    main()
