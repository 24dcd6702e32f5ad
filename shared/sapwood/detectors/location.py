"""Wu's location-based forests, for tables whose rows come from many streams."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from sapwood import rng
from sapwood.arrays import Array, Floats
from sapwood.detectors.base import check_range
from sapwood.detectors.evolutionary import KEPT_LABELS, KEPT_ROWS, as_labels
from sapwood.detectors.isolation import extension_of
from sapwood.errors import InputError
from sapwood.evolution.sharing import Labelled, SharedTrees
from sapwood.forests.forest import MAX_TREES, Forest, as_rows
from sapwood.forests.population import MAX_SAMPLE


@dataclass(eq=False, kw_only=True)
class LocationForests:
    """A forest for each location. Locations within `radius` share trees, and so labels.

    Every method takes `locations`, which names the location of each row of `X`.
    """

    radius: float = 1.0
    n_estimators: int = 100
    max_samples: int = 256
    extension_level: int | str | None = None
    generations: int = 3
    random_state: int | None = None

    def fit(
        self, X: ArrayLike, locations: Sequence[str], centres: Mapping[str, Sequence[float]]
    ) -> Self:
        """`centres` places each location, in a space where distance means unlikeness."""
        rows = as_rows(X)
        check_range("n_estimators", self.n_estimators, 1, MAX_TREES)
        check_range("max_samples", self.max_samples, 2, MAX_SAMPLE)
        extension = extension_of(self.extension_level, rows.shape[1])
        names = _as_names(locations, len(rows), centres)
        self.n_features_in_ = rows.shape[1]
        self._state = rng.seeded(*() if self.random_state is None else [self.random_state])
        self._shared = SharedTrees(self.radius, self.n_estimators, self.max_samples, extension)
        self._labels: dict[str, Labelled] = {}
        for name in np.unique(names).tolist():
            own = rows[names == name][-KEPT_ROWS:]
            self._shared.grow(name, tuple(centres[name]), own, self._state)
            self._labels[name] = own[:0], np.zeros(0, bool), np.zeros(0)
        return self

    def learn(
        self,
        X: ArrayLike,
        y: ArrayLike,
        locations: Sequence[str],
        sample_weight: ArrayLike | None = None,
    ) -> Self:
        """Add labels (1 for an anomaly, 0 for a normal row), and evolve the trees that they
        reach."""
        rows = as_rows(X, self.n_features_in_)
        new = rows, *as_labels(len(rows), y, sample_weight)
        names = _as_names(locations, len(rows), self._labels)
        for name in set(names.tolist()):
            own = names == name
            self._labels[name] = _joined(
                [self._labels[name], (new[0][own], new[1][own], new[2][own])]
            )
        for lender in self._shared.near_any(set(names.tolist())):
            labels = _joined([self._labels[user] for user in self._shared.near(lender)])
            self._shared.evolve(lender, labels, self.generations, self._state)
        return self

    def freeze(self, location: str) -> Forest:
        _as_names([location], 1, self._labels)
        return self._shared.forest(location)

    def anomaly_score(self, X: ArrayLike, locations: Sequence[str]) -> Floats:
        rows = as_rows(X, self.n_features_in_)
        names, scores = _as_names(locations, len(rows), self._labels), np.empty(len(rows))
        for name in set(names.tolist()):
            scores[names == name] = self.freeze(name).score(rows[names == name])
        return scores


def _as_names(locations: Sequence[str], count: int, known: Mapping[str, object]) -> Array:
    names = np.asarray(locations, str)
    if names.shape != (count,):
        raise InputError(f"locations must name one location for each of the {count} rows")
    if unknown := set(names.tolist()) - known.keys():
        raise InputError(f"the location {min(unknown)!r} is unknown")
    return names


def _joined(parts: list[Labelled]) -> Labelled:
    rows, labels, weights = (
        np.concatenate(each)[-KEPT_LABELS:] for each in zip(*parts, strict=True)
    )
    return rows, labels, weights
