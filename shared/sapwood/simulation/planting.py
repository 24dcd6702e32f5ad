"""Planting a fault in any series, at a size that follows from the readings before it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from sapwood.arrays import Floats

LOOK_BACK = 500  # readings


class _Site(NamedTuple):
    """The readings that a fault replaces, and the usual `width` and largest `step` before them."""

    values: Floats
    past: Floats
    width: float
    step: float
    sign: float
    rng: Generator

    def size(self, least: float, most: float) -> float:
        return float(np.exp(self.rng.uniform(np.log(least), np.log(most))))


def _spike(at: _Site) -> Floats:
    return at.values + at.sign * at.size(1, 8) * at.width


def _jolt(at: _Site) -> Floats:
    """Far more than any step, though it may stay inside the usual range."""
    return at.values + at.sign * at.size(2, 6) * at.step


def _drift(at: _Site) -> Floats:
    return at.values + at.sign * at.size(1, 3) * at.width * np.linspace(0, 1, len(at.values))


def _noise(at: _Site) -> Floats:
    return at.values + at.size(0.6, 2) * at.step * at.rng.standard_normal(len(at.values))


def _stuck(at: _Site) -> Floats:
    return np.full(len(at.values), at.past[-1])


def _smoothed(at: _Site) -> Floats:
    width = int(at.size(8, 30))
    both = np.concatenate([at.past[1 - width :], at.values])
    return np.convolve(both, np.ones(width) / width, "valid")


def _idle(at: _Site) -> Floats:
    """The usual noise about the usual level, with no pulse or daily swing."""
    jitter = np.median(np.abs(np.diff(at.past)))
    return np.median(at.past) + jitter * at.rng.standard_normal(len(at.values))


def _swings(at: _Site) -> Floats:
    middle = np.median(at.past)
    return middle + (at.values - middle) * at.size(2.5, 5)


# Each fault, with its shortest and longest length.
FAULTS: dict[str, tuple[Callable[[_Site], Floats], int, int]] = {
    "spike": (_spike, 1, 2),
    "plateau": (_spike, 3, 200),
    "jolt": (_jolt, 1, 30),
    "drift": (_drift, 40, 200),
    "noise": (_noise, 15, 100),
    "stuck": (_stuck, 30, 150),
    "smoothed": (_smoothed, 60, 200),
    "idle": (_idle, 80, 300),
    "swings": (_swings, 20, 100),
}


def plant(fault: str, values: Floats, start: int, rng: Generator) -> int:
    """Change `values` in place from `start`. Gives the row after the fault, or `start` if this
    series has nothing for such a fault to disturb."""
    change, shortest, longest = FAULTS[fault]
    end = min(len(values), start + round(np.exp(rng.uniform(np.log(shortest), np.log(longest)))))
    past = values[max(0, start - LOOK_BACK) : start]
    width, step = np.ptp(past), np.abs(np.diff(past)).max()
    if not width or (
        fault in ("stuck", "smoothed", "idle") and np.ptp(values[start:end]) < width / 3
    ):
        return start
    values[start:end] = change(
        _Site(values[start:end], past, width, step, rng.choice([-1, 1]), rng)
    )
    return end
