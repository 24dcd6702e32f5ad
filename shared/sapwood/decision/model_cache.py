"""The models that an engine scores with, and what a neighbourhood uses before it has its own."""

from collections import Counter

import numpy as np

from sapwood.decision.model import AnyModel, Model
from sapwood.decision.starter import Starter, shipped
from sapwood.decision.version_1 import FirstModel
from sapwood.features.feature_sets import FEATURE_SETS
from sapwood.neighbourhoods import NEAR, Neighbourhood

STARTER = "starter"


class ModelCache:
    """One thread may `put` while another looks up. `lookups` counts own, borrowed and starter.

    While `only_quiets`, no model scores a row above the starter. `first_models` are of version 1.
    """

    def __init__(self, features: str, capacity: int, starter: Starter | None = None) -> None:
        self.features, self.capacity = features, capacity
        self.fallback = Model(id=STARTER, version=0, starter=starter or shipped(features))
        self.models: dict[str, AnyModel] = {}
        self.lookups: Counter[str] = Counter()
        self.only_quiets = True
        self.first_models: tuple[FirstModel, ...] = ()
        self._kinds: dict[str, tuple[Neighbourhood, ...]] = {}

    def version_of(self, name: str) -> int:
        return self.models[name].version if name in self.models else 0

    def suits(self, model: AnyModel) -> bool:
        known = FEATURE_SETS[self.features].features
        return model.features == self.features and set(model.columns) <= set(known)

    def put(self, model: AnyModel) -> bool:
        """Use a model, unless it is no newer, was made for other features, or there is no room."""
        if not self.suits(model):
            return False
        is_new = model.id not in self.models
        if model.version <= self.version_of(model.id) or (
            is_new and len(self.models) >= self.capacity
        ):
            return False
        self.models[model.id] = model
        if is_new:
            neighbourhood = Neighbourhood.from_id(model.id)
            self._kinds[neighbourhood.kind] = (
                *self._kinds.get(neighbourhood.kind, ()),
                neighbourhood,
            )
        self._survey()
        return True

    def drop(self, name: str) -> None:
        """Go without a model, as its neighbourhood has been retired."""
        if name in self.models:
            gone = Neighbourhood.from_id(name)
            self._kinds[gone.kind] = tuple(each for each in self._kinds[gone.kind] if each != gone)
            del self.models[name]
            self._survey()

    def _survey(self) -> None:
        self.first_models = tuple(
            each for each in self.models.values() if isinstance(each, FirstModel)
        )
        self.only_quiets = all(
            isinstance(each, Model) and each.starter is self.fallback.starter and not each.may_raise
            for each in self.models.values()
        )

    def lookup(self, neighbourhood: Neighbourhood) -> AnyModel:
        if model := self.models.get(neighbourhood.id):
            self.lookups["own"] += 1
            return model
        distances = (
            (neighbourhood.distance(other), other.id)
            for other in self._kinds.get(neighbourhood.kind, ())
        )
        distance, nearest = min(distances, default=(np.inf, ""))
        self.lookups["borrowed" if distance <= NEAR else STARTER] += 1
        return self.models.get(nearest, self.fallback) if distance <= NEAR else self.fallback
