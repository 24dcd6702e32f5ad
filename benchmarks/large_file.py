"""`sapwood backtest` on large CSV files, and the reader beside Polars alone on several shapes."""

import functools
import os
import subprocess
import sys
import tempfile
import time
import timeit
from pathlib import Path

import numpy as np
import polars as pl
from python_calamine import load_workbook

from benchmarks.common import arguments, header, row
from sapwood_fleet.files.reader import ReadOptions, read_files


def simulated(rows, sensors):
    values = np.random.default_rng(0).normal(60, 5, (sensors, rows)).round(2)
    times = (np.arange(rows) * 60_000 + 10**12).astype("datetime64[ms]")
    return pl.DataFrame({"timestamp": times} | {f"s{at}": own for at, own in enumerate(values)})


def write_shapes(folder):
    """Each shape's file or folder, and how Polars reads such a file once it is told how."""
    german = {"separator": ";", "decimal_comma": True}
    simulated(2_000_000, 1).write_csv(folder / "one sensor.csv")
    simulated(2000, 1000).write_csv(folder / "wide.csv")
    long = simulated(10_000, 100).unpivot(index="timestamp", variable_name="sensor")
    long.write_csv(folder / "long.csv")
    simulated(500_000, 2).write_csv(
        folder / "German.csv", datetime_format="%d.%m.%Y %H:%M", **german
    )
    simulated(30_000, 10).write_excel(folder / "workbook.xlsx")
    (folder / "100 files").mkdir()
    for number in range(100):
        simulated(250, 24).write_csv(folder / "100 files" / f"{number}.csv")
    plain = functools.partial(pl.read_csv, try_parse_dates=True)
    return {
        "one sensor.csv": plain,
        "wide.csv": plain,
        "long.csv": plain,
        "German.csv": functools.partial(plain, **german),
        "workbook.xlsx": lambda path: load_workbook(path).get_sheet_by_index(0).to_python(),
        "100 files": lambda path: list(map(plain, path.iterdir())),
    }


def reading():
    header("Shape", "Seconds", "Times the library alone")
    with tempfile.TemporaryDirectory() as folder:
        for name, alone in write_shapes(Path(folder)).items():
            path = Path(folder) / name
            own, peer = (
                min(timeit.repeat(functools.partial(each, path), number=1, repeat=3))
                for each in (lambda path: read_files([path], ReadOptions()), alone)
            )
            row(name, own, own / peer)


def main():
    arguments(__doc__, data=False)
    reading()
    header("Rows", "File, MB", "Seconds", "Peak MB")
    for count in (1_000_000, 10_000_000):
        with tempfile.TemporaryDirectory() as folder:
            file, minutes = Path(folder) / "large.csv", np.arange(count)
            values = (
                60
                + 5 * np.sin(minutes / 1440 * 2 * np.pi)
                + np.random.default_rng(0).normal(0, 0.5, count)
            )
            pl.DataFrame(
                {
                    "timestamp": (minutes * 60_000 + 10**12).astype("datetime64[ms]"),
                    "value": values.round(2),
                }
            ).write_csv(file)
            started = time.monotonic()
            process = subprocess.Popen(
                [sys.executable, "-m", "sapwood_fleet", "backtest", file],
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )
            _, status, usage = os.wait4(process.pid, 0)
            assert status == 0
            row(
                f"{count:,}",
                file.stat().st_size / 1e6,
                time.monotonic() - started,
                usage.ru_maxrss / 1e3,
            )


if __name__ == "__main__":
    main()
