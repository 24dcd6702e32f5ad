"""Readings whose sensors have been looked up."""

from typing import NamedTuple, Self

import numpy as np

from sapwood.arrays import Flags, Floats, Ints
from sapwood.messages.reading import Batch


class Resolved(NamedTuple):
    """`slots` number the readings' sensors. `on_arrival` marks times that are the broker's."""

    slots: Ints
    times: Ints
    values: Floats
    on_arrival: Flags

    @classmethod
    def of(cls, batch: Batch, slots: Ints) -> Self:
        return cls(slots, batch.times, batch.values, batch.on_arrival)

    @classmethod
    def timed(cls, slots: Ints, times: Ints, values: Floats) -> Self:
        """For readings that all carry their own time."""
        times = np.require(times, np.int64, ["C", "W"])
        values = np.require(values, np.float64, ["C", "W"])
        return cls(slots, times, values, np.zeros(len(slots), bool))
