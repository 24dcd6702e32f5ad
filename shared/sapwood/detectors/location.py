"""Wu's location-based forests, for tables whose rows come from many streams."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from sapwood.arrays import Floats, Ints, Rows
from sapwood.detectors.base import check_range, columns_in
from sapwood.detectors.evolutionary import KEPT_LABELS, KEPT_ROWS, as_labels, check_rule
from sapwood.detectors.isolation import IsolationForest
from sapwood.errors import InputError
from sapwood.evolution.sharing import Home, SharedTrees
from sapwood.forests.forest import Forest, as_rows
from sapwood.forests.population import Population

Locations = Sequence[str] | None


@dataclass(eq=False, kw_only=True)
class LocationForests(IsolationForest):
    """A forest for each location. Locations within `radius` share trees, and so labels.

    `centres` places each location, in a space where distance means unlikeness. The methods
    take `locations`, which names the location of each row, and may be left out if there is
    only one. `rule` picks the selection, as in `EvolutionaryForest`.
    """

    centres: Mapping[str, Sequence[float]] | None = None
    radius: float = 1.0
    generations: int = 3
    rule: str = "forest"

    # The population holds each location's trees in turn. A home is a place in `_names`.
    _ARRAYS: ClassVar[dict[str, Any]] = {
        "centres": "<f8",
        "sample": "<f4",
        "sample_homes": "<i8",
        "rows": "<f4",
        "labels": "u1",
        "weights": "<f8",
        "label_homes": "<i8",
    }

    def fit(self, X: ArrayLike, y: ArrayLike | None = None, locations: Locations = None) -> Self:
        """Grow trees for every location that has rows. `y` is ignored."""
        rows, centres = as_rows(X), self.centres or {"": [0.0]}
        homes = _homes_of(locations, len(rows), list(centres))
        used, homes = np.unique(homes, return_inverse=True)
        names = [list(centres)[at] for at in used]
        try:
            points = np.array([centres[name] for name in names], float)
        except (TypeError, ValueError):
            points = np.zeros(0)
        if names and (points.ndim != 2 or not np.isfinite(points).all()):
            raise InputError("centres must give every location the same count of numbers")
        check_rule(self.rule)
        check_range("radius", self.radius, 0, np.inf, whole=False)
        check_range("generations", self.generations, 1, 100_000)
        self._prepare(rows)
        extension = self._extension(rows)
        shared = SharedTrees(self.radius, self.n_estimators, self.max_samples, extension)
        kept = [np.flatnonzero(homes == at)[-KEPT_ROWS:] for at in range(len(names))]
        for name, point, own in zip(names, points, kept, strict=True):
            shared.grow(name, tuple(point), rows[own], self._state)
        self._names, self.n_features_in_ = names, rows.shape[1]
        self._columns = columns_in(X)
        self._population = Population.join([home.trees for home in shared.homes.values()])
        self._arrays = {
            "centres": points,
            "sample": rows[np.concatenate(kept)],
            "sample_homes": homes[np.concatenate(kept)],
            "rows": rows[:0].copy(),
            "labels": np.zeros(0, np.uint8),
            "weights": np.zeros(0),
            "label_homes": np.zeros(0, np.int64),
        }
        self._changed(self._arrays["sample"])
        return self

    def _check_arrays(self) -> bool:
        kept, count = self._arrays, len(self._names)
        labelled = {kept[name].shape for name in ("labels", "weights", "label_homes")}
        return (
            len(self._population) == count * self.n_estimators
            and kept["centres"].shape[:-1] == (count,)
            and kept["sample"].shape == (*kept["sample_homes"].shape, self.n_features_in_)
            and np.unique(kept["sample_homes"]).tolist() == list(range(count))
            and kept["rows"].shape[1:] == (self.n_features_in_,)
            and labelled == {(len(kept["rows"]),)}
        )

    def _typical_scores(self, typical: Rows) -> Floats:
        return self.score_samples(typical, [self._names[at] for at in self._arrays["sample_homes"]])

    def _shared(self) -> SharedTrees:
        """The population by location. Evolving these trees evolves the population."""
        kept, whole = self._arrays, self._population
        count = len(whole) // len(self._names)
        shared = SharedTrees(self.radius, count, whole.sample, whole.extension)
        for at, name in enumerate(self._names):
            sample = kept["sample"][kept["sample_homes"] == at]
            trees = whole[at * count : (at + 1) * count]
            shared.homes[name] = Home(tuple(kept["centres"][at]), sample, trees)
        return shared

    def learn(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        locations: Locations = None,
    ) -> Self:
        """Add labels (1 for an anomaly, 0 for a normal row), and evolve the trees they reach."""
        rows, kept = self._checked(X), self._arrays
        homes = _homes_of(locations, len(rows), self._names)
        added = rows, *as_labels(len(rows), y, sample_weight), homes
        for name, new in zip(("rows", "labels", "weights", "label_homes"), added, strict=True):
            kept[name] = np.concatenate([kept[name], new])[-KEPT_LABELS:]
        shared = self._shared()
        for lender in shared.near_any(self._names[at] for at in np.unique(homes)):
            own = np.isin(kept["label_homes"], list(map(self._names.index, shared.near(lender))))
            labels = kept["rows"][own], kept["labels"][own] > 0, kept["weights"][own]
            shared.evolve(lender, labels, self.rule, self.generations, self._state)
        self._changed(kept["sample"])
        return self

    def freeze(self, location: str | None = None) -> Forest:
        """One location's forest as it scores now."""
        self._require_fitted()
        [home] = _homes_of(None if location is None else [location], 1, self._names)
        return self._shared().forest(self._names[home])

    def anomaly_score(self, X: ArrayLike, locations: Locations = None) -> Floats:
        rows, shared = self._checked(X), self._shared()
        homes = _homes_of(locations, len(rows), self._names)
        scores = np.empty(len(rows))
        for home in np.unique(homes):
            scores[homes == home] = shared.forest(self._names[home]).score(rows[homes == home])
        return scores

    def score_samples(self, X: ArrayLike, locations: Locations = None) -> Floats:
        return -self.anomaly_score(X, locations)

    def decision_function(self, X: ArrayLike, locations: Locations = None) -> Floats:
        return self.score_samples(X, locations) - self.offset_

    def predict(self, X: ArrayLike, locations: Locations = None) -> Ints:
        return np.where(self.decision_function(X, locations) < 0, -1, 1)

    def fit_predict(
        self, X: ArrayLike, y: ArrayLike | None = None, locations: Locations = None
    ) -> Ints:
        return self.fit(X, y, locations).predict(X, locations)


def _homes_of(locations: Locations, count: int, names: list[str]) -> Ints:
    """Each row's place in `names`."""
    if locations is None and len(names) == 1:
        return np.zeros(count, np.int64)
    if locations is None or np.shape(locations) != (count,):
        raise InputError(f"locations must name one location for each of the {count} rows")
    places = {name: at for at, name in enumerate(names)}
    if unknown := set(locations) - places.keys():
        raise InputError(f"the location {min(map(str, unknown))!r} has no centre, or had no rows")
    return np.array([places[name] for name in locations], np.int64)
