"""Simulated sensors of everyday kinds that are no steady level with noise."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from sapwood.arrays import Floats
from sapwood.simulation.signals import DAY, noise


def _weather(seconds: Floats, rng: Generator) -> Floats:
    """An outdoor thermometer: a daily swing on slow fronts, in tenths."""
    days = (seconds - seconds[0]) / DAY
    knots = np.arange(days[-1] + 4, step=2.0)
    fronts = np.interp(days, knots, rng.normal(0, 3, len(knots)))
    swing = np.interp(days, knots, rng.uniform(2, 5, len(knots))) * np.sin(2 * np.pi * days)
    return np.round(8 + fronts + swing + 0.4 * noise("autocorrelated", len(days), rng), 1)


def _weekly(seconds: Floats, rng: Generator) -> Floats:
    """Demand that falls at night and at the weekend."""
    weekday = np.where(seconds // DAY % 7 >= 5, rng.uniform(0.2, 0.7), 1)
    hours = 1 + rng.uniform(0, 0.8) * np.sin(2 * np.pi * seconds / DAY)
    return np.round(1000 * weekday * hours * rng.normal(1, rng.uniform(0.01, 0.06), len(seconds)))


def _pulses(seconds: Floats, rng: Generator) -> Floats:
    every = np.exp(rng.uniform(np.log(8), np.log(200)))
    is_on = np.arange(len(seconds)) % every < max(1, every * rng.uniform(0, 0.3))
    height = rng.choice([-1, 1, 1]) * np.exp(rng.uniform(2.5, 5.5))
    return np.round(5 + 0.2 * (height * is_on + rng.standard_normal(len(seconds))), 2)


def _cycle(seconds: Floats, rng: Generator) -> Floats:
    """A wave of some shape and length, which wanders a little."""
    every = np.exp(rng.uniform(np.log(10), np.log(400)))
    phase = 2 * np.pi * np.cumsum(1 + 0.05 * noise("autocorrelated", len(seconds), rng)) / every
    wave = sum(rng.random() / k * np.sin(k * phase + rng.uniform(0, 6)) for k in (1, 2, 3))
    return np.round(
        40 + 10 * (np.sin(phase) + wave) + rng.normal(0, rng.uniform(0.1, 2), len(phase)), 2
    )


def _machine(seconds: Floats, rng: Generator) -> Floats:
    """Idle, but for a programme of a few stages now and then."""
    idle, wobble = rng.choice([0.0, 1.0, 40.0]), rng.choice([0, 0.1, 1])
    values = np.round(idle + wobble * rng.standard_normal(len(seconds)), 1)
    stages = np.exp(rng.uniform(4.5, 8, rng.integers(1, 5)))
    lengths, unsteady = rng.integers(2, 10, len(stages)), rng.choice([0.03, 0.03, 0.3], len(stages))
    usual_pause, start, leeway = np.exp(rng.uniform(4.5, 6.7)), 0, rng.choice([0, 1, 3])
    while (start := start + int(rng.gamma(2, usual_pause / 2))) + 50 < len(values):
        own = np.repeat(
            np.arange(len(stages)), lengths + rng.integers(leeway + 1, size=len(stages))
        )
        run = stages[own] * rng.normal(1, 0.03) * np.exp(rng.normal(0, unsteady[own]))
        values[start : start + len(run)] = np.round(run)
        start += len(run)
    return values


def _water_meter(seconds: Floats, rng: Generator) -> Floats:
    """A total that stands still at night, and mostly by day."""
    is_day = np.sin(2 * np.pi * seconds / DAY) > -0.5
    is_used = is_day & (rng.random(len(seconds)) < rng.uniform(0.03, 0.4))
    return 12_000 + np.cumsum(
        np.where(is_used, np.ceil(rng.gamma(rng.uniform(1, 4), 8, len(seconds))), 0)
    )


def _rises(seconds: Floats, rng: Generator) -> Floats:
    rhythm = 1 + 0.5 * np.sin(2 * np.pi * seconds / DAY)
    return np.maximum(rhythm + rng.normal(0, 0.08, len(seconds)), 0.01).round(2)


def _daily_meter(seconds: Floats, rng: Generator) -> Floats:
    rises, days = _rises(seconds, rng), seconds // DAY
    total = np.cumsum(rises)
    return np.round(total - (total - rises)[days.searchsorted(days)], 2)


def _rolling_meter(seconds: Floats, rng: Generator) -> Floats:
    return np.round(
        (rng.uniform(0, 500) + np.cumsum(_rises(seconds, rng))) % rng.choice([256, 1000]), 2
    )


def _wind_vane(seconds: Floats, rng: Generator) -> Floats:
    veering = np.cumsum(rng.normal(0, rng.choice([0, 3]), len(seconds)))
    gusts = rng.uniform(5, 25) * noise("autocorrelated", len(seconds), rng)
    return np.round(rng.normal(0, 30) + veering + gusts, 1) % 360


KINDS: dict[str, Callable[[Floats, Generator], Floats]] = {
    "weather": _weather,
    "weekly": _weekly,
    "pulses": _pulses,
    "cycle": _cycle,
    "machine": _machine,
    "water-meter": _water_meter,
    "daily-meter": _daily_meter,
    "rolling-meter": _rolling_meter,
    "wind-vane": _wind_vane,
}
