"""A simulated pump whose impeller wears, too slowly for any sensor to notice by its own past."""

import numpy as np

from sapwood.baselines.rows import HealthyRows, healthy_rows
from sapwood.messages.recording import Recording
from sapwood.messages.times import SECOND

GROUP, INPUT = "pump-1", "pump-1/speed"
SENSORS = [
    (f"{GROUP}/{name}", f"pump-{name}", GROUP) for name in ("speed", "flow", "power", "head")
]
DAY, PERIOD = 86_400, 300
HEALTHY_DAYS, WEARS_FROM = 3, 3.5
WEAR, MOST_WEAR = 0.015, 0.08  # of its flow: each day, and in the end


def day(start: int, number: int, seed: int = 0) -> Recording:
    """`start` is in epoch seconds. Flow, head and power follow the speed by the affinity laws."""
    seconds = number * DAY + np.arange(0, DAY, PERIOD)
    days, noise = (
        seconds / DAY,
        np.random.default_rng([seed, number]).normal(size=(4, len(seconds))),
    )
    speed = (
        0.8
        + 0.12 * np.sin(2 * np.pi * days)
        + 0.05 * np.sin(10 * np.pi * days + 1)
        + 0.01 * noise[0]
    )
    wear = np.clip((days - WEARS_FROM) * WEAR, 0, MOST_WEAR)
    columns = (
        1450 * speed,
        120 * speed * (1 - wear) + 0.6 * noise[1],
        22 * speed**3 + 0.12 * noise[2],
        38 * speed**2 + 0.2 * noise[3],
    )
    which, times = np.tile(np.arange(4), len(seconds)), (start + seconds).repeat(4) * SECOND
    return Recording(GROUP, SENSORS, which, times, np.column_stack(columns).round(2).ravel())


def healthy(start: int, seed: int = 0) -> HealthyRows:
    days = [day(start, number, seed) for number in range(HEALTHY_DAYS)]
    stretch = start * SECOND, (start + HEALTHY_DAYS * DAY) * SECOND - 1
    return healthy_rows(days, GROUP, [stretch], [INPUT])
