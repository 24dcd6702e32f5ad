"""The training part of the GECCO 2018 drinking-water challenge."""

import pandas as pd

from training.fetch.formats import r_table
from training.fetch.origins import Source
from training.fetch.series import Series, by_time, flagged_rows

SOURCE = Source(
    "cran/EventDetectR",
    "309146433401ea25a21369dbce04b19a3cccea9b",
    licence="CC BY 4.0, by a second-hand source; the R package that carries it is GPL-3",
    labelled_by="the organisers of the GECCO 2018 industrial challenge",
)
SENSORS = ["Tp", "Cl", "pH", "Redox", "Leit", "Trueb", "Cl_2", "Fm", "Fm_2"]


def convert(read):
    table = r_table(read("data/geccoIC2018Train.rda"))
    table = by_time(table, pd.to_datetime(table["Time"], unit="s"))
    yield Series("waterworks", table[SENSORS], flagged_rows(table["EVENT"]), digits=9)
