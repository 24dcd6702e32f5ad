"""From a workbook to a grid for each of its sheets."""

import io
import re
from collections.abc import Iterator, Sequence
from datetime import date, datetime, timedelta
from functools import partial
from types import NoneType
from typing import Any

import polars as pl
import python_calamine as calamine

from sapwood.errors import InputError
from sapwood_fleet.files import bounds
from sapwood_fleet.files.grids import LINE, PREAMBLE_LINES, Grid
from sapwood_fleet.files.options import ReadOptions

_GROUPED = re.compile(r"\s*-?\d+\.\d{3}\s*")


def _as_text(cell: object, decimal: str) -> str:
    """With every digit, so that a cell means the same whether it was stored as a value or text."""
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0").replace(".", decimal)
    if isinstance(cell, date) and not isinstance(cell, datetime):
        return f"{cell} 00:00:00"
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return "" if cell is None else str(cell)


def _cells_below(cells: list[list[Any]], decimal: str, line: int, width: int) -> pl.DataFrame:
    def as_text(column: Sequence[object]) -> pl.Series:
        if set(map(type, column)) <= {float, NoneType}:  # The same, but many times as fast.
            text = pl.Series(column, dtype=pl.Float64).cast(pl.String).str.strip_suffix(".0")
            return text.str.replace(".", decimal, literal=True)
        return pl.Series([_as_text(cell, decimal) or None for cell in column], dtype=pl.String)

    columns = [*zip(*cells[line:], strict=True), *[[None] * len(cells[line:])] * width]
    named = {str(at): as_text(columns[at]) for at in range(width)}
    return pl.DataFrame(named).with_row_index(LINE, line + 1)


def grids_of(
    data: bytes, options: ReadOptions, notes: list[str], is_whole: bool = False
) -> Iterator[Grid]:
    """The sheet that was named, or else each visible one that is not empty."""
    bounds.check_workbook(data)
    book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
    if options.sheet not in (None, *book.sheet_names):
        names = ", ".join(book.sheet_names)
        raise InputError(f"it has no sheet {options.sheet!r}; --sheet takes one of {names}")
    for about in book.sheets_metadata:
        if options.sheet is None and about.visible != calamine.SheetVisibleEnum.Visible:
            notes.append(f"The hidden sheet {about.name!r} is left out")
        elif options.sheet in (None, about.name):
            sheet = book.get_sheet_by_name(about.name, load_merged_cells=True)
            if sheet.height:
                yield _of_sheet(sheet, options.decimal or ".", is_whole)


def _of_sheet(sheet: calamine.CalamineSheet, decimal: str, is_whole: bool) -> Grid:
    cells = sheet.to_python(skip_empty_area=False, preserve_errors=True, empty_as_none=True)
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        for row in cells[top + 1 : bottom + 1]:  # A merged cell speaks for all its rows.
            row[left : left + 1] = cells[top][left : left + 1]
    head = cells if is_whole else cells[:PREAMBLE_LINES]
    rows = [[_as_text(cell, decimal) for cell in row] for row in head]
    texts = (cell for row in head for cell in row if isinstance(cell, str))
    has_points, below = (
        not any(map(_GROUPED.fullmatch, texts)),
        partial(_cells_below, cells, decimal),
    )
    return Grid(rows, [*range(1, len(rows) + 1)], below, has_points, sheet=sheet.name)
