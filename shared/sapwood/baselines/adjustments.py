"""What verdicts have added to a baseline, and the gauges that follow."""

import math
from collections.abc import Sequence

import msgspec
import numpy as np

from sapwood.arrays import Array
from sapwood.baselines.signals import FROZEN, HIGHEST, LEVEL, LOWEST, MOST_ALLOWANCES, ROWS


class Allowance(msgspec.Struct, frozen=True):
    """How far a sensor may be above and below each prediction, and for how many `rows`, or 0 for
    any. If it was held at a level, as in a curtailment, that counts only between the `levels`."""

    sensor: str
    distances: tuple[float, float, float, float]
    rows: int = 0
    levels: tuple[float, float] | None = None

    def row(self) -> list[float]:
        return [*self.distances, *(self.levels or (-math.inf, math.inf)), self.rows or math.inf]


class Adjustment(msgspec.Struct, frozen=True):
    """What a verdict on the stretch from `start` to `end` taught.

    "Real" gives `limits`, each a sensor, a signal, a side and the most that its limit may be.
    "Not real" gives `allowances`, or if it `is_mode` has added the stretch to the healthy rows.
    """

    target: str
    is_real: bool
    start: int
    end: int
    limits: list[tuple[str, int, int, float]] = []
    allowances: list[Allowance] = []
    is_mode: bool = False


def _joined(a: Array, b: Array) -> Array:
    both = np.maximum(a, b)
    both[LOWEST] = min(a[LOWEST], b[LOWEST])
    return np.asarray(both)


def _fitting(rows: list[Array]) -> list[Array]:
    """As many as a gauge holds. One that another covers goes, and then the two most alike merge."""
    while True:
        pairs = [(a, b) for a in range(len(rows)) for b in range(len(rows)) if a != b]
        covered = [(a, b) for a, b in pairs if np.array_equal(_joined(rows[a], rows[b]), rows[a])]
        if not covered and len(rows) <= MOST_ALLOWANCES:
            return rows
        a, b = (covered or [min(pairs, key=lambda pair: _unlikeness(*(rows[at] for at in pair)))])[
            0
        ]
        rows[a] = _joined(rows[a], rows[b])
        del rows[b]


def _unlikeness(a: Array, b: Array) -> tuple[int, float]:
    """One for any level or length must not lend that to another."""
    ratios = np.log(
        np.abs(a[[HIGHEST, ROWS]]).clip(1e-9, 1e30) / np.abs(b[[HIGHEST, ROWS]]).clip(1e-9, 1e30)
    )
    return int((np.isinf(a) != np.isinf(b)).sum() + ((a > 0) != (b > 0)).sum()), np.abs(
        ratios
    ).sum()


def adjusted(fitted: Array, sensors: list[str], adjustments: Sequence[Adjustment]) -> Array:
    """A "real" outranks a "not real"."""
    gauges, places = fitted.copy(), {name: at for at, name in enumerate(sensors)}
    places = {name: at for name, at in places.items() if not gauges["is_input"][at]}
    allowed: dict[int, list[Array]] = {}
    for each in (each for adjustment in adjustments for each in adjustment.allowances):
        if each.sensor in places:
            own = allowed.get(places[each.sensor], [])
            allowed[places[each.sensor]] = _fitting([*own, np.array(each.row())])
    for at, rows in allowed.items():
        gauges["allowances"][at, : len(rows)] = rows
    for sensor, signal, side, most in (each for one in adjustments for each in one.limits):
        if sensor in places:
            gauge, which = gauges[places[sensor]], (signal, side)
            if signal < FROZEN:
                distances = gauge["allowances"][:, 2 * (signal // LEVEL) + side]
                distances[:] = np.minimum(distances, max(most - gauge["limits"][which], 0))
            gauge["limits"][which] = min(gauge["limits"][which], max(most, gauge["reached"][which]))
    return gauges
