"""A published version for one neighbourhood: its forest, calibration and labelled examples."""

import math
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from sapwood import envelope, version_1
from sapwood.arrays import Floats, Rows
from sapwood.decision.examples import EXAMPLE_TYPES, Examples
from sapwood.forests.forest import Forest

FORMAT_VERSION = 1

# A forest multiplies a reading's strength by exp(SWAY * (rarity - 1)). Rarity is 0 at the
# sample's median depth, and 1 at the depth of a healthy sensor's usual near miss.
SWAY = 0.3
RARITY_RANGE = (-1.0, 1.5)
LARGEST_FACTOR = math.exp(SWAY * (RARITY_RANGE[1] - 1))


@dataclass(frozen=True, eq=False, kw_only=True)
class Model:
    """Immutable and self-contained. Version 0 is the starter forest, which is never published.

    `columns` names the features of its rows, which are picked from today's by name.
    `calibration` is the sample's median depth, and how much shallower near misses are.
    `about` says why and when the version was made, and is only for people.
    """

    id: str
    version: int
    features: str
    columns: tuple[str, ...]
    forest: Forest
    calibration: tuple[float, float]
    examples: Examples
    about: dict[str, object] = field(default_factory=dict)

    def factor(self, rows: Rows) -> Floats:
        """What the forest multiplies each row's strength by."""
        median, unit = self.calibration
        rarity = (median - self.forest.mean_depth(rows)) / unit
        return np.exp(SWAY * (np.clip(rarity, *RARITY_RANGE) - 1))

    def to_bytes(self) -> bytes:
        meta = {
            name: getattr(self, name)
            for name in ("id", "version", "features", "columns", "calibration", "about")
        }
        arrays = {name: getattr(self.examples, name) for name in EXAMPLE_TYPES}
        arrays["forest"] = np.frombuffer(self.forest.to_bytes(), np.uint8)
        return envelope.pack("model", FORMAT_VERSION, meta, arrays, squeeze=False)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """Raises FormatError for bytes that are damaged or from a newer release."""
        meta, arrays = envelope.unpack(
            data, "model", FORMAT_VERSION, EXAMPLE_TYPES | {"forest": "u1"}
        )
        with envelope.reading("model"):
            forest = Forest.from_bytes(arrays.pop("forest").tobytes())
            examples = Examples(**arrays)
            median, unit = map(float, meta["calibration"])
            columns = tuple(map(str, meta.get("columns") or version_1.FEATURES[meta["features"]]))
            fits = examples.fit(len(columns)) and forest.columns == len(columns) and unit > 0
            envelope.require(fits, "model", "its parts do not fit")
            return cls(
                id=str(meta["id"]),
                version=int(meta["version"]),
                features=str(meta["features"]),
                columns=columns,
                forest=forest,
                calibration=(median, unit),
                examples=examples,
                about=dict(meta["about"]),
            )
