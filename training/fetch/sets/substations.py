"""XAI4HEAT's district-heating substations: years of raw readings, and one averaged winter."""

from training.fetch.formats import csv_table
from training.fetch.origins import Source
from training.fetch.series import Series, by_time

SOURCE = Source("xai4heat/xai4heat", "fc7ee9ada9e2be658914c5b41e572c00e624ad1e", licence="GPL-3.0")
HOURLY = ["L4", "L8", "L12"]
WINTER = ["L4", "L12"]
TEMPERATURES = ["t_amb", "t_ref", "t_sup_prim", "t_ret_prim", "t_sup_sec", "t_ret_sec"]


def _readings(content, heat):
    table = csv_table(content)
    return by_time(table[[*TEMPERATURES, heat]], table["datetime"]).dropna(how="all")


def convert(read):
    for station in HOURLY:
        readings = _readings(read(f"datasets/xai4heat_scada_{station}.csv"), "e")
        # The last days were logged every three minutes.
        hourly = readings[readings.index.minute == 0].rename(columns={"e": "energy_counter"})
        yield Series(f"{station}_hourly", hourly, digits=10)
    for station in WINTER:
        readings = _readings(read(f"datasets/xai4heat_2024-25_{station}.csv"), "qizm")
        yield Series(f"{station}_winter2024_15min", readings, digits=6)
