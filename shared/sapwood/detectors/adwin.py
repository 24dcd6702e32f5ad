"""ADWIN (Bifet and Gavaldà, 2007): has the mean of a stream of values in [0, 1] changed?"""

import math

import numpy as np

from sapwood.arrays import Array, Floats
from sapwood.jit import kernel, step

PER_SIZE = 5  # buckets of each size
SHAPE = (PER_SIZE * 48, 3)  # a bucket is a count, a sum and a sum of squares; oldest first
CHECK_EVERY = 32
SHORTEST = 16


def empty() -> Array:
    return np.zeros(SHAPE)


@step
def _drop(buckets: Floats, at: int, used: int) -> None:
    for later in range(at, used):
        for column in range(3):
            buckets[later, column] = buckets[later + 1, column] if later + 1 < used else 0.0


@step
def _has_cut(buckets: Floats, used: int, delta: float) -> bool:
    count = total = squares = 0.0
    for at in range(used):
        count = count + buckets[at, 0]
        total = total + buckets[at, 1]
        squares = squares + buckets[at, 2]
    variance = max(squares / count - (total / count) ** 2, 0.0)
    confidence = math.log(2 * math.log(max(count, 3.0)) / delta)
    old = old_total = 0.0
    for at in range(used - 1):
        old, old_total = old + buckets[at, 0], old_total + buckets[at, 1]
        if min(old, count - old) >= SHORTEST:
            scale = (1 / old + 1 / (count - old)) * confidence
            difference = abs(old_total / old - (total - old_total) / (count - old))
            if difference > math.sqrt(2 * scale * variance) + 2 / 3 * scale:
                return True
    return False


@kernel
def changed(buckets: Floats, values: Floats, delta: float) -> bool:
    """Add the values. True if the mean changed, in which case the older part is dropped."""
    used = 0
    while used < len(buckets) - 1 and buckets[used, 0] > 0:
        used += 1
    found = False
    for number, value in enumerate(values):
        if used == len(buckets) - 1:
            _drop(buckets, 0, used)
            used -= 1
        buckets[used, 0], buckets[used, 1], buckets[used, 2] = 1.0, value, value * value
        used += 1
        oldest = used - 1 - PER_SIZE
        while oldest >= 0 and buckets[oldest, 0] == buckets[oldest + PER_SIZE, 0]:
            for column in range(3):
                buckets[oldest, column] += buckets[oldest + 1, column]
            _drop(buckets, oldest + 1, used)
            used, oldest = used - 1, oldest - PER_SIZE
        if number % CHECK_EVERY == 0:
            while _has_cut(buckets, used, delta):
                _drop(buckets, 0, used)
                used, found = used - 1, True
    return found
