"""Simulated plant, with a reading every ten minutes. No starter was trained on these generators."""

import functools

import numpy as np

from sapwood import Baseline, Recording, backtest
from sapwood.incidents.listing import paired
from tests.support.rig import time_of

DAY = 144  # rows
HEALTHY_ROWS = 28 * DAY
INPUTS = ("speed", "outdoor")


def at(row):
    return time_of(2 * np.asarray(row))


def row_at(ts):
    return int((ts - at(0)) // (at(1) - at(0)))


def wandering(rng, count, rows):
    """Noise of size 1 that changes over about so many rows."""
    window = np.hanning(2 * rows + 1)
    return np.convolve(
        rng.normal(size=count + 2 * rows), window / np.sqrt(window @ window), "valid"
    )


def daily(count, peak_hour):
    return np.cos((np.arange(count) / DAY - peak_hour / 24) * 2 * np.pi)


def group_of(columns, group="plant", kinds=True):
    """NaN is no reading."""
    table = np.column_stack(list(columns.values())).round(3)
    rows, which = np.nonzero(~np.isnan(table))
    sensors = [(f"{group}/{name}", name * kinds, group) for name in columns]
    return Recording(group, sensors, which, at(rows), table[rows, which])


def late(sensor, rows):
    def arriving(source):
        is_late = source.which == [names[0] for names in source.sensors].index(f"plant/{sensor}")
        order = np.argsort(source.times + is_late * (at(rows) - at(0) + 1), kind="stable")
        return reordered(source, order)

    return arriving


def reordered(source, order):
    parts = (each[order] for each in (source.which, source.times, source.values))
    return Recording(source.name, source.sensors, *parts)


def oil(seed, spikes=9):
    """A transformer's oil, which goes from 55 to about 245 now and then. Gives those rows too."""
    rng, count = np.random.default_rng(seed), 60 * DAY
    values = 55 + 5 * daily(count, 15) + wandering(rng, count, 200) + rng.normal(0, 0.25, count)
    rows = 15 * DAY + np.cumsum(rng.integers(3 * DAY, 5 * DAY, spikes))
    for row in rows:
        values[row : row + rng.integers(2, 5)] = rng.uniform(235, 255)
    return {"oil": values}, rows


def solar(seed, trips=14):
    """An inverter that trips for an hour near noon on each of its last days."""
    rng, count = np.random.default_rng(seed), 44 * DAY
    clouds = np.clip(0.85 + 0.08 * wandering(rng, count, 20), 0.4, 1)
    sun = 1000 * daily(count, 12).clip(0) * clouds
    power = (0.1 * sun + rng.normal(0, 0.5, count) * (sun > 0)).clip(0)
    rows = count - DAY * np.arange(trips, 0, -1) + DAY // 2 + rng.integers(-5, 3, trips)
    for row in rows:
        power[row : row + 6] = 0
    return {"sun": sun, "power": power, "panel": 15 + 0.03 * sun + rng.normal(0, 0.3, count)}, rows


def trailing(values, rows):
    """A first-order lag with a time constant of so many rows."""
    weights = np.exp(-np.arange(12 * rows + 1) / max(rows, 1e-9))
    padded = np.append(np.full(len(weights) - 1, values[0]), values)
    return np.convolve(padded, weights / weights.sum(), "valid")


def weather(seed, days=40):
    """A pump's speed, and the outdoor temperature."""
    rng, count = np.random.default_rng([seed, 2]), days * DAY
    speed = 60 + 12 * daily(count, 10) + 4 * wandering(rng, count, 12) + rng.normal(0, 1, count)
    outdoor = 8 + 4 * daily(count, 15) + 1.2 * wandering(rng, count, 100)
    return speed, outdoor + rng.normal(0, 0.1, count)


def setpoints(seed, days=40):
    """A speed that is set anew every few hours."""
    rng = np.random.default_rng([seed, 3])
    held = np.repeat(rng.uniform(35, 90, days * 8), rng.integers(DAY // 6, DAY // 2, days * 8))
    return held[: days * DAY] + rng.normal(0, 0.4, days * DAY)


def pump(seed, days=40, speed=None, outdoor=None, lag=0):
    """Its temperatures trail by `lag` rows. At a speed of 0 it has stopped."""
    rng, (usual_speed, usual_outdoor) = np.random.default_rng(seed), weather(seed, days)
    speed = usual_speed if speed is None else speed
    outdoor, runs = usual_outdoor if outdoor is None else outdoor, speed > 0

    def noise(size):
        return rng.normal(0, size, len(speed))

    return {
        "speed": speed,
        "outdoor": outdoor,
        "flow": 2 * speed + noise(1) * runs,
        "pressure": 1 + speed**2 / 1300 + noise(0.04),
        "current": 0.5 * speed + noise(0.3) * runs,
        "bearing": trailing(5 * runs + 0.55 * speed + 0.7 * outdoor, lag) + noise(0.3),
        "winding": trailing(12 * runs + 0.75 * speed + 0.5 * outdoor, lag // 3) + noise(0.4),
        "vibration": 0.03 * speed + noise(0.04) * runs,
    }


def line(seed, products):
    """A production line, with the product that it makes in each row."""
    rng, count = np.random.default_rng(seed), len(products)
    load = wandering(rng, count, 15)
    recipes = {  # each sensor's level for the products 0, 1 and 2, its slope and its noise
        "belt": ((40, 55, 48), 2.0, 0.3), "oven": ((180, 220, 165), 3.0, 0.8),
        "motor": ((12, 17, 19), 0.6, 0.1), "fan": ((900, 1200, 1150), 25.0, 6.0),
        "bearing": ((45, 52, 58), 1.2, 0.25), "air": ((6.0, 6.5, 5.2), 0.05, 0.02),
    }  # fmt: skip
    return {
        name: np.array(levels)[products] + slope * load + rng.normal(0, noise, count)
        for name, (levels, slope, noise) in recipes.items()
    }


def judged(columns, inputs=INPUTS, arriving=lambda source: source, **options):
    source = arriving(group_of(columns))
    healthy = {name: values[:HEALTHY_ROWS].tobytes() for name, values in columns.items()}
    return backtest([source], baselines=[_fitted(tuple(healthy.items()), inputs)], **options)


@functools.lru_cache(64)
def _fitted(healthy, inputs):
    source = group_of({name: np.frombuffer(values) for name, values in healthy})
    return Baseline.fit(source, [(at(0), at(HEALTHY_ROWS - 1))], inputs)


def incidents(result, since=0):
    """Each anomaly's sensor without its group, its first and last rows, and its two alerts."""
    return [
        (opening.sensor.rpartition("/")[2], row_at(opening.ts), closing and row_at(closing.ts),
         opening, closing)
        for opening, closing in paired(result.alerts)
        if opening.type == "anomaly" and opening.ts >= at(since)
    ]  # fmt: skip


def covering(result, sensor, row, slack=0):
    """The openings of the sensor's incidents that were open at a row, or just after."""
    return [
        opening
        for name, first, last, opening, _ in incidents(result)
        if name == sensor and first <= row + slack and (last is None or last > row)
    ]
