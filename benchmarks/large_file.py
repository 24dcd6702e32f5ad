"""`sapwood backtest` on simulated CSV files of one and ten million rows."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.common import arguments, header, row


def main():
    arguments(__doc__, data=False)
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
