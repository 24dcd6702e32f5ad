"""Short ways to make a sensor's values and backtest them."""

import numpy as np

from sapwood import Recording, backtest
from sapwood.features.feature_sets import FEATURE_SETS
from sapwood.features.series import features_of
from sapwood.learning.labels import Label, Subject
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


def label_on(source, row, answer, sensor=None):
    """A verdict on the first anomaly from `row` on, given once that has ended."""
    alerts = [each for each in backtest([source]).alerts if sensor in (None, each.sensor)]
    firing, resolved, *_ = (each for each in alerts if each.opened >= time_of(row))
    subject = Subject.of(firing).ended(resolved)
    return Label(firing.id, "me", answer, 1.0, firing.ts, subject)


def write_csv(path, values):
    times = time_of(np.arange(len(values))).astype("datetime64[us]").astype("datetime64[s]")
    path.write_text(
        "timestamp,value\n"
        + "".join(f"{ts},{value:.2f}\n" for ts, value in zip(times, values, strict=True))
    )
    return path


def near_misses(seed=0, count=20_000, features="multiscale"):
    """Those of one healthy sensor."""
    source = recording(noisy(count, seed))
    observed = features_of(FEATURE_SETS[features], source.times, source.values)
    return observed.features[observed.details["is_near"] > 0]


def uneasy():
    """Sensors with a spike each, from slight to plain, so that some come close to an alert.

    It comes while they are too young for records."""
    return {f"uneasy-{size}": noisy(1000, size, at_480=size / 4) for size in range(16, 41)}


def together(*columns, group="pin", kind=""):
    """One group, whose sensors a, b, c and so on report at the same times."""
    count, names = (
        len(columns[0]),
        [(f"{group}/{chr(97 + at)}", kind, group) for at in range(len(columns))],
    )
    which, times = (
        np.tile(np.arange(len(names)), count),
        time_of(np.arange(count)).repeat(len(names)),
    )
    return Recording(group, names, which, times, np.column_stack(columns).ravel())


def related(count, seed=0, sensors=3):
    """Columns that follow one wandering cause, each with a little noise of its own."""
    rng = np.random.default_rng(seed)
    cause = np.convolve(rng.normal(size=count + 59), np.hanning(60) / 4.7, "valid")
    return [50 + (at + 2) * cause + rng.normal(0, 0.15, count) for at in range(sensors)]
