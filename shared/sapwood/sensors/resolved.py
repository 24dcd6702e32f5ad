"""Readings whose sensors have been looked up."""

from typing import NamedTuple, Self

import numpy as np

from sapwood.arrays import Array, Flags, Floats, Ints
from sapwood.messages.reading import Batch


class Resolved(NamedTuple):
    """`slots` number the readings' sensors. `on_arrival` marks times that are the broker's.

    The feature kernel turns the stamps in `times` into the sensors' own times.
    """

    slots: Ints
    times: Ints
    values: Floats
    on_arrival: Flags

    @classmethod
    def of(cls, batch: Batch, slots: Ints) -> Self:
        return cls(slots, batch.times.copy(), batch.values, batch.on_arrival)

    @classmethod
    def timed(cls, slots: Ints, times: Ints, values: Floats) -> Self:
        """For readings that all carry their own time."""
        times = np.array(times, np.int64)
        values = np.require(values, np.float64, ["C", "W"])
        return cls(slots, times, values, np.zeros(len(slots), bool))

    def only(self, rows: Array) -> "Resolved":
        return Resolved._make(each[rows] for each in self)
