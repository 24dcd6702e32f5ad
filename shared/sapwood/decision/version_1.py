"""The detector of release 0.1, for models that are pinned, imported or not yet replaced.

Frozen. The strongest feature decides, and a forest scales it a little. Where the verdicts that the
model carries reach a reading, their majority decides.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from sapwood import envelope, version_1
from sapwood.arrays import Array, Floats, Rows
from sapwood.decision.detector import Scores, Senders, largest_share
from sapwood.decision.reach import Reach
from sapwood.decision.starter import RATES
from sapwood.forests.forest import Forest

THRESHOLDS = (2.0, 1.4, 1.0, 0.8, 0.65, 0.5, 0.4)  # for RATES
SWAY = 0.3  # A forest multiplies a reading's strength by exp(SWAY * (rarity - 1)).
RARITY_RANGE = (-1.0, 1.5)  # 0 is the sample's median depth, and 1 that of a usual near miss.
ENOUGH = 0.7  # votes
_EXAMPLES = {"rows": "<f4", "low": "<f4", "high": "<f4", "votes": "<f4", "sensors": "<u8"}


@dataclass(kw_only=True, eq=False)
class FirstModel:
    """A `Detector`. `calibration` is the median depth, and how much shallower near misses are."""

    id: str
    version: int
    features: str
    columns: tuple[str, ...]
    forest: Forest
    calibration: tuple[float, float]
    examples: dict[str, Array]
    about: dict[str, object]

    @cached_property
    def reach(self) -> Reach:
        return Reach.of(**self.examples, shares=len(self.columns))

    def factor(self, rows: Rows) -> Floats:
        median, unit = self.calibration
        rarity = (median - self.forest.mean_depth(rows)) / unit
        return np.exp(SWAY * (np.clip(rarity, *RARITY_RANGE) - 1))

    def score(self, rows: Rows, senders: Senders, rate: float) -> Scores:
        threshold = math.exp(np.interp(math.log(rate), np.log(RATES), np.log(THRESHOLDS)))
        real, not_real, _, covering, _ = self.reach.tally(rows, senders)
        return Scores(
            largest_share(rows) * self.factor(rows) / threshold,
            np.where(not_real - real >= ENOUGH, 0.5, np.inf),
            np.where(real - not_real >= ENOUGH, 1.01, 0),
            covering > 0,
        )

    def to_bytes(self) -> bytes:
        names = ("id", "version", "features", "calibration", "about")
        arrays = self.examples | {"forest": np.frombuffer(self.forest.to_bytes(), np.uint8)}
        return envelope.pack(
            "model", 1, {name: getattr(self, name) for name in names}, arrays, False
        )

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        meta, arrays = envelope.unpack(data, "model", 1, _EXAMPLES | {"forest": "u1"})
        with envelope.reading("model"):
            median, unit = map(float, meta["calibration"])
            model = cls(
                id=str(meta["id"]), version=int(meta["version"]), features=str(meta["features"]),
                columns=version_1.FEATURES[meta["features"]], about=dict(meta["about"]),
                forest=Forest.from_bytes(arrays.pop("forest").tobytes()), examples=arrays,
                calibration=(median, unit),
            )  # fmt: skip
            fits = model.reach.fits(len(model.columns)) and model.forest.columns == len(
                model.columns
            )
            envelope.require(fits and unit > 0, "model", "its parts do not fit")
            return model
