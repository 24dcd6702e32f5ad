"""The streaming detectors, which learn what near misses are usual in each neighbourhood."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from sapwood.decision.model import Depths, Model
from sapwood.detectors.asd import IForestASD
from sapwood.detectors.half_space import HalfSpaceTrees
from sapwood.detectors.online import OnlineIsolationForest
from sapwood.detectors.streaming import StreamingDetector
from sapwood.learning.samples import Reservoir

RARE = 0.05  # of the near misses
STREAMING: dict[str, Callable[..., StreamingDetector]] = {
    "online": OnlineIsolationForest,
    "asd": IForestASD,
    "asd-adwin": partial(IForestASD, trigger="adwin"),
    "half-space": HalfSpaceTrees,
}


class StreamingDetectors:
    def __init__(self) -> None:
        self._detectors: dict[str, StreamingDetector] = {}

    def __contains__(self, name: str) -> bool:
        return name in self._detectors

    def learn(self, name: str, choice: str, reservoir: Reservoir, seed: int) -> None:
        if name in self._detectors:
            self._detectors[name].partial_fit(reservoir.unseen)
        elif choice in STREAMING:
            self._detectors[name] = STREAMING[choice](random_state=seed).fit(reservoir.rows)

    def forget(self, name: str) -> None:
        self._detectors.pop(name, None)

    def added_to(self, model: Model, reservoir: Reservoir) -> Model:
        if model.id not in self._detectors:
            return model
        forest = self._detectors[model.id].freeze()
        usual, rare = np.quantile(forest.mean_depth(reservoir.rows), [0.5, RARE]).tolist()
        return (
            replace(model, detector=forest, depths=Depths(usual, rare)) if usual > rare else model
        )
