"""Small CSV files of simulated machines."""

import csv

from sapwood.messages.times import format_time
from tests.support.plants import at


def write(path, *rows):
    with path.open("w", newline="") as file:
        csv.writer(file).writerows(rows)
    return path


def time_at(row):
    return format_time(int(at(row)))


def write_machine(path, columns):
    rows = enumerate(zip(*columns.values(), strict=True))
    return write(path, ["time", *columns], *([time_at(row), *values] for row, values in rows))
