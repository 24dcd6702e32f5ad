"""The detector of release 0.2, for models that are pinned, imported or not yet replaced.

Frozen. It carries its own starter. The trees that verdicts evolved add log-odds to that: the
`shared` ones for every sensor, and an equal run of the `own` ones for each of `sensors`.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from sapwood import envelope
from sapwood.arrays import Array, Floats, Rows
from sapwood.decision.detector import Scores, Senders, as_score, largest_share
from sapwood.decision.starter import Starter, open_starter
from sapwood.forests import additive
from sapwood.forests.forest import Forest

MOST_DOUBT = 0.5  # log-odds that a streaming detector takes off a row that it finds usual
# Verdicts add up to LEAST_LIFT log-odds to any near miss, and more as it comes closer to a limit.
LEAST_LIFT, LIFT_PER_SHARE, LIFT_FROM, SUDDEN_AHEAD = 1.5, 40.0, 0.55, 0.15
# A few features have changed since its trees were fitted, and they lower a score less far than they
# did. With this factor, simulated dips that were answered alert about as often as under 0.2.
LOWERING = 1.5
_FORESTS = ("detector", "shared", "own")
_TYPES = dict.fromkeys(("starter", *_FORESTS), "u1") | {"sensors": "<u8"}


@dataclass(kw_only=True, eq=False)
class SecondModel:
    """A `Detector`. `stored` is its header and arrays as they were read."""

    id: str
    version: int
    features: str
    columns: tuple[str, ...]
    about: dict[str, object]
    starter: Starter
    forests: dict[str, Forest]
    numbers: tuple[float, ...]  # a usual depth and a rare one, `quiets_from`, and `may_raise`
    stored: tuple[dict[str, Any], dict[str, Array]]

    def before_feedback(self, rows: Rows) -> Floats:
        (usual, rare, *_), detector = self.numbers, self.forests.get("detector")
        doubt = (
            np.clip((detector.mean_depth(rows) - rare) / (usual - rare), 0, 1) if detector else 0
        )
        return self.starter.score(rows) - MOST_DOUBT * doubt

    def added(self, rows: Rows, before: Floats, sensors: Array, sudden: Rows | float) -> Floats:
        (*_, quiets_from, may_raise), known = self.numbers, self.stored[1]["sensors"]
        seen, added = np.column_stack([rows, before]).astype(np.float32), np.zeros(len(rows))
        if shared := self.forests.get("shared"):
            added = additive.log_odds(shared, seen)
            added[(added < 0) & (sudden < quiets_from)] = 0
        if own := self.forests.get("own"):
            at = np.minimum(known.searchsorted(sensors), len(known) - 1)
            owners = np.where(known[at] == sensors, at, -1)
            added += additive.log_odds_by_owner(own, len(known), seen, owners)
        return added if may_raise else np.minimum(added, 0)

    def score(self, rows: Rows, senders: Senders, rate: float) -> Scores:
        sudden = largest_share(rows[:, : 4 if self.features == "multiscale" else 2])
        nearness = np.maximum(largest_share(rows[:, :12]), sudden + SUDDEN_AHEAD)
        before, threshold = self.before_feedback(rows), self.starter.threshold(rate)
        most = LEAST_LIFT + LIFT_PER_SHARE * np.maximum(nearness - LIFT_FROM, 0)
        added = np.minimum(self.added(rows, before, senders.hashes, sudden), most)
        after = as_score(before + np.minimum(added, LOWERING * added) - threshold)
        at_most = np.where(is_lowered := added < -MOST_DOUBT, after, np.inf)
        is_covered = is_lowered | (sudden < LIFT_FROM)
        return Scores(as_score(before - threshold), at_most, after * (added > 0), is_covered)

    def to_bytes(self) -> bytes:
        meta = self.stored[0] | {"id": self.id, "version": self.version, "about": self.about}
        return envelope.pack("model", 2, meta, self.stored[1], squeeze=False)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        meta, arrays = envelope.unpack(data, "model", 2, _TYPES)
        with envelope.reading("model"):
            starter, (usual, rare) = open_starter(arrays["starter"].tobytes()), meta["depths"]
            forests = {
                name: Forest.from_bytes(arrays[name].tobytes())
                for name in _FORESTS
                if arrays[name].size
            }
            own, owners = forests.get("own"), arrays["sensors"]
            fits = (
                float(usual) > float(rare),
                all(
                    each.columns == len(starter.columns) + (name != "detector")
                    for name, each in forests.items()
                ),
                not own or (owners.ndim == 1 and len(owners) and not len(own.roots) % len(owners)),
                not (own and own.has_hyperplanes),
            )
            envelope.require(all(fits), "model", "its parts do not fit")
            numbers = usual, rare, meta.get("quiets_from", 0), meta["may_raise"]
            return cls(
                id=str(meta["id"]), version=int(meta["version"]), features=starter.features,
                columns=starter.columns, about=dict(meta["about"]), starter=starter,
                forests=forests, numbers=tuple(map(float, numbers)), stored=(meta, arrays),
            )  # fmt: skip
