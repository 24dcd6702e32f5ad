"""The selectable feature sets: their names, and the constants of their limits."""

from dataclasses import dataclass

import numpy as np

from sapwood.arrays import Floats
from sapwood.features import observe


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
SHARED = (1.32, 0.98, 5.17, 745.0, 61.1)


def limit_table(rows: list[tuple[float, float, float]], shared: tuple[float, ...]) -> Floats:
    """Lay out each feature's (span, heavy reach, own reach) beside the constants they share."""
    margin, record_youth, heavy_youth, own_tail, own_youth = shared
    return np.array(
        [
            (span, margin, record_youth, heavy, heavy_youth, own, own_tail, own_youth)
            for span, heavy, own in rows
        ]
    )


def _feature_set(
    name: str, code: int, sharp: int, **rows: tuple[float, float, float]
) -> FeatureSet:
    return FeatureSet(name, code, tuple(rows), sharp, limit_table(list(rows.values()), SHARED))


FEATURE_SETS = {
    each.name: each
    for each in (
        _feature_set(
            "multiscale", observe.MULTISCALE, 4,
            value=(1, 48.4, 4.79),
            step=(1, 44.7, 4.79),
            off_rhythm=(1, 56.3, 4.79),
            shift=(2, 17.2, 4.79),
            off_rhythm_short=(4, 22, 4.79),
            off_rhythm_long=(24, 9.77, 9.55),
            trend=(16, 5.07, 9.55),
            mean=(64, 6.12, 9.55),
            balance=(64, 4.25, 9.55),
            noise=(48, 5.77, 9.55),
            activity=(24, 15.1, 9.55),
            flat=(1, 46, 25.4),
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
