"""The selectable feature sets: their signals, their features, and the constants of their limits."""

from dataclasses import dataclass

import numpy as np

from sapwood.arrays import Flags, Rows
from sapwood.features import limits, near_miss, observe
from sapwood.features.observed import APART
from sapwood.features.signal import DECLARED, FAMILIES, FITTED, Signal
from sapwood.features.signals import theses
from sapwood.lanes import WIDTH
from sapwood.sensors.pages import Features


@dataclass(frozen=True, slots=True, eq=False)
class FeatureSet:
    """The first `shares` features are the first signals' shares of their limits.

    The first `sharp` of those answer within a reading or two; the rest build up and linger.
    `sizes` are the features that tell a fault's kind and size. `table` has `limits.ROWS`.

    The rest have an entry for each feature: whether it is a ratio and no context, whether it has
    a direction, how far
    healthy noise takes it, what a fault that is the record has, and the two ends of its range.
    """

    name: str
    code: int
    signals: tuple[Signal, ...]
    features: tuple[str, ...]
    shares: int
    sharp: int
    sizes: slice
    table: Rows
    is_ratio: Flags
    is_signed: Flags
    ordinary: Rows
    at_record: Rows
    ranges: tuple[Rows, Rows]

    @property
    def stored_as(self) -> Features:
        return Features(self.name, tuple(each.name for each in self.signals))

    @property
    def has_relations(self) -> bool:
        return near_miss.APART in self.features

    def feature_of(self, signal: int) -> str:
        """The feature in which a signal shows."""
        if signal == APART:
            return near_miss.APART
        if signal < self.shares:
            return self.features[signal]
        return near_miss.NOVELTIES[int(self.table[limits.FAMILY, signal])]


_ONE_WAY = (
    "size_motion", "size_stillness", "size_shape", "size_cycle", "noise", "activity", "flat",
    "spread_5",
)  # fmt: skip


def _scale(feature: str) -> tuple[float, float, float, float]:
    """A feature's `ordinary`, `at_record` and `ranges`."""
    if feature in (near_miss.APART, *near_miss.SIZES):
        return 1.6, np.inf, -5 * (feature not in _ONE_WAY), 5
    if feature in (*near_miss.CONTEXT, *near_miss.RELATED_CONTEXT):
        return 0, np.inf, 0, 10 if feature in ("age", "changes") else 3
    if feature in near_miss.SUMMED:
        return 0, 0.2, 0, 4
    return (
        (0, 0.6, 0, 4)
        if feature in near_miss.COLUMNS
        else (0.7, 0.65, -4 * (feature not in _ONE_WAY), 4)
    )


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
            # The theses' few signals seldom agree, so one must do.
            "near": near_miss.NEAR_LIMIT if is_multiscale else 0.45,
        }
        given = FITTED["shared"] | signal._asdict() | derived
        table[:, lane] = [given[row] for row in limits.ROWS]
    scales = np.array([_scale(feature) for feature in features], np.float32).T
    return FeatureSet(
        name, code, tuple(signals), features, shares, observe.SUDDEN[code], sizes, table,
        np.isin(features, near_miss.CONTEXT + near_miss.RELATED_CONTEXT, invert=True),
        scales[2] < 0, scales[0], scales[1],
        (scales[2], scales[3]),
    )  # fmt: skip


FEATURE_SETS = {
    each.name: each
    for each in (
        _feature_set("multiscale", observe.MULTISCALE, [DECLARED[at] for at in sorted(DECLARED)]),
        _feature_set("wu", observe.WU, theses.signals_of("wu")),
        _feature_set("tillenburg", observe.TILLENBURG, theses.signals_of("tillenburg")),
    )
}
