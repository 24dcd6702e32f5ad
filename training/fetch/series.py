"""One file of the corpus, and the rules that every set shares for its windows and scored time."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

# A label is seldom exact, and an anomaly may take a few readings to open.
ROWS_BEFORE, ROWS_AFTER = 2, 12
# NAB's probation.
UNSCORED_SHARE, MOST_UNSCORED_ROWS = 0.15, 750
INVENTED_START = "2020-01-06"


@dataclass(eq=False)
class Series:
    """`readings` is indexed by rising time. `labelled` holds each label's first and last row.

    `digits` is the significant digits to write, or None for all. The published figures were
    measured on values rounded so.
    """

    name: str
    readings: pd.DataFrame
    labelled: list | tuple = ()
    first_scored_row: int | None = None
    digits: int | None = None

    def __post_init__(self):
        self.readings = self.readings.astype(float)
        rows = len(self.readings)
        if self.first_scored_row is None:
            self.first_scored_row = min(int(UNSCORED_SHARE * rows), MOST_UNSCORED_ROWS)
        if self.first_scored_row >= rows:
            raise ValueError(f"{self.name} has no readings to score")
        if not self.readings.index.is_monotonic_increasing:
            raise ValueError(f"{self.name} has times that are missing or out of order")
        if not all(0 <= first <= last < rows for first, last in self.labelled):
            raise ValueError(f"{self.name} has a label outside its readings")

    @property
    def scored_from(self):
        return self.readings.index[self.first_scored_row]

    @property
    def windows(self):
        """The labels' times, widened, and joined where they then share a row."""
        times, spans = self.readings.index, []
        for first, last in sorted(self.labelled):
            first, last = max(first - ROWS_BEFORE, 0), min(last + ROWS_AFTER, len(times) - 1)
            if spans and first <= spans[-1][1]:
                spans[-1][1] = max(spans[-1][1], last)
            else:
                spans.append([first, last])
        return [(times[first], times[last]) for first, last in spans]


def by_time(table, times):
    """Indexed by rising time, with the first row of a time that is repeated."""
    table = table.set_axis(pd.DatetimeIndex(times))
    return table[~table.index.duplicated()].sort_index()


def with_invented_times(values, period):
    return pd.DataFrame(
        {"value": values}, pd.date_range(INVENTED_START, periods=len(values), freq=period)
    )


def flagged_rows(flags):
    """The first and last row of each run of set flags."""
    flags = np.asarray(flags)
    if not np.isin(flags, (0, 1)).all():
        raise ValueError("a label is neither 0 nor 1")
    edges = np.flatnonzero(np.diff(flags.astype(int), prepend=0, append=0))
    return list(zip(edges[::2], edges[1::2] - 1, strict=True))


def rows_between(times, spans):
    """The first and last row of each span of time."""
    return [
        (
            times.searchsorted(pd.Timestamp(start)),
            times.searchsorted(pd.Timestamp(end), "right") - 1,
        )
        for start, end in spans
    ]
