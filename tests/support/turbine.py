"""A simulated wind turbine, whose power follows the wind by a curve."""

import numpy as np

from sapwood import Baseline, Recording, backtest
from tests.support.rig import time_of

HEALTHY = [(time_of(0), time_of(1999))]


def turbine(seed, count=3000):
    rng = np.random.default_rng(seed)
    gusts = np.convolve(rng.normal(size=count + 19), np.hanning(20) / 2.67, "valid")
    wind = np.clip(9 + 2.5 * gusts, 3, 15)
    power = 2000 / (1 + np.exp((9 - wind) / 1.2))
    return {
        "wind": wind,
        "power": power + rng.normal(0, 15, count),
        "bearing": 40 + power / 100 + rng.normal(0, 0.3, count),
        "speed": 6 + 0.8 * np.minimum(wind, 12) + rng.normal(0, 0.1, count),
    }


def machine(columns, group="t1"):
    """NaN is no reading."""
    table = np.column_stack(list(columns.values()))
    rows, which = np.nonzero(~np.isnan(table))
    sensors = [(f"{group}/{name}", name, group) for name in columns]
    return Recording(group, sensors, which, time_of(rows), table[rows, which])


def judged(columns, inputs=("wind",), **options):
    source = machine(columns)
    return backtest([source], baselines=[Baseline.fit(source, HEALTHY, inputs)], **options)


def write_wide(path, columns):
    times = (
        time_of(np.arange(len(columns["wind"]))).astype("datetime64[us]").astype("datetime64[s]")
    )
    rows = zip(times, *(each.round(3) for each in columns.values()), strict=True)
    path.write_text("\n".join(",".join(map(str, row)) for row in (("time", *columns), *rows)))
    return path
