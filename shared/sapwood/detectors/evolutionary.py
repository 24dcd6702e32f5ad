"""The Evolutionary Isolation Forest, with axis or hyperplane splits."""

from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from sapwood.arrays import Flags, Floats, Rows
from sapwood.detectors.base import check_range
from sapwood.detectors.isolation import IsolationForest
from sapwood.errors import InputError
from sapwood.evolution import joint_selection, theses

RULES = ("forest", "wu", "tillenburg")
KEPT_ROWS = 4096
KEPT_LABELS = 65_536


def check_rule(rule: str) -> None:
    if rule not in RULES:
        raise InputError(f"rule must be one of {', '.join(RULES)}, not {rule!r}")


def as_labels(count: int, y: ArrayLike, sample_weight: ArrayLike | None) -> tuple[Flags, Floats]:
    labels = np.asarray(y)
    if labels.shape != (count,) or not np.isin(labels, (0, 1)).all():
        raise InputError(f"y must hold {count} labels: 1 for an anomaly and 0 for a normal row")
    weights = np.ones(count) if sample_weight is None else np.asarray(sample_weight, float)
    if weights.shape != (count,) or not ((weights >= 0) & (weights <= 1e6)).all():
        raise InputError(f"sample_weight must hold {count} numbers from 0 to 1e6")
    return labels.astype(bool), weights


@dataclass(eq=False, kw_only=True)
class EvolutionaryForest(IsolationForest):
    """An isolation forest that breeds its trees on labels (Wu, 2020; Tillenburg, 2021).

    `rule` picks the selection: "forest" keeps an offspring if the whole forest gains, "wu"
    ranks trees by pairwise fitness, and "tillenburg" by squared hinge. Each call of `learn`
    runs `generations` on all labels so far (the latest 65,536).
    """

    rule: str = "forest"
    generations: int = 1

    _ARRAYS: ClassVar[dict[str, Any]] = {
        "sample": "<f4",
        "rows": "<f4",
        "labels": "u1",
        "weights": "<f8",
    }

    def _start(self, rows: Rows) -> None:
        check_rule(self.rule)
        check_range("generations", self.generations, 1, 100_000)
        super()._start(rows)
        kept = np.random.default_rng(int(self._state[0])).permutation(len(rows))[:KEPT_ROWS]
        self._arrays = {
            "sample": rows[kept],
            "rows": rows[:0].copy(),
            "labels": np.zeros(0, np.uint8),
            "weights": np.zeros(0),
        }

    def _check_arrays(self) -> bool:
        sample, rows, labels, weights = (self._arrays[name] for name in self._ARRAYS)
        fits = sample.shape[1:] == rows.shape[1:] == (self.n_features_in_,)
        return fits and len(sample) > 0 and labels.shape == weights.shape == (len(rows),)

    def observe(self, X: ArrayLike) -> Self:
        """Add unlabelled rows for fresh trees to grow on, so that evolution follows drift."""
        rows = self._checked(X)
        self._arrays["sample"] = np.concatenate([self._arrays["sample"], rows])[-KEPT_ROWS:].copy()
        return self

    def learn(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Add labels (1 for an anomaly, 0 for a normal row) and evolve."""
        new_rows = self._checked(X)
        new_labels, new_weights = as_labels(len(new_rows), y, sample_weight)
        if not len(new_rows):
            return self
        kept = self._arrays
        for name, new in (("rows", new_rows), ("labels", new_labels), ("weights", new_weights)):
            kept[name] = np.concatenate([kept[name], new])[-KEPT_LABELS:]
        sample, labelled = kept["sample"], (kept["rows"], kept["labels"] > 0, kept["weights"])
        if self.rule == "forest":
            joint_selection.improve(
                self._population, sample, *labelled, self.generations, self._state
            )
        else:
            wu = self.rule == "wu"
            if wu:
                fitness = theses.pairwise_fitness(self._population, sample, *labelled, self._state)
            else:
                fitness = theses.hinge_fitness(*labelled)
            self._population = theses.select_best(
                self._population, sample, fitness, wu, self.generations, self._state
            )
        self._changed(sample)
        return self
