"""Two of every three series of the Numenta Anomaly Benchmark."""

import orjson
import pandas as pd

from training.fetch.formats import csv_table
from training.fetch.origins import Source
from training.fetch.series import Series, rows_between

SOURCE = Source(
    "numenta/NAB",
    "ea702d75cc2258d9d7dd35ca8e5e2539d71f3140",
    licence="MIT",
    labelled_by="Numenta's team",
)


def convert(read):
    windows = orjson.loads(read("labels/combined_windows.json"))
    for number, path in enumerate(sorted(windows)):
        if number % 3 == 1:
            continue
        table = csv_table(read(f"data/{path}"))
        # Repeated times stay, as they do in the benchmark.
        times = pd.DatetimeIndex(table["timestamp"])
        yield Series(
            path.removesuffix(".csv"),
            table[["value"]].set_axis(times),
            rows_between(times, windows[path]),
        )
