"""A file's readings as a table with headings, from rows of cells or from JSON."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import orjson
import polars as pl

from sapwood.errors import InputError
from sapwood.messages.fields import load_json
from sapwood_fleet.files import grids, headings
from sapwood_fleet.files.grids import LINE, Grid
from sapwood_fleet.files.summary import FileSummary, is_few


class NoReadings(InputError):
    """The table is about something else, as a workbook's sheet of notes is."""


class NoRows(NoReadings):
    """It has only its headings, as the export of a week at rest has."""


class Table(NamedTuple):
    """`title` has the rows above the headings."""

    cells: pl.DataFrame
    title: Sequence[list[str]] = ()
    has_decimal_points: bool = True
    is_workbook: bool = False
    has_tabs: bool = False


def is_json(data: bytes) -> bool:
    return bool(re.match(rb"\s*(\{|\[\s*\{)", data))


def of_text(data: bytes, summary: FileSummary) -> Table:
    if is_json(data):
        return Table(_json_cells(data, summary))
    return of_grid(grids.of_text(data), summary)


def of_grid(grid: Grid, summary: FileSummary) -> Table:
    head = grid.rows
    if max(map(len, head), default=0) < 2:
        raise NoReadings(
            "it needs a time column and a value column, separated by commas, semicolons, "
            "tabs or spaces"
        )
    names, place = headings.find(head)
    # One column more than any row has, to notice rows that overflow the headings.
    width = max(len(names), *map(len, head)) + 1
    cells = grid.below(grid.lines[place[-1]] if place else 0, width)
    beyond = (pl.col(str(at)).str.strip_chars() != "" for at in range(len(names), width))
    if len(overflowing := cells.filter(pl.any_horizontal(beyond))[LINE]):
        why = f"line {overflowing[0]} has more cells than the header"
        if not is_few(len(overflowing), cells.height):
            raise InputError(f"{why}; quote values that hold {grid.separator!r}")
        summary.dropped[why] = len(overflowing)
        cells = cells.filter(~pl.col(LINE).is_in(overflowing.implode()))
    cells = cells[:, : len(names) + 1]
    cells.columns = [LINE, *names]
    return Table(
        cells,
        head[: place.start],
        grid.has_decimal_points,
        not grid.separator,
        grid.separator == "\t",
    )


def _json_cells(data: bytes, summary: FileSummary) -> pl.DataFrame:
    records: list[Any] = []
    try:
        whole = load_json(data)
        documents = [(1, whole)]
    except orjson.JSONDecodeError:
        documents, failures = [], []
        for number, line in enumerate(data.split(b"\n"), 1):
            try:
                documents += [(number, load_json(line))] if line.strip() else []
            except orjson.JSONDecodeError as error:
                failures.append(f"line {number} is not valid JSON: {error.msg}")
        if not is_few(len(failures), len(documents)):
            raise InputError(failures[0]) from None
        summary.dropped |= {failures[0]: len(failures)} if failures else {}
    for number, document in documents:
        for record in document if isinstance(document, list) else [document]:
            if not isinstance(record, dict):
                raise InputError(f"line {number} is not a JSON object")
            records.append(
                {LINE: number}
                | {key: None if value is None else str(value) for key, value in record.items()}
            )
    return pl.from_dicts(records, infer_schema_length=None)
