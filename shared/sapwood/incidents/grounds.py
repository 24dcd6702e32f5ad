"""The evidence that decided each of a batch's readings, and what was expected by it."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from sapwood.arrays import Array, Flags, Floats
from sapwood.decision import policy
from sapwood.features.observed import APART
from sapwood.messages.alert import Excursion

BY_HABIT, BY_RANGE, BY_RECORD, BY_PARTNERS, BY_SIGNAL = range(5)
Range = tuple[float, float]


class Grounds(NamedTuple):
    """Plain values, since reading an array's record costs more than the words made of it."""

    evidence: int = BY_SIGNAL
    is_by_earlier_limits: bool = False
    is_confirmed: bool = False  # Operators have called its like real.
    expected: Range | None = None
    excursion: Excursion | None = None


def grounds_of(details: Array, decided: Array) -> Iterator[Grounds]:
    by = np.where(decided["score"] > 1, decided["decided_by"], policy.DETECTOR)
    is_own, is_by_precedent = decided["uses_precedent"] == 0, by == policy.PRECEDENT
    is_plain, has_crept = is_own & (by == policy.PLAIN), is_own & (details["settled_reach"] != 0)
    is_record = is_own & (details["record"] != 0)
    is_record &= (
        (by == policy.RECORD) | (decided["strength"] <= 1) | has_crept
        | (details["record_step"] != 0)
    )  # fmt: skip
    evidence = np.select(
        [details["habit"] > 1, is_plain, is_record, details["driver"] == APART],
        [BY_HABIT, BY_RANGE, BY_RECORD, BY_PARTNERS],
        BY_SIGNAL,
    )
    is_confirmed = (by == policy.VERDICTS) | (is_by_precedent & (decided["answer"] == policy.REAL))
    with np.errstate(invalid="ignore", over="ignore"):  # A level may be infinite.
        expected = _expected(details, is_plain, has_crept)
        excursions = _excursions(details["level"] - details["home"])
    return map(
        Grounds, evidence.tolist(), (is_by_precedent & (decided["answer"] == 0)).tolist(),
        is_confirmed.tolist(), expected, excursions,
    )  # fmt: skip


def _expected(details: Array, is_plain: Flags, has_crept: Flags) -> Iterator[Range | None]:
    value, low, high = details["value"], details["low"], details["high"]
    edge, predicted = details["origin"] + details["record_before"], value - details["observed"]
    seam = np.where(details["turn"] != 0, value - details["level"], 0.0)
    cases = [
        is_plain,
        has_crept & (details["is_meter"] == 0),
        (details["driver"] == APART) & (details["is_near"] > 0),
        np.isfinite(low) & np.isfinite(high) & (low <= high),
    ]
    ranges: list[Any] = [
        [details["lowest"], details["highest"]],
        np.sort([edge, edge - 2 * details["settled_reach"]], axis=0),
        [predicted - details["spread"], predicted + details["spread"]],
        [low + seam, high + seam],
    ]
    found = zip(*np.select(cases, ranges).tolist(), np.any(cases, axis=0).tolist(), strict=True)
    return ((least, most) if is_known else None for least, most, is_known in found)


def _excursions(distances: Floats) -> Iterator[Excursion | None]:
    sides = np.maximum([-distances, distances], 0.0).tolist()
    return (
        Excursion(below, above) if is_known else None
        for below, above, is_known in zip(*sides, np.isfinite(distances).tolist(), strict=True)
    )
