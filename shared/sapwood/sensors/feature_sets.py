"""The selectable feature sets: their names, and the constants of their limits."""

from dataclasses import dataclass

import numpy as np

from sapwood.arrays import Floats
from sapwood.sensors import observe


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


# Fitted by benchmarks/fit_limits.py, which says what each is.
SHARED = (1.32, 1.07, 5.8, 940.0, 64.0)


def limit_table(rows: list[tuple[float, float, float]], shared: tuple[float, ...]) -> Floats:
    """Lay out each feature's (span, heavy reach, own reach) beside the constants they share."""
    margin, record_youth, heavy_youth, own_tail, own_youth = shared
    return np.array(
        [
            (span, margin, record_youth, heavy, heavy_youth, own, own_tail, own_youth)
            for span, heavy, own in rows
        ]
    )


def _feature_set(name: str, code: int, sharp: int, **rows: tuple[float, float, float]) -> FeatureSet:
    return FeatureSet(name, code, tuple(rows), sharp, limit_table(list(rows.values()), SHARED))


FEATURE_SETS = {
    each.name: each
    for each in (
        _feature_set(
            "multiscale", observe.MULTISCALE, 4,
            value=(1, 50.5, 3.4),
            step=(1, 42.8, 3.4),
            off_rhythm=(1, 52.8, 3.4),
            shift=(2, 16.9, 3.4),
            off_rhythm_short=(4, 21.9, 3.4),
            off_rhythm_long=(24, 9.3, 7.7),
            trend=(16, 5.5, 7.7),
            mean=(64, 5.8, 7.7),
            balance=(64, 4.1, 7.7),
            noise=(48, 5.7, 7.7),
            activity=(24, 15.4, 7.7),
            flat=(1, 60, 25.8),
        ),
        _feature_set(
            "wu", observe.WU, 2,
            curvature=(1, 40, 4.5), slope=(1, 40, 4.5), mean_5=(5, 20, 4.5), spread_5=(5, 40, 6),
        ),
        _feature_set(
            "tillenburg", observe.TILLENBURG, 2,
            value=(1, 46, 4.5), slope=(1, 40, 4.5), mean_5=(5, 20, 4.5), spread_5=(5, 40, 6),
        ),
    )
}  # fmt: skip
