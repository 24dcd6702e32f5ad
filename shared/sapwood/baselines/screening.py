"""Finding the rows of a healthy stretch that the rest of it calls faulty."""

from typing import NamedTuple

import numpy as np

from sapwood.arrays import Flags, Floats, Ints
from sapwood.baselines.limits import RARE_MOTION, ROWS_IN_BIN, motions_of
from sapwood.baselines.tuning import Tuning

MOST_FAULTY = 0.25  # of a sensor's rows
MOST_BINS = 32
SETTLING = 16  # rows
FAR_OUTSIDE = 3.0  # widths of the range that holds most of a sensor's rows
STEADY = 0.3  # spreads between its quartiles. Such a sensor's other rows are its rare states.
NEIGHBOURS = 2  # rows either side, in which a fault begins and ends


class Faulty(NamedTuple):
    """Rows that were left out of a fit, and the sensor that was furthest out in them."""

    sensor: str
    start: int
    end: int


def outlying(levels: Floats, resolution: float) -> Floats:
    """Above 1 where a level is so far from the others that it would spoil the sensor's scale, as a
    meter's rate is after a dropout. One that steps between a few values has no such level."""
    low, high = np.nanquantile(levels, (0.02, 0.98))
    distances = np.maximum(levels - high, low - levels) / (FAR_OUTSIDE * (high - low) or np.inf)
    return np.nan_to_num(distances) * (high - low > 4 * resolution)


def missed(
    scores: Floats, predicted: Floats, is_kept: Flags, least: float, tuning: Tuning
) -> Floats:
    """Above 1 where a sensor is off by far more than is usual at that prediction, and by much of
    its own spread, or the `least` that means anything. All are standard scores.

    Trees would learn a long fault, so the prediction is a ridge's, bent by medians.
    """
    rows = np.flatnonzero(is_kept & ~np.isnan(scores))
    if len(rows) < ROWS_IN_BIN or np.ptp(np.quantile(scores[rows], (0.25, 0.75))) < STEADY:
        return np.zeros(len(scores))
    rows, count = rows[np.argsort(predicted[rows])], min(len(rows) // ROWS_IN_BIN, MOST_BINS)
    bins = rows[np.linspace(0, len(rows) - 1, len(rows) // count * count, dtype=int)].reshape(
        count, -1
    )
    middles, misses = np.median(predicted[bins], axis=1), scores - predicted
    sizes = np.abs(
        np.nan_to_num(misses - np.interp(predicted, middles, np.median(misses[bins], axis=1)))
    )
    usual = np.interp(predicted, middles, np.median(sizes[bins], axis=1))
    usual = np.maximum(usual, np.quantile(sizes[rows], 1 - MOST_FAULTY))
    shares = sizes / np.maximum(tuning.faulty_misses * usual, max(tuning.faulty_spreads, least))
    # After a start or a stop, sensors take their own time to follow.
    motions = np.abs(motions_of(np.ascontiguousarray(predicted)))
    is_start = motions > RARE_MOTION * np.quantile(motions, 0.9)
    shares *= np.convolve(is_start, np.ones(SETTLING))[: len(shares)] == 0
    lasting = np.minimum(shares, np.maximum(np.roll(shares, 1), np.roll(shares, -1)))
    is_noise = 2 * np.count_nonzero(lasting > 1) < np.count_nonzero(shares > 1)  # Faults last.
    return np.asarray(lasting * (not is_noise))


def clear(shares: Floats, tuning: Tuning) -> Floats:
    """Faults stand clear of a sensor's noise. Misses that thin out past the threshold are only its
    tail, and for those the threshold is raised."""
    while (shares > 1).any() and np.median(shares[shares > 1]) < tuning.clear_faults:
        shares = shares / tuning.clear_faults
    return shares


def spells(shares: Floats, may_go: Flags, stretch: Ints) -> Flags:
    """The rows to leave out. A stretch that is mostly unlike the others was meant as it is."""
    is_faulty = np.convolve(shares > 1, np.ones(2 * NEIGHBOURS + 1), "same") > 0
    is_meant = 2 * np.bincount(stretch, is_faulty) > np.bincount(stretch)
    is_faulty &= np.cumsum(~is_faulty[::-1])[::-1] > 0  # It never came back, so that is how it is.
    is_faulty &= may_go & ~is_meant[stretch]
    return is_faulty & (is_faulty.mean() <= 2 * MOST_FAULTY)


def _edges(is_faulty: Flags) -> list[list[int]]:
    found: list[list[int]] = (
        np.flatnonzero(np.diff(is_faulty, prepend=False, append=False)).reshape(-1, 2).tolist()
    )
    return found


def narrowed(is_faulty: Flags, shares: Floats) -> tuple[Flags, Flags]:
    """The rows to leave out whole, and the readings to leave out. Where few sensors were off, the
    others' readings stay, as they may be all that is known of a mode."""
    cells = np.zeros(shares.shape, bool)
    for start, end in _edges(is_faulty):
        cells[start:end] = (shares[start:end] > 1).any(axis=0)
    return np.asarray(cells.mean(axis=1) >= MOST_FAULTY), cells


def listed(is_faulty: Flags, shares: Floats, times: Ints, sensors: list[str]) -> list[Faulty]:
    """`shares` are by row and sensor."""
    return [
        Faulty(sensors[shares[a:b].max(axis=0).argmax()], int(times[a]), int(times[b - 1]))
        for a, b in _edges(is_faulty)
    ]
