"""Every second series of Microsoft's telemetry of cloud services."""

import pandas as pd

from training.fetch.formats import csv_table
from training.fetch.origins import Source
from training.fetch.series import Series, by_time, flagged_rows

SOURCE = Source(
    "microsoft/cloud-monitoring-dataset",
    "6a07a53c2fac495fb6831811df4c980d6c04bd10",
    licence="MIT",
    labelled_by="Microsoft's domain experts",
)
# Each folder's files are numbered from 1: their stem, and how many there are.
FOLDERS = {
    "application-crash-rate-1": ("app1", 9),
    "application-crash-rate-2": ("app2", 10),
    "consumer-purchase-rate": ("purchase", 6),
    "data-ingress-rate": ("ingress", 5),
    "ecommerce-api-incoming-rps": ("api", 1),
    "middle-tier-api-dependency-latency": ("outbound", 23),
    "mongodb-application-rps": ("mongo", 4),
    "mongodb-machine-rps": ("machine", 1),
    "service-unavailable": ("unavail", 1),
}
TAKEN = [
    f"{folder}/{stem}-{number:02}"
    for folder, (stem, count) in FOLDERS.items()
    for number in range(1, count + 1)
][::2]


def convert(read):
    for path in TAKEN:
        table = csv_table(read(f"data/{path}.csv"))
        # Some files end their times in Z, and some do not.
        times = pd.to_datetime(table["TimeStamp"], format="ISO8601", utc=True)
        table = by_time(table, times.dt.tz_localize(None))
        yield Series(
            path.replace("/", "_"),
            table["Value"].to_frame("value"),
            flagged_rows(table["Label"]),
            digits=12,
        )
