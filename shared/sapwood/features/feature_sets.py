"""The selectable feature sets: their names, and the constants of their limits."""

import tomllib
from dataclasses import dataclass
from importlib.resources import files

import numpy as np

from sapwood.arrays import Floats
from sapwood.features import limits, observe
from sapwood.sensors.pages import Features


@dataclass(frozen=True, slots=True, eq=False)
class FeatureSet:
    """`table` has a row per feature and the columns of `limits`.

    The first `sharp` features answer within a reading or two; the rest build up and linger.
    """

    name: str
    code: int
    features: tuple[str, ...]
    sharp: int
    table: Floats

    @property
    def stored_as(self) -> Features:
        return Features(self.name, self.features)


_FITTED = tomllib.loads(files("sapwood.features").joinpath("fitted_limits.toml").read_text())


def _feature_set(name: str, code: int, sharp: int) -> FeatureSet:
    rows = [_FITTED["shared"] | own for own in _FITTED[name].values()]
    table = np.array([[row[column] for column in limits.COLUMNS] for row in rows], float)
    return FeatureSet(name, code, tuple(_FITTED[name]), sharp, table)


FEATURE_SETS = {
    each.name: each
    for each in (
        _feature_set("multiscale", observe.MULTISCALE, sharp=4),
        _feature_set("wu", observe.WU, sharp=2),
        _feature_set("tillenburg", observe.TILLENBURG, sharp=2),
    )
}
