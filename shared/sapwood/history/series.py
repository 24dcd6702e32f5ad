"""One sensor's past, with what was usual at each reading."""

from typing import NamedTuple, Self

import numpy as np

from sapwood.arrays import Array, Floats, Ints
from sapwood.features.observed import LARGEST_VALUE


class Series(NamedTuple):
    """In order of time. `usual` and `scatter` are NaN where they are not known.

    For a meter they are of its rise in one period.
    """

    times: Ints
    values: Floats
    usual: Floats
    scatter: Floats
    is_meter: bool = False

    @classmethod
    def of(cls, rows: Array) -> Self:
        """From rows of history. Of those at one time, one that knows what was usual is kept."""
        rows = rows[np.lexsort((np.isnan(rows["offset"]), rows["value"], rows["ts"]))]
        is_copy = (np.diff(rows["ts"]) == 0) & (np.diff(rows["value"]) == 0)
        rows = rows[~np.append(False, is_copy)[: len(rows)]]
        is_meter = bool((rows["scatter"] < 0).sum() > (rows["scatter"] >= 0).sum())
        usual = rows["offset"] + (0 if is_meter else rows["value"])
        usual = np.where((rows["scatter"] < 0) == is_meter, usual, np.nan)
        return cls(
            rows["ts"], rows["value"], usual, np.abs(rows["scatter"]).astype(float), is_meter
        )

    def only(self, rows: Array | slice) -> "Series":
        return Series(
            self.times[rows], self.values[rows], self.usual[rows], self.scatter[rows], self.is_meter
        )

    def between(self, start: int, end: int) -> "Series":
        return self.only(
            slice(self.times.searchsorted(start), self.times.searchsorted(end, "right"))
        )

    @property
    def period(self) -> float:
        """In microseconds. Thinned stretches have longer gaps, so it is a low quantile."""
        gaps = np.diff(self.times)
        return float(np.quantile(gaps[gaps > 1000], 0.4)) if (gaps > 1000).any() else 60e6

    def judged(self) -> Floats:
        """What is set against `usual`: the values, or a meter's rise in one period."""
        values = np.where(np.abs(self.values) > LARGEST_VALUE, np.nan, self.values)
        if not self.is_meter:
            return values
        return (
            np.diff(values, prepend=np.nan)
            * self.period
            / np.maximum(np.diff(self.times, prepend=0), 1)
        )

    def thinned(self, most: int, kept: int = 0) -> "Series":
        """At most about so many readings: each stretch's lowest and highest, and those near the
        time `kept`."""
        if (size := -(-2 * len(self.times) // most)) < 3:
            return self
        judged = self.judged()
        blocks = np.resize(np.nan_to_num(judged), (-(-len(judged) // size), size))
        starts, at = np.arange(len(blocks)) * size, self.times.searchsorted(kept)
        rows = np.concatenate(
            [
                starts + blocks.argmin(axis=1),
                starts + blocks.argmax(axis=1),
                np.arange(at - 150, at + 50),
            ]
        )
        return self.only(np.unique(rows.clip(0, len(judged) - 1)))
