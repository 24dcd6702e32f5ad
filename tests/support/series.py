"""Short ways to make a sensor's values and backtest them."""

import numpy as np

from sapwood import Recording, backtest
from tests.support.rig import time_of


def noisy(count, seed=0, level=50.0, **added):
    """White noise of size 1. `at_300=40` adds 40 to reading 300."""
    values = np.random.default_rng(seed).normal(level, 1, count)
    for name, size in added.items():
        values[int(name.removeprefix("at_"))] += size
    return values


def recording(values, sensor="s", kind=""):
    return Recording.single(
        sensor, time_of(np.arange(len(values))), np.asarray(values, float), kind
    )


def row_of(alert):
    return (alert.ts - time_of(0)) // (time_of(1) - time_of(0))


def alert_rows(values, *config, **options):
    return [row_of(each) for each in backtest([recording(values)], *config, **options).anomalies]


def write_csv(path, values):
    times = time_of(np.arange(len(values))).astype("datetime64[us]").astype("datetime64[s]")
    path.write_text(
        "timestamp,value\n"
        + "".join(f"{ts},{value:.2f}\n" for ts, value in zip(times, values, strict=True))
    )
    return path
