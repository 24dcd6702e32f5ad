"""A simulated gateway whose sensors report every two seconds, and which now and then goes down."""

import itertools
from collections.abc import Iterator

import numpy as np

from sapwood.messages.reading import Reading
from sapwood.messages.times import SECOND

GROUP, SENSORS, PERIOD = "gateway-7", 30, 2
FIRST_OUTAGE, OUTAGE, OUTAGE_EVERY = 70, 30, 3600  # seconds


def readings(start: int) -> Iterator[Reading]:
    """Without end, from the time `start`."""
    rng = np.random.default_rng(0)
    for second in itertools.count(0, PERIOD):
        if not 0 <= (second - FIRST_OUTAGE) % OUTAGE_EVERY < OUTAGE:
            for number, value in enumerate(rng.normal(20.5, 0.2, SENSORS).round(1).tolist(), 1):
                yield Reading(
                    f"{GROUP}/flat-{number}",
                    start + second * SECOND,
                    value,
                    "room-temperature",
                    GROUP,
                )
