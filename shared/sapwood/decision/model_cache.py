"""The models that an engine scores with, and what a neighbourhood uses before it has its own."""

from collections import Counter
from functools import cache
from importlib.resources import files

import numpy as np

from sapwood.decision.model import Model
from sapwood.features.feature_sets import FEATURE_SETS
from sapwood.neighbourhoods import NEAR, Neighbourhood

STARTER = "starter"


@cache
def starter(features: str) -> Model:
    """A forest grown on simulated healthy sensors, which ships in the package.

    Features are normalised per sensor, so it suits any sensor. Being the same everywhere, it
    lets a backlog alert just as live traffic does, however the readings fall into batches.
    """
    return Model.from_bytes(
        files("sapwood.decision").joinpath(f"starter-{features}.bin").read_bytes()
    )


class ModelCache:
    """One thread may `put` while another looks up. `lookups` counts own, borrowed and starter."""

    def __init__(self, features: str, capacity: int) -> None:
        self.features, self.capacity = features, capacity
        self.models: dict[str, Model] = {}
        self.lookups: Counter[str] = Counter()
        self.weakest_raised = np.inf
        self._kinds: dict[str, tuple[Neighbourhood, ...]] = {}

    def version_of(self, name: str) -> int:
        return self.models[name].version if name in self.models else 0

    def suits(self, model: Model) -> bool:
        known = FEATURE_SETS[self.features].features
        return model.features == self.features and set(model.columns) <= set(known)

    def put(self, model: Model) -> bool:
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
        self.weakest_raised = min(each.examples.weakest_raised for each in self.models.values())
        return True

    def lookup(self, neighbourhood: Neighbourhood) -> Model:
        if model := self.models.get(neighbourhood.id):
            self.lookups["own"] += 1
            return model
        distances = (
            (neighbourhood.distance(other), other.id)
            for other in self._kinds.get(neighbourhood.kind, ())
        )
        distance, nearest = min(distances, default=(np.inf, ""))
        self.lookups["borrowed" if distance <= NEAR else STARTER] += 1
        return self.models[nearest] if distance <= NEAR else starter(self.features)
