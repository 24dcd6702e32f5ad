"""Raw readings of the Logan River Observatory's sondes, at four sites."""

import numpy as np

from training.fetch.formats import csv_table
from training.fetch.origins import Source
from training.fetch.series import Series, by_time, flagged_rows

SOURCE = Source(
    "AmberSJones/pyhydroqc",
    "1260f16ae254abadcd43d71ee1705c3eea1ea2d4",
    licence="unknown for the data; the repository is BSD-3-Clause",
    labelled_by="the observatory's technicians: a qualifier code, or a reading that they deleted",
)
# The stretch of each file that is taken. Where a sensor was never reviewed it has no corrected
# values, and every reading would count as deleted.
STRETCHES = {
    "BlackSmithFork2015": ("2015-08-20 12:00", "2015-12-31 23:45"),
    "FranklinBasin2014": ("2014-06-20 13:00", "2014-12-31 23:45"),
    "Mendon2019": ("2019-01-01 00:00", "2019-09-27 15:00"),
    "TonyGrove2019": ("2019-01-01 00:15", "2019-11-14 14:00"),
}
SENSORS = ["temp", "cond", "ph", "do"]
NO_READING = -9999


def convert(read):
    for name, (start, end) in STRETCHES.items():
        table = csv_table(read(f"LRO_data/{name}.csv")).replace(NO_READING, np.nan)
        table = by_time(table, table["datetime"]).loc[start:end]
        qualified = table[[f"{sensor}_qual" for sensor in SENSORS]].notna().any(axis=1)
        deleted = table[[f"{sensor}_cor" for sensor in SENSORS]].isna().any(axis=1)
        yield Series(name, table[SENSORS], flagged_rows(qualified | deleted), digits=10)
