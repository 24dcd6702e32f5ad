"""Davis, section 9.1: finding the discontinuity in a simulated series."""

import numpy as np

from sapwood import IsolationForest, specify


def line_error(values):
    return np.polyfit(np.arange(len(values)), values, 1, full=True)[1].sum()


def least_smooth(values):
    """The point whose removal leaves two parts that straight lines fit best."""
    return min(
        range(5, len(values) - 5),
        key=lambda at: line_error(values[:at]) + line_error(values[at + 1 :]),
    )


rng, flagged = np.random.default_rng(0), []
for _ in range(10):
    load = rng.normal(30, 2, 400)
    change = rng.integers(100, 300)
    load[change:] += 15
    load[change] += rng.choice([0, 25])  # Half of the changes begin with a surge.
    forest = IsolationForest(random_state=0).fit(load[:, None]).freeze()
    specification = specify(forest, np.quantile(forest.mean_depth(load[:, None]), 0.01))
    flagged.append(specification.contains([[load[least_smooth(load)]]])[0])
print(f"{sum(flagged)} of {len(flagged)} discontinuities lie in an anomalous range.")
