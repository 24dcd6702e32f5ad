"""Twelve of XAI4HEAT's room probes in district-heated flats."""

from training.fetch.formats import zipped_csv_table
from training.fetch.series import Series, by_time
from training.fetch.sets import substations

SOURCE = substations.SOURCE
PROBES = [
    "L12_19_1",
    "L12_19_2",
    "L12_21_18",
    "L17_35_11",
    "L17_35_2",
    "L17_35_7",
    "L4_37_12",
    "L4_37_15",
    "L4_37_4",
    "L8_53_12",
    "L8_53_13_CO2",
    "L8_53_20",
]


def convert(read):
    table = zipped_csv_table(read("datasets/thermionyx_data_2024-25.zip"))
    for probe in PROBES:
        rows = table[table["name"] == probe]
        sensors = ["temperature", "relative_humidity", *(["co2"] if "CO2" in probe else [])]
        readings = by_time(rows[sensors], rows["datetime"])
        yield Series(probe, readings.dropna(how="all"), digits=10)
