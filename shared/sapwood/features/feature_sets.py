"""The selectable feature sets: their signals, their features, and the constants of their limits."""

import tomllib
from dataclasses import dataclass
from importlib.resources import files
from typing import NamedTuple

import numpy as np

from sapwood.arrays import Flags, Rows
from sapwood.features import limits, near_miss, observe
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
    signals: tuple[str, ...]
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
        return Features(self.name, self.signals)

    @property
    def has_relations(self) -> bool:
        return near_miss.APART in self.features

    def feature_of(self, signal: int) -> str:
        """The feature in which a signal shows."""
        if signal == observe.APART:
            return near_miss.APART
        if signal < self.shares:
            return self.features[signal]
        return near_miss.NOVELTIES[int(self.table[limits.FAMILY, signal])]


class _Unfitted(NamedTuple):
    """A signal whose limit is like that of a fitted one of its span."""

    span: int
    heavy_reach: float
    two_sided: bool = False
    own_reach: float = 9.55


_FITTED = tomllib.loads(files("sapwood.features").joinpath("fitted_limits.toml").read_text())
_UNFITTED = {
    "error": _Unfitted(1, 45, True, 4.79),
    "off_week": _Unfitted(1, 56, True, 4.79),
    "surprise": _Unfitted(1, 45, True, 4.79),
    "errors": _Unfitted(8, 25),
    "burst": _Unfitted(8, 25),
    "lull": _Unfitted(8, 8),
    "calm": _Unfitted(48, 6),
    "shape": _Unfitted(4, 30, own_reach=4.79),
    "shapes": _Unfitted(12, 15),
    "overdue": _Unfitted(1, 5, own_reach=4.79),
    "off_cycle": _Unfitted(6, 20, own_reach=4.79),
    "misfit": _Unfitted(24, 12),
}
_FAMILIES = {
    "level": ("value", "off_rhythm", "off_week"),
    "jump": ("step", "error", "surprise"),
    "shift": ("shift", "off_rhythm_short"),
    "drift": ("off_rhythm_long", "trend", "mean", "balance"),
    "motion": ("noise", "activity", "errors", "burst", "misfit"),
    "stillness": ("flat", "lull", "calm"),
    "shape": ("shape", "shapes"),
    "cycle": ("overdue", "off_cycle"),
}
_FAMILY_OF = {
    signal: near_miss.FAMILIES.index(family) for family, own in _FAMILIES.items() for signal in own
}
_ONE_WAY = (
    "size_motion", "size_stillness", "size_shape", "size_cycle", "noise", "activity", "flat",
    "spread_5",
)  # fmt: skip
# Any spike moves these too, and is better told by its value or its step.
_ECHOES = ("error", "surprise", "errors", "burst", "shape", "shapes", "off_cycle", "misfit")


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


def _feature_set(name: str, code: int) -> FeatureSet:
    signals, features = dict(_FITTED[name]), tuple(_FITTED[name])
    shares, sizes = len(features), slice(0, len(features))
    if code == observe.MULTISCALE:
        signals |= {signal: limit._asdict() for signal, limit in _UNFITTED.items()}
        features, sizes = (
            (*features, near_miss.APART, *near_miss.COLUMNS),
            slice(shares, shares + 1 + len(near_miss.SIZES)),
        )
    table = np.ones((len(limits.ROWS), WIDTH), np.float32)
    for at, (signal, own) in enumerate(signals.items()):
        usual = {
            "gross": 7 if at < 2 else np.inf,
            "two_sided": True,
            "family": _FAMILY_OF.get(signal, 0),
            "plainness": 0.25 if signal in _ECHOES else 1 if at < shares else 0.8,
            "hold": 600
            if signal == "overdue"
            else 24 + own["span"],  # It takes cycles to build up.
            "is_column": at < shares,
            # The theses' few signals seldom agree, so one must do.
            "near": near_miss.NEAR_LIMIT if code == observe.MULTISCALE else 0.45,
        }
        given = _FITTED["shared"] | usual | own
        table[:, at] = [given[row] for row in limits.ROWS]
    scales = np.array([_scale(feature) for feature in features], np.float32).T
    return FeatureSet(
        name, code, tuple(signals), features, shares, observe.SHARP[code], sizes, table,
        np.isin(features, near_miss.CONTEXT + near_miss.RELATED_CONTEXT, invert=True),
        scales[2] < 0, scales[0], scales[1],
        (scales[2], scales[3]),
    )  # fmt: skip


FEATURE_SETS = {
    each.name: each
    for each in (
        _feature_set("multiscale", observe.MULTISCALE),
        _feature_set("wu", observe.WU),
        _feature_set("tillenburg", observe.TILLENBURG),
    )
}
