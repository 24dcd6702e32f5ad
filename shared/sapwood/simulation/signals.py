"""Single simulated sensors: every usual healthy kind, and every usual fault."""

from collections.abc import Callable

import numpy as np

from sapwood.arrays import Array, Floats

DAY = 86_400.0
NOISES = ("white", "autocorrelated", "skewed", "heavy-tailed")
HEALTHY_KINDS = ("constant", "quantised", "on-off", "noisy", "seasonal", "trending", "meter")
FAULTS = (
    "spike", "dip", "level-shift", "drift", "more-noise", "less-noise", "stuck", "missing-peak",
)  # fmt: skip


def noise(name: str, count: int, rng: np.random.Generator) -> Floats:
    """Draw `count` values with mean 0 and variance 1."""
    if name == "white":
        return rng.standard_normal(count)
    if name == "autocorrelated":
        memory = 0.9 ** np.arange(100)
        shocks = rng.standard_normal(count + len(memory) - 1)
        return np.convolve(shocks, memory / np.linalg.norm(memory), "valid")
    if name == "skewed":
        sigma = 0.75
        mean = np.exp(sigma**2 / 2)
        return (rng.lognormal(0, sigma, count) - mean) / (mean * np.sqrt(np.expm1(sigma**2)))
    if name == "heavy-tailed":
        return rng.standard_t(3, count) / np.sqrt(3)
    raise ValueError(f"unknown noise {name!r}; choose from {', '.join(NOISES)}")


def healthy(kind: str, noise_name: str, seconds: Floats, rng: np.random.Generator) -> Floats:
    """Give the values of a healthy sensor at the epoch times `seconds`."""
    count = len(seconds)
    wobble = noise(noise_name, count, rng)
    cycle = np.sin(2 * np.pi * (seconds / DAY + rng.random()))
    shapes: dict[str, Callable[[], Array]] = {
        "constant": lambda: np.round(21.5 + 0.1 * np.sign(wobble) * (np.abs(wobble) > 3), 1),
        "quantised": lambda: np.round(40 + wobble * rng.uniform(0.3, 2)) / 2,
        "on-off": lambda: np.cumsum(rng.random(count) < 1 / rng.uniform(5, 60)) % 2.0,
        "noisy": lambda: 50 + wobble,
        "seasonal": lambda: 60 + rng.uniform(3, 20) * cycle + wobble,
        "trending": lambda: 30 + rng.uniform(-0.02, 0.02) * np.arange(count) + wobble,
        "meter": lambda: 1e5 + np.cumsum(np.maximum(0, 8 + 3 * cycle + wobble)),
    }
    if kind not in shapes:
        raise ValueError(f"unknown kind {kind!r}; choose from {', '.join(HEALTHY_KINDS)}")
    return shapes[kind]()


def faulty(
    fault: str, seconds: Floats, start: int, rng: np.random.Generator, size: float = 1.0
) -> tuple[Floats, int]:
    """Give a daily-cycle sensor with unit noise and one fault, and the row after the fault.

    At `size` 1 a spike is 12 times the noise, a dip 10 and a level shift 8.
    """
    count = len(seconds)
    per_day = round(DAY / float(np.median(np.diff(seconds))))
    cycle = 5 * np.sin(2 * np.pi * (np.arange(count) - start) / per_day)
    wobble = rng.standard_normal(count)
    lengths = {"spike": 1, "dip": 12, "level-shift": count, "drift": count}
    end = min(count, start + lengths.get(fault, per_day // 2))
    during = slice(start, end)
    values = 60 + cycle + wobble
    if fault in ("spike", "dip", "level-shift"):
        values[during] += size * {"spike": 12, "dip": -10, "level-shift": 8}[fault]
    elif fault == "drift":
        values[during] += size * np.minimum(0.05 * np.arange(end - start), 15)
    elif fault == "more-noise":
        values[during] += 3 * size * wobble[during]
    elif fault == "less-noise":
        values[during] -= (1 - 1 / (1 + 9 * size)) * wobble[during]
    elif fault == "stuck":
        values[during] = values[start - 1]
    elif fault == "missing-peak":
        values[during] -= min(1.0, size) * cycle[during]
    else:
        raise ValueError(f"unknown fault {fault!r}; choose from {', '.join(FAULTS)}")
    return values, end
