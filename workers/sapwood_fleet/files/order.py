"""The order in which a file's readings would have arrived."""

import numpy as np
import polars as pl

from sapwood.arrays import Array, Ints


def arrival_order(which: Array, times: Ints) -> Array | slice:
    """Oldest first, and sensors interleaved. Within a sensor, untidy times stay as they came."""
    by_sensor = np.argsort(which, kind="stable")
    steps = np.sign(np.diff(times[by_sensor]))[np.diff(which[by_sensor]) == 0]
    direction = -1 if steps.sum() < 0 else 1
    one_after_another = np.count_nonzero(np.diff(which)) == which.max() > 0
    if not one_after_another:
        return slice(None, None, direction)
    rows = np.arange(len(times))[::direction]
    steady = pl.DataFrame({"which": which[rows], "ts": times[rows]}).select(
        pl.min_horizontal("ts", pl.col("ts").shift()).cum_max().over("which")
    )
    return rows[np.argsort(steady.to_series().to_numpy(), kind="stable")]
