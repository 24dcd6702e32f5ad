"""A published version of one neighbourhood's forest: the starter, and the trees added to it."""

from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from sapwood import envelope
from sapwood.arrays import Array, Floats, Rows
from sapwood.decision.starter import Starter, open_starter
from sapwood.decision.version_1 import FirstModel
from sapwood.decision.weighing import Candidates, Severities
from sapwood.forests import additive
from sapwood.forests.forest import Forest

FORMAT_VERSION = 2
LOG_ODDS_PER_E = 6.0  # A severity is exp(log-odds past the threshold / this).
MATTERS_WITHIN = 2.5  # log-odds under the threshold; a row that lies further has the severity 0
MOST_DOUBT = 0.5  # log-odds that a streaming detector may take off a row that it finds usual
CONFIRMED = 1.0  # log-odds that verdicts add to a row which is like a confirmed fault
REPEAT_KEENNESS = 2.3  # A repeat of the record reaches about the inverse of this of its limit.
MOST_LOG_ODDS = 60.0
# Verdicts may add LEAST_LIFT log-odds to any near miss, and more as it comes closer to a limit.
LEAST_LIFT, LIFT_PER_SHARE, LIFT_FROM = 1.5, 40.0, 0.55
SHARP_AHEAD = 0.15  # of a limit, by which a sudden signal counts as closer
_FORESTS = ("detector", "shared", "own")
_TYPES = dict.fromkeys(("starter", *_FORESTS), "u1") | {"sensors": "<u8"}


class Depths(NamedTuple):
    """A detector's mean depth for a usual near miss, and for a rare one."""

    usual: float = 1.0
    rare: float = 0.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Model:
    """Immutable and self-contained. Version 0 is the starter alone, which is never published.

    `shared` and `own` are the trees that verdicts evolved, and see the untaught score as one
    more column. `own` has as many trees for each of `sensors`, the sorted hashes of their names.
    Unless it `may_raise`, they only quiet. The shared ones quiet no row whose sudden signals are
    under `quiets_from` of their limits. `about` is only for people.
    """

    id: str
    version: int
    starter: Starter
    detector: Forest | None = None
    depths: Depths = field(default_factory=Depths)
    shared: Forest | None = None
    own: Forest | None = None
    sensors: Array = field(default_factory=lambda: np.zeros(0, np.uint64))
    may_raise: bool = False
    quiets_from: float = 0.0
    about: dict[str, object] = field(default_factory=dict)

    @property
    def features(self) -> str:
        return self.starter.features

    @property
    def columns(self) -> tuple[str, ...]:
        return self.starter.columns

    def untaught(self, rows: Rows, starter_scores: Floats | None = None) -> Floats:
        """The score of near misses before any verdict."""
        score = self.starter.score(rows) if starter_scores is None else starter_scores.copy()
        if self.detector:
            usual, rare = self.depths
            score -= MOST_DOUBT * np.clip(
                (self.detector.mean_depth(rows) - rare) / (usual - rare), 0, 1
            )
        return score

    def taught(
        self, rows: Rows, untaught: Floats, sensors: Array, sharp: Rows | float = np.inf
    ) -> Floats:
        """What verdicts add to that."""
        if not self.shared:
            return np.zeros(len(rows))
        seen = with_score(rows, untaught)
        added = additive.log_odds(self.shared, seen)
        added[(added < 0) & (sharp < self.quiets_from)] = 0
        if self.own:
            owners = np.minimum(self.sensors.searchsorted(sensors), len(self.sensors) - 1)
            owners[self.sensors[owners] != sensors] = -1
            added += additive.log_odds_by_owner(self.own, len(self.sensors), seen, owners)
        return added if self.may_raise else np.minimum(added, 0)

    def weigh(self, candidates: Candidates, rate: float) -> Severities:
        rows, strengths, sharp, is_near, sensors, starter_scores = candidates
        threshold, untaught = self.starter.threshold(rate), self.untaught(rows, starter_scores)
        added = np.minimum(self.taught(rows, untaught, sensors, sharp), most_lift(strengths, sharp))
        matters = is_near & (untaught + np.maximum(added, 0) > threshold - MATTERS_WITHIN)
        if not matters.any():
            return Severities(np.zeros(len(rows)), np.zeros(len(rows)), sharp.astype(float))
        severity, before = (
            np.where(
                matters, np.exp(np.minimum(score - threshold, MOST_LOG_ODDS) / LOG_ODDS_PER_E), 0
            )
            for score in (untaught + added, untaught)
        )
        # The repeat of a confirmed fault is a new one, though it is the record by now.
        keenness = np.where(added > CONFIRMED, REPEAT_KEENNESS, 1) * np.exp(
            -threshold / LOG_ODDS_PER_E
        )
        return Severities(severity, before, np.where(matters, sharp * keenness, sharp))

    def to_bytes(self) -> bytes:
        meta = {
            name: getattr(self, name)
            for name in ("id", "version", "may_raise", "quiets_from", "about")
        }
        parts = {name: getattr(self, name) for name in ("starter", *_FORESTS)}
        arrays = {
            name: np.frombuffer(part.to_bytes() if part else b"", np.uint8)
            for name, part in parts.items()
        }
        meta["depths"], arrays["sensors"] = list(self.depths), self.sensors
        return envelope.pack("model", FORMAT_VERSION, meta, arrays, squeeze=False)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        meta, arrays = envelope.unpack(data, "model", FORMAT_VERSION, _TYPES)
        with envelope.reading("model"):
            detector, shared, own = (
                Forest.from_bytes(arrays[name].tobytes()) if arrays[name].size else None
                for name in _FORESTS
            )
            model = cls(
                id=str(meta["id"]), version=int(meta["version"]),
                starter=open_starter(arrays["starter"].tobytes()), detector=detector,
                depths=Depths(*map(float, meta["depths"])), shared=shared, own=own,
                sensors=arrays["sensors"], may_raise=bool(meta["may_raise"]),
                quiets_from=float(meta.get("quiets_from", 0)), about=dict(meta["about"]),
            )  # fmt: skip
            envelope.require(model._fits(), "model", "its parts do not fit")
            return model

    def _fits(self) -> bool:
        width, owners = len(self.columns), self.sensors
        widths = (self.detector, width), (self.shared, width + 1), (self.own, width + 1)
        if self.own and self.own.has_hyperplanes:
            return False
        if self.own and not (
            owners.ndim == 1 and len(owners) and len(self.own.roots) % len(owners) == 0
        ):
            return False
        return self.depths.usual > self.depths.rare and all(
            forest.columns == wanted for forest, wanted in widths if forest
        )


AnyModel = Model | FirstModel


def most_lift(strengths: Rows, sharp: Rows) -> Floats:
    """What verdicts may add to a row. One that is far from every limit never becomes an alert."""
    return LEAST_LIFT + LIFT_PER_SHARE * np.maximum(
        np.maximum(strengths, sharp + SHARP_AHEAD) - LIFT_FROM, 0
    )


def with_score(rows: Rows, untaught: Floats) -> Rows:
    return np.concatenate([rows, untaught[:, None]], axis=1, dtype=np.float32)


def open_model(data: bytes) -> AnyModel:
    """Raises FormatError for bytes that are damaged or from a newer release."""
    return (FirstModel if envelope.version_of(data) == 1 else Model).from_bytes(data)
