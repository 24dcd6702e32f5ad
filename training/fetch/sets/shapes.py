"""Air temperature and power demand from the UCR Time Series Anomaly Archive, 2021."""

from training.fetch.formats import r_table
from training.fetch.origins import Source
from training.fetch.series import Series, with_invented_times

SOURCE = Source(
    "cefet-rj-dal/united",
    "b794258ac6df32dc77d01c478251403f22cccf9c",
    licence="unknown; this is a third party's copy of the UCR Time Series Anomaly Archive",
    labelled_by="the archive's authors: Wu, Keogh and others",
)
# A file's name ends in its rows for training, and its anomaly's first and last row, from 1.
AIR = [
    "CIMIS44AirTemperature1_4000_5391_5392",
    "CIMIS44AirTemperature2_4000_5703_5727",
    "CIMIS44AirTemperature3_4000_6520_6544",
    "CIMIS44AirTemperature4_4000_5549_5597",
    "CIMIS44AirTemperature5_4000_4852_4900",
    "CIMIS44AirTemperature6_4000_6006_6054",
]
POWER = [
    "PowerDemand1_9000_18485_18821",
    "PowerDemand2_14000_23357_23717",
    "PowerDemand3_16000_23405_23477",
    "PowerDemand4_18000_24005_24077",
]
# The archive has each series in several variants, and numbers its files in order.
TAKEN = [
    f"{number:03}_UCR_Anomaly_{variant}{ending}"
    for first_number, variant, endings in [
        (5, "DISTORTED", AIR),
        (44, "DISTORTED", POWER),
        (95, "NOISE", AIR[3:4]),
        (113, "", AIR),
        (152, "", POWER),
    ]
    for number, ending in enumerate(endings, first_number)
]


def convert(read):
    for stem in TAKEN:
        number, _, _, title, training, first, last = stem.split("_")
        table = r_table(read(f"etl/ucr_anomaly/intermediate/zip/{stem}.RData"))
        yield Series(
            f"{number}_{title}",
            with_invented_times(table.iloc[:, 0].to_numpy(), "h"),
            [(int(first) - 1, int(last) - 1)],
            first_scored_row=int(training),
            digits=10,
        )
