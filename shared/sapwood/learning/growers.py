"""How each choice of detector turns one family's samples and labels into forests."""

from collections.abc import Callable
from functools import partial

from sapwood.arrays import Array, Rows
from sapwood.detectors.asd import IForestASD
from sapwood.detectors.half_space import HalfSpaceTrees
from sapwood.detectors.online import OnlineIsolationForest
from sapwood.detectors.streaming import StreamingDetector
from sapwood.evolution.sharing import Labelled, SharedTrees
from sapwood.forests.forest import Forest
from sapwood.neighbourhoods import NEAR, Neighbourhood

_STREAMING: dict[str, Callable[..., StreamingDetector]] = {
    "online": OnlineIsolationForest,
    "asd": IForestASD,
    "asd-adwin": partial(IForestASD, trigger="adwin"),
    "half-space": HalfSpaceTrees,
}


class EvolvingGrower:
    """Trees that near neighbourhoods share, and that evolve on labels."""

    def __init__(self, extension: int) -> None:
        self._shared = SharedTrees(NEAR, 100, 256, extension)

    def __contains__(self, name: str) -> bool:
        return name in self._shared.homes

    def regrow(self, name: str, sample: Rows, unseen: Rows, state: Array) -> None:
        self._shared.grow(name, Neighbourhood.from_id(name).centre, sample, state)

    def evolve(self, name: str, labels: Labelled, generations: int, state: Array) -> None:
        self._shared.evolve(name, labels, generations, state)

    def forest(self, name: str) -> Forest:
        return self._shared.forest(name)


class StreamingGrower:
    """A streaming detector for each neighbourhood. Verdicts act only through examples."""

    def __init__(self, detector: str) -> None:
        self._make = _STREAMING[detector]
        self._detectors: dict[str, StreamingDetector] = {}

    def __contains__(self, name: str) -> bool:
        return name in self._detectors

    def regrow(self, name: str, sample: Rows, unseen: Rows, state: Array) -> None:
        if name in self:
            self._detectors[name].partial_fit(unseen)
        else:
            self._detectors[name] = self._make(random_state=int(state[0])).fit(sample)

    def evolve(self, name: str, labels: Labelled, generations: int, state: Array) -> None:
        """These trees do not learn from labels."""

    def forest(self, name: str) -> Forest:
        return self._detectors[name].freeze()


def grower_for(detector: str, columns: int) -> EvolvingGrower | StreamingGrower:
    if detector in _STREAMING:
        return StreamingGrower(detector)
    return EvolvingGrower(columns - 1 if detector == "extended" else -1)
