"""The model that each neighbourhood scores with."""

from collections import Counter

from sapwood.decision.model import Model
from sapwood.decision.starter import Starter, shipped
from sapwood.features.feature_sets import FEATURE_SETS
from sapwood.neighbourhoods import Neighbourhood


class ModelCache:
    """One thread may `put` while another looks up. `lookups` counts own, borrowed and starter.

    `may_score_higher` names the models that may score a reading higher than the starter does.
    """

    def __init__(self, features: str, capacity: int, starter: Starter | None = None) -> None:
        self.features, self.capacity = features, capacity
        self.fallback = Model.of(starter or shipped(features))
        self.models: dict[str, Model] = {}
        self.lookups: Counter[str] = Counter()
        self.may_score_higher: set[str] = set()

    def suits(self, model: Model) -> bool:
        known = FEATURE_SETS[self.features].features
        return model.features == self.features and set(model.columns) <= set(known)

    def put(self, model: Model) -> bool:
        """Use a model, unless it is no newer, was made for other features, or there is no room."""
        held = self.models.get(model.id)
        is_wanted = model.version > held.version if held else len(self.models) < self.capacity
        if not (is_wanted and self.suits(model)):
            return False
        only_quiets = model.starter is self.fallback.starter and not (
            model.reach and model.reach.votes.max() > 0
        )
        (self.may_score_higher.discard if only_quiets else self.may_score_higher.add)(model.id)
        self.models[model.id] = model
        return True

    def drop(self, name: str) -> None:
        """Go without a model, as its neighbourhood has been retired."""
        self.models.pop(name, None)
        self.may_score_higher.discard(name)

    def lookup(self, neighbourhood: Neighbourhood) -> Model:
        """Its own model, or else the nearest that it may borrow, or else the starter."""
        for name in neighbourhood.near_ids():
            if model := self.models.get(name):
                self.lookups["own" if name == neighbourhood.id else "borrowed"] += 1
                return model
        self.lookups["starter"] += 1
        return self.fallback
