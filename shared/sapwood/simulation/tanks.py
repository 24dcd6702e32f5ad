"""Tanks that are drawn from by day and refilled, for trying the rule ending `within`."""

import numpy as np

from sapwood.arrays import Floats

PER_HOUR = 4  # readings
DAYS, FAULT_DAY = 60, 40
LIMIT = 10.0
REFILLS = ("timed", "on_level")
FAULTS = ("missed", "leak")


def tank(seed: int, refill: str, fault: str = "") -> tuple[Floats, int]:
    """Its level in percent, and the reading at which its fault begins.

    It falls from 95 to about 30 in two to seven days, and is refilled over one to four readings:
    on a schedule, give or take three hours, or up to six hours after it passes 32. A fault ends
    half a day after the level has reached LIMIT, with a refill.
    """
    rng, day = np.random.default_rng(seed), 24 * PER_HOUR
    count, cycle, filling = DAYS * day, int(rng.integers(2, 8)) * day, int(rng.integers(1, 5))
    rhythm = 1 + 0.9 * np.sin(2 * np.pi * (np.arange(count) / day + rng.random()))
    use = (
        65 / cycle * rhythm * rng.lognormal(0, 0.12, DAYS).repeat(day) * rng.gamma(8, 1 / 8, count)
    )
    begins = FAULT_DAY * day + int(rng.integers(cycle))
    leak = 65 / cycle * rng.uniform(1.5, 4) * (fault == "leak")
    slot = int(rng.integers(cycle // 4, cycle))
    level, due = 30 + 65 * slot / cycle, slot if refill == "timed" else count
    levels, mended, left, inflow = np.empty(count), count if fault else 0, 0, 0.0
    for at in range(count):
        is_faulty = begins <= at < mended
        if is_faulty and level <= LIMIT and mended == count:
            mended = at + day // 2
        if refill == "on_level" and level < 32 and due == count and not left:
            due = at + int(rng.integers(6 * PER_HOUR))
        if (at == due and not (is_faulty and fault == "missed")) or (fault and at == mended):
            left, inflow = filling, (95 - level) / filling
        if at == due or (refill == "on_level" and left):
            slot += cycle
            jitter = int(rng.integers(-3 * PER_HOUR, 3 * PER_HOUR + 1))
            due = slot + jitter if refill == "timed" else count
        level = max(level - use[at] - leak * is_faulty + inflow * (left > 0), 0)
        levels[at], left = level, max(left - 1, 0)
    return (levels + rng.normal(0, 0.3, count)).round(1), begins
