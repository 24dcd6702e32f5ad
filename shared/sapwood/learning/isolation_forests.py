"""Training the papers' isolation forests on a neighbourhood's near misses, with the library's own
classes."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from sapwood.constants import CONSTANTS
from sapwood.decision.isolation import Isolation
from sapwood.detectors.asd import IForestASD
from sapwood.detectors.half_space import HalfSpaceTrees
from sapwood.detectors.location import LocationForests
from sapwood.detectors.online import OnlineIsolationForest
from sapwood.detectors.streaming import StreamingDetector
from sapwood.features.feature_sets import FeatureSet
from sapwood.learning.labels import Votes
from sapwood.learning.samples import FIRST_GROWTH, Reservoir
from sapwood.neighbourhoods import NEAR, Neighbourhood

STREAMING: dict[str, Callable[..., StreamingDetector]] = {
    "online": OnlineIsolationForest,
    "asd": IForestASD,
    "asd-adwin": partial(IForestASD, trigger="adwin"),
    "half-space": HalfSpaceTrees,
}
THESES = {"wu": None, "tillenburg": "full"}  # and the extension level of each one's cuts


class IsolationForests:
    """They read the features that tell a fault's kind and size, and none of its context."""

    def __init__(self, feature_set: FeatureSet) -> None:
        self._picked = slice(feature_set.sizes.stop)
        self._streams: dict[
            str, tuple[StreamingDetector, int]
        ] = {}  # with the rows that it has seen

    def forget(self, name: str) -> None:
        self._streams.pop(name, None)

    def train(
        self, choice: str, name: str, near: Mapping[str, Reservoir], votes: Votes, seed: int
    ) -> tuple[Isolation | None, Isolation | None]:
        """The forest of `name`, and a thesis's also as evolved on the verdicts.

        `near` has its own reservoir and its neighbours'. None while it has too few near misses.
        """
        reservoir, picked = near[name], self._picked
        if len(reservoir.rows) < FIRST_GROWTH or choice not in (*STREAMING, *THESES):
            return None, None
        calibrated = partial(Isolation.calibrated, near_misses=reservoir.rows)
        if choice in STREAMING:
            stream, seen = self._streams.get(name) or (STREAMING[choice](random_state=seed), 0)
            if reservoir.seen > seen:
                stream.partial_fit(reservoir.rows[seen - reservoir.seen :, picked])
            self._streams[name] = stream, reservoir.seen
            return calibrated(stream.freeze()), None
        samples = {
            other: each.rows for other, each in near.items() if len(each.rows) >= FIRST_GROWTH
        }
        generations = CONSTANTS.generations_per_verdict * len(votes.votes)
        forests = LocationForests(
            centres={other: Neighbourhood.from_id(other).centre for other in samples},
            radius=NEAR,
            rule=choice,
            extension_level=THESES[choice],
            generations=min(max(generations, 1), CONSTANTS.most_generations),
            random_state=seed,
        )
        locations = [other for other, rows in samples.items() for _ in rows]
        forests.fit(np.concatenate(list(samples.values()))[:, picked], locations=locations)
        grown = calibrated(forests.freeze(name))
        if not generations:
            return grown, None
        rows, weights = np.nan_to_num(votes.rows[:, picked]), np.abs(votes.votes) * votes.shares
        forests.learn(rows, votes.votes > 0, weights, [name] * len(rows))
        return grown, calibrated(forests.freeze(name))
