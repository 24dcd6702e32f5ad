"""Davis, experiments 3 and 4 and section 9.5: two shapes, by forest and by neighbours."""

import numpy as np

from sapwood import IsolationForest, NearestNeighbours, specify

rng = np.random.default_rng(0)
outside = rng.uniform(-2, 2, (27, 2))
square = np.concatenate([rng.uniform(-1, 1, (2000, 2)), outside[np.abs(outside).max(axis=1) > 1]])
is_planted = np.arange(len(square)) >= 2000

for shape, points in (("square", square), ("diamond", square @ [[0.707, -0.707], [0.707, 0.707]])):
    forest = IsolationForest(random_state=0).fit(points).freeze()
    neighbours = NearestNeighbours(points, k=10)
    found = {
        "forest": specify(forest, np.quantile(forest.mean_depth(points), is_planted.mean())),
        "neighbours": neighbours.specify(
            np.quantile(neighbours.sparsity(points), 1 - is_planted.mean())
        ),
    }
    for name, specification in found.items():
        recall = specification.contains(points)[is_planted].mean()
        exactness = "exact" if specification.is_exact else "approximate"
        print(f"{shape}, {name}: {len(specification.boxes)} {exactness} boxes, recall {recall:.2f}")
