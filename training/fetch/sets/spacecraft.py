"""Telemanom's telemetry of the SMAP satellite: each channel's training part, then its test."""

import io

import numpy as np
import orjson

from training.fetch.formats import csv_table
from training.fetch.origins import Source
from training.fetch.series import Series, with_invented_times

SOURCE = Source(
    "imperial-qore/TranAD",
    "7ffb98d0c18189cc3d9ab732b4cb0278200a0af0",
    licence="unknown for the data; this is a third party's copy of khundman/telemanom's",
    labelled_by="NASA JPL, from incident reports",
)
FOLDER = "data/SMAP_MSL"


def convert(read):
    labels = csv_table(read(f"{FOLDER}/labeled_anomalies.csv"))
    # One channel is listed twice, with different labels.
    for channel, listed in labels[labels["spacecraft"] == "SMAP"].groupby("chan_id"):
        # The other columns are commands.
        training, test = (
            np.load(io.BytesIO(read(f"{FOLDER}/{part}/{channel}.npy")))[:, 0]
            for part in ("train", "test")
        )
        yield Series(
            f"SMAP_{channel}",
            with_invented_times(np.concatenate([training, test]), "min"),
            [
                (len(training) + first, len(training) + last)
                for spans in listed["anomaly_sequences"]
                for first, last in orjson.loads(spans)
            ],
            first_scored_row=len(training),
            digits=9,
        )
