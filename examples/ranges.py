"""Davis, experiment 1: recover the rule by which anomalies were planted in simulated values."""

import numpy as np

from sapwood import IsolationForest, estimate_cutoff, specify

rng = np.random.default_rng(0)
normal = rng.uniform(0.5, 1, 4950) * rng.choice([-1, 1], 4950)
planted = rng.uniform(-1.5, 1.5, 75)
values = np.append(normal, planted[np.abs(np.abs(planted) - 0.75) > 0.25])[:, None]

forest = IsolationForest(random_state=0).fit(values).freeze()
specification = specify(forest, estimate_cutoff(forest.mean_depth(values)))
print("Planted outside -1..-0.5 and 0.5..1. The forest calls these anomalous:")
for [(low, high)] in specification.boxes:
    print(f"  {low:.2f} < x <= {high:.2f}")
print(f"Found {specification.contains(values).sum()} of {len(values) - len(normal)}.")
print(f"1.4 is {specification.distance_to_normal([[1.4]])[0]:.2f} from normal.")
