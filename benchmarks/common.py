"""What the benchmarks share: arguments, tabular data, timing and tables."""

import argparse
import time
from pathlib import Path

import numpy as np


def arguments(description, data=True, **numbers):
    """Parse a data folder, and a `--flag` for each keyword with its value as the default."""
    parser = argparse.ArgumentParser(description=description)
    if data:
        parser.add_argument("data", type=Path, help="the data folder; see docs/benchmarks.md")
    for name, default in numbers.items():
        parser.add_argument("--" + name.replace("_", "-"), type=type(default), default=default)
    return parser.parse_args()


def tabular(folder, name):
    with np.load(folder / f"{name}.npz") as data:
        return data["X"], data["y"].astype(bool)


def best_seconds(work, repeats=3):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def row(*cells):
    """Print one line of a Markdown table."""
    shown = (
        (f"{cell:,.0f}" if abs(cell) >= 100 else f"{cell:.3f}" if abs(cell) < 2 else f"{cell:.1f}")
        if isinstance(cell, float | np.floating)
        else str(cell)
        for cell in cells
    )
    print("| " + " | ".join(shown) + " |", flush=True)


def header(*names):
    print()
    row(*names)
    print("|---" * len(names) + "|")
