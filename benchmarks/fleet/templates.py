"""The few sensors that a workload's many are copies of: simulated ones, or real series."""

from functools import cache
from typing import NamedTuple

import numpy as np

GROUP, WARM, ROWS = 20, 4000, 4800  # sensors in a group; readings before a run, and in all
START = 1_767_225_600
REAL_SETS = ("substations", "flats", "inflows", "river", "network")


class Templates(NamedTuple):
    """A column for each sensor. `values` hold `noise`, which each copy draws afresh."""

    times: np.ndarray
    values: np.ndarray
    noise: np.ndarray


@cache
def simulated(count=3 * GROUP):
    """A daily wave, once a minute. Twenty of them dip once, for verdicts to be given on."""
    minutes = np.arange(ROWS)[:, None]
    noise = np.random.default_rng(0).normal(0, 0.5, (ROWS, count))
    values = 60 + 5 * np.sin(2 * np.pi * (minutes / 1440 + np.arange(count) / count)) + noise
    values[2000 + 50 * np.arange(20), np.arange(20)] -= 8
    times = np.broadcast_to((START + 60 * minutes) * 10**6, values.shape)
    return Templates(times, values.round(2), noise)


@cache
def real(folder):
    """The first readings of the corpus's long series, with their own times and faults."""
    from training.corpus import load_set

    series = [
        (times[:ROWS], values[:ROWS])
        for name in REAL_SETS
        for file in load_set(folder / name)
        for _, times, values in file.recording.series()
        if len(times) >= ROWS
    ]
    times, values = map(np.column_stack, zip(*series[: len(series) // GROUP * GROUP], strict=True))
    return Templates(times, values, np.zeros_like(values))
