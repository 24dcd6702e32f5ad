"""The detector that evolvers publish: a forest, and what verdicts have added to it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from sapwood import envelope
from sapwood.arrays import Floats, Rows
from sapwood.constants import CONSTANTS
from sapwood.decision import reach
from sapwood.decision.detector import Scores, Senders, as_score
from sapwood.decision.isolation import Isolation
from sapwood.decision.reach import Reach
from sapwood.decision.starter import Starter, open_starter
from sapwood.forests.additive import log_odds
from sapwood.forests.forest import Forest

FORMAT_VERSION = 3
_PARTS: dict[str, Callable[[bytes], Any]] = {
    "starter": open_starter,
    "isolation": Isolation.from_bytes,
    "evolved": Isolation.from_bytes,
    "verdict_forest": Forest.from_bytes,
}


@dataclass(kw_only=True, eq=False)
class Model:
    """Immutable once published, and self-contained. Version 0 is the starter alone, which is never
    published."""

    id: str  # its neighbourhood
    version: int
    features: str  # the name of its feature set
    columns: tuple[str, ...]  # the features that it reads, in order
    starter: Starter | None = None  # One of these two gives the score before feedback.
    isolation: Isolation | None = None
    evolved: Isolation | None = None  # `isolation`, after a thesis's evolution on the verdicts
    verdict_forest: Forest | None = None  # adds log-odds; its last column is the log-odds so far
    reach: Reach | None = None
    about: dict[str, object] = field(default_factory=dict)  # for people
    old_format: int = 0  # that it was converted from, until an evolver publishes it

    @classmethod
    def of(cls, starter: Starter, id: str = "starter", version: int = 0) -> Self:
        return cls(
            id=id, version=version, features=starter.features, columns=starter.columns,
            starter=starter,
        )  # fmt: skip

    def log_odds(self, rows: Rows, rate: float) -> Floats:
        """Past the threshold, before feedback."""
        forest = self.starter or self.isolation
        assert forest
        return forest.log_odds(rows, rate)

    def score(self, rows: Rows, senders: Senders, rate: float) -> Scores:
        before = self.log_odds(rows, rate)
        if not self.reach:
            return Scores(as_score(before))
        real, not_real, own, covering, longest = self.reach.tally(rows, senders)
        after = start_of(self.evolved.log_odds(rows, rate) if self.evolved else before)
        if self.verdict_forest and (real.any() or not_real.any()):
            after += log_odds(self.verdict_forest, np.column_stack([rows, before]).astype("f4"))
        after = as_score(after + CONSTANTS.own_log_odds * np.clip(own, -1, 1))
        at_most, at_least = np.where(not_real, after, np.inf), np.where(real > covering, after, 0)
        return Scores(
            as_score(before),
            at_most,
            at_least,
            covering > 0,
            np.where(longest < np.inf, longest, 0),
        )

    def to_bytes(self) -> bytes:
        names = ("id", "version", "features", "columns", "about", "old_format")
        meta = {name: getattr(self, name) for name in names}
        arrays = {
            name: np.frombuffer(part.to_bytes() if (part := getattr(self, name)) else b"", "u1")
            for name in _PARTS
        }
        arrays |= self.reach._asdict() if self.reach else dict.fromkeys(reach.TYPES, np.zeros(0))
        return envelope.pack("model", FORMAT_VERSION, meta, arrays, squeeze=False)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        types = dict.fromkeys(_PARTS, "u1") | reach.TYPES
        meta, arrays = envelope.unpack(data, "model", FORMAT_VERSION, types)
        with envelope.reading("model"):
            parts = {
                name: read(arrays[name].tobytes())
                for name, read in _PARTS.items()
                if arrays[name].size
            }
            model = cls(
                id=str(meta["id"]),
                version=int(meta["version"]),
                features=str(meta["features"]),
                columns=tuple(map(str, meta["columns"])),
                about=dict(meta["about"]),
                old_format=int(meta.get("old_format", 0)),
                **parts,
                reach=Reach._make(map(arrays.get, reach.TYPES)).padded()
                if arrays["votes"].size
                else None,
            )
            width = len(model.columns)
            fits = (
                model.starter.columns == model.columns if model.starter else model.isolation,
                all(
                    each.forest.columns <= width
                    for each in (model.isolation, model.evolved)
                    if each
                ),
                not model.verdict_forest or model.verdict_forest.columns == width + 1,
                not model.reach or model.reach.fits(width),
            )
            envelope.require(all(fits), "model", "its parts do not fit")
            return model


def start_of(log_odds: Floats) -> Floats:
    """What verdicts add to. However sure a forest is, a few verdicts can then outweigh it."""
    return np.clip(log_odds, CONSTANTS.lowest_start, CONSTANTS.highest_start)
