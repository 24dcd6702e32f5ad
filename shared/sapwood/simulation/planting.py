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


def _joined(at: _Site, values: Floats) -> Floats:
    """Tilted to meet the readings at both ends, so that only its shape is odd."""
    return values + np.linspace(at.values[0] - values[0], at.values[-1] - values[-1], len(values))


def _reversed(at: _Site) -> Floats:
    return _joined(at, at.values[::-1])


def _mirrored(at: _Site) -> Floats:
    return _joined(at, -at.values * at.size(0.4, 1))


def _flattened(at: _Site) -> Floats:
    return _joined(at, at.values * at.rng.uniform(0, 0.3))


def _hurried(at: _Site) -> Floats:
    """There and back, and there again."""
    return np.concatenate([at.values, at.values[::-1], at.values])[1::3]


def _dented(at: _Site) -> Floats:
    bump = np.sin(np.linspace(0, np.pi, len(at.values) + 2)[1:-1])
    side = np.sign(np.median(at.past) - at.values.mean()) or at.sign
    return at.values + side * at.size(0.25, 0.7) * at.width * bump


def _rippled(at: _Site) -> Floats:
    return at.values + at.size(0.04, 0.2) * at.width * at.rng.standard_normal(len(at.values))


def _distance_from(past: Floats, window: Floats) -> float:
    """From the nearest stretch of the past, whatever its level."""
    apart = np.lib.stride_tricks.sliding_window_view(past, len(window)) - window
    return float(apart.std(axis=1).min())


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
# These stay in or near the usual range, and are faults only in a series that repeats itself.
SHAPE_FAULTS: dict[str, tuple[Callable[[_Site], Floats], int, int]] = {
    "reversed": (_reversed, 12, 100),
    "mirrored": (_mirrored, 8, 80),
    "flattened": (_flattened, 8, 80),
    "hurried": (_hurried, 12, 100),
    "dented": (_dented, 2, 24),
    "rippled": (_rippled, 12, 80),
}
ODD, MARGIN = (
    2.5,
    4,
)  # times as far from the past as what it replaces, with so many readings round it


def _is_odd(values: Floats, start: int, changed: Floats) -> bool:
    if start < LOOK_BACK:
        return False
    past, sound = values[:start], values[start - MARGIN : start + len(changed) + MARGIN]
    faulty = np.concatenate([sound[:MARGIN], changed, sound[MARGIN + len(changed) :]])
    usual = max(_distance_from(past, sound), 0.01 * np.ptp(past[-LOOK_BACK:]))
    return _distance_from(past, faulty) > ODD * usual


def plant(fault: str, values: Floats, start: int, rng: Generator) -> int:
    """Change `values` in place from `start`. Gives the row after the fault, or `start` if this
    series has nothing for such a fault to disturb."""
    change, shortest, longest = (FAULTS | SHAPE_FAULTS)[fault]
    end = min(len(values), start + round(np.exp(rng.uniform(np.log(shortest), np.log(longest)))))
    past = values[max(0, start - LOOK_BACK) : start]
    width, step = np.ptp(past), np.abs(np.diff(past)).max()
    if not width or (
        fault in ("stuck", "smoothed", "idle") and np.ptp(values[start:end]) < width / 3
    ):
        return start
    changed = change(_Site(values[start:end], past, width, step, rng.choice([-1, 1]), rng))
    if fault in SHAPE_FAULTS and not _is_odd(values, start, changed):
        return start
    values[start:end] = changed
    return end
