"""The selectable feature sets: their signals, their features, and the constants of their limits."""

from dataclasses import dataclass

import numpy as np

from sapwood.arrays import Rows
from sapwood.constants import CONSTANTS
from sapwood.features import limits, near_miss, observe
from sapwood.features.observed import APART
from sapwood.features.signal import DECLARED, FAMILIES, FITTED, Signal
from sapwood.features.signals import theses
from sapwood.lanes import WIDTH
from sapwood.sensors.pages import Features


@dataclass(frozen=True, slots=True, eq=False)
class FeatureSet:
    """The first `shares` features are the first signals' shares of their limits.

    `sizes` are the features that tell a fault's kind and size. `table` has `limits.ROWS`.
    """

    name: str
    code: int
    signals: tuple[Signal, ...]
    features: tuple[str, ...]
    shares: int
    sizes: slice
    table: Rows

    @property
    def stored_as(self) -> Features:
        return Features(self.name, tuple(each.name for each in self.signals))

    @property
    def has_relations(self) -> bool:
        return near_miss.APART in self.features

    @property
    def has_shapes(self) -> bool:
        return self.code == observe.MULTISCALE

    @property
    def signal_names(self) -> dict[int, str]:
        return {APART: "apart"} | {lane: each.name for lane, each in enumerate(self.signals)}

    def feature_of(self, signal: int) -> str:
        """The feature in which a signal shows."""
        if signal == APART:
            return near_miss.APART
        if signal < self.shares:
            return self.features[signal]
        if self.signals[signal].name in self.features:
            return self.signals[signal].name
        return near_miss.NOVELTIES[int(self.table[limits.FAMILY, signal])]


def _feature_set(name: str, code: int, signals: list[Signal]) -> FeatureSet:
    features, is_multiscale = tuple(FITTED[name]), code == observe.MULTISCALE
    shares, sizes = len(features), slice(0, len(features))
    if is_multiscale:
        features += (near_miss.APART, *near_miss.COLUMNS)
        sizes = slice(shares, shares + 1 + len(near_miss.SIZES))
    table = np.ones((len(limits.ROWS), WIDTH), np.float32)
    for lane, signal in enumerate(signals):
        derived = {
            "gross": 7 if lane < 2 else np.inf,
            "family": FAMILIES.index(signal.family),
            "hold": signal.hold + signal.span,
            "is_column": lane < shares,
            "near": CONSTANTS.near_limit if is_multiscale else CONSTANTS.near_limit_of_theses,
        }
        given = FITTED["shared"] | signal._asdict() | derived
        table[:, lane] = [given[row] for row in limits.ROWS]
    return FeatureSet(name, code, tuple(signals), features, shares, sizes, table)


FEATURE_SETS = {
    each.name: each
    for each in (
        _feature_set("multiscale", observe.MULTISCALE, [DECLARED[at] for at in sorted(DECLARED)]),
        _feature_set("wu", observe.WU, theses.signals_of("wu")),
        _feature_set("tillenburg", observe.TILLENBURG, theses.signals_of("tillenburg")),
    )
}
