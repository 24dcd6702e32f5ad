"""Numbers that a logger writes where it has no reading."""

from collections.abc import Collection

import numpy as np

from sapwood.arrays import Flags, Floats

FAR = 3  # times the range of the other values


def is_marker(values: Floats, markers: Collection[float]) -> Flags:
    """A marker that has passed through a float32 is still one."""
    exact = np.array(list(markers), float)
    with np.errstate(over="ignore"):
        return np.isin(values, np.append(exact, exact.astype(np.float32)))


def suspected(values: Floats) -> list[float]:
    """Values that keep recurring exactly, far from all the others. 0 is a machine at rest."""
    found = []
    for extreme in {float(values.min()), float(values.max())} - {0.0} if len(values) else ():
        if 3 <= np.count_nonzero(is_same := values == extreme) < len(values):
            others = values[~is_same]
            low, high = np.quantile(others, [0.02, 0.98])
            is_gauge = len(np.unique(others[:5000])) > 8  # and no state or set point
            if is_gauge and np.abs(others - extreme).min() > FAR * (high - low):
                found.append(extreme)
    return found


def advice(marker: float) -> str:
    return f"If {marker:.12g} stands for no reading, give --missing {marker:.12g}"
