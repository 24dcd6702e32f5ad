"""BATADAL's simulated water network: a clean year, and then two parts with attacks."""

import pandas as pd

from training.fetch.formats import csv_table, zipped_csv_table
from training.fetch.origins import Source
from training.fetch.series import Series, by_time, rows_between

SOURCE = Source(
    "scy-phy/www.batadal.net",
    "68567278b7d7114c6c302697e148e55f4c7726dc",
    licence="CC BY 4.0",
    labelled_by="BATADAL's organisers, who scripted the attacks",
)
# The source's ATT_FLAG marks only some of these hours, and its full tables are pictures.
ATTACKS = [
    ("2016-09-13 23:00", "2016-09-16 00:00"),
    ("2016-09-26 11:00", "2016-09-27 10:00"),
    ("2016-10-09 09:00", "2016-10-11 20:00"),
    ("2016-10-29 19:00", "2016-11-02 16:00"),
    ("2016-11-26 17:00", "2016-11-29 04:00"),
    ("2016-12-06 07:00", "2016-12-10 04:00"),
    ("2016-12-14 15:00", "2016-12-19 04:00"),
    ("2017-01-16 09:00", "2017-01-19 06:00"),
    ("2017-01-30 08:00", "2017-02-02 00:00"),
    ("2017-02-09 03:00", "2017-02-10 09:00"),
    ("2017-02-12 01:00", "2017-02-13 07:00"),
    ("2017-02-24 05:00", "2017-02-28 08:00"),
    ("2017-03-10 14:00", "2017-03-13 21:00"),
    ("2017-03-25 20:00", "2017-03-27 01:00"),
]


def convert(read):
    clean = csv_table(read("data/BATADAL_dataset03.csv")).drop(columns="ATT_FLAG")
    attacked = [
        csv_table(read("data/BATADAL_dataset04.csv")),
        zipped_csv_table(read("data/BATADAL_test_dataset.zip")),
    ]
    table = pd.concat([clean, *(part[clean.columns] for part in attacked)])
    times = pd.to_datetime(table.pop("DATETIME"), format="%d/%m/%y %H")
    table = by_time(table, times)
    labelled = rows_between(table.index, ATTACKS)
    yield Series("ctown", table, labelled, first_scored_row=len(clean), digits=10)
