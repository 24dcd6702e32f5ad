"""SplitMix64 for kernels. Its whole state is one number, so it is passed in and stored."""

import math

import numpy as np

from sapwood.arrays import Array
from sapwood.jit import step


def seeded(*seeds: int) -> Array:
    """A state that follows from the seeds, or without any from the system's entropy."""
    return np.random.SeedSequence([seed % 2**64 for seed in seeds] or None).generate_state(
        1, np.uint64
    )


@step
def mix(bits: np.uint64) -> np.uint64:
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@step
def uniform(state: Array) -> float:
    state[0] += np.uint64(0x9E3779B97F4A7C15)
    return float(mix(state[0]) >> np.uint64(11)) / 2.0**53


@step
def below(state: Array, count: int) -> int:
    return int(uniform(state) * count)


@step
def normal(state: Array) -> float:
    radius = math.sqrt(-2 * math.log(1 - uniform(state)))
    return radius * math.cos(2 * math.pi * uniform(state))
