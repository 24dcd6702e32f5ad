"""Small tables that people keep by hand, such as a log or a tag list, however they were saved."""

import csv
import io
import re
import unicodedata
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import NamedTuple

from sapwood.errors import InputError
from sapwood_fleet.files import tables
from sapwood_fleet.files.options import ReadOptions

Cells = list[tuple[int, list[str]]]  # each row's line, and its cells


class Sheet(NamedTuple):
    """`rows` have the cells of the columns that were asked for, by those names."""

    rows: list[tuple[int, dict[str, str]]]
    unused: list[str]


def folded(text: str) -> str:
    """A heading without its case, accents, punctuation, and whatever stands in brackets."""
    plain = unicodedata.normalize("NFKD", re.sub(r"[(\[].*", "", text).casefold())
    return "".join(each for each in plain if each.isalnum())


def _split(text: str, separator: str) -> Cells:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)
    return [(reader.line_num, row) for row in reader]


def _candidates(path: Path, options: ReadOptions) -> list[Cells]:
    """Each sheet of a workbook, or a text as each separator would split it."""
    data = tables.raw(path)
    if tables.is_workbook(data):
        return [list(enumerate(rows, 1)) for rows in tables.sheets_as_text(data)]
    text = tables.as_utf8(data, options.encoding).decode()
    try:
        return [_split(text, each) for each in "\t;|," if each in text[:65_536] or each == ","]
    except csv.Error as error:
        raise InputError(f"it is damaged: {error}") from None


def _places(row: list[str], headings: Mapping[str, Collection[str]]) -> dict[str, int]:
    """Of a column's headings, an earlier one is the better."""
    found, places = [folded(cell) for cell in row], dict[str, int]()
    for name, words in headings.items():
        free = (found.index(word) for word in words if word in found)
        if (at := next((each for each in free if each not in places.values()), None)) is not None:
            places[name] = at
    return places


def read_sheet(
    path: Path, headings: Mapping[str, Collection[str]], required: Collection[str],
    options: ReadOptions, unheaded: Collection[list[str]] = (),
) -> Sheet:  # fmt: skip
    """Finds the header under any title. A table without one is taken for the first of `unheaded`
    that is as wide. Raises InputError."""
    candidates = [
        [(line, [cell.strip() for cell in row]) for line, row in cells if "".join(row).strip()]
        for cells in _candidates(path, options)
    ]
    headers = [
        (places, cells[at][1], cells[at + 1 :])
        for cells in candidates
        for at in range(min(len(cells), tables.PREAMBLE_LINES))
        if set(required) <= (places := _places(cells[at][1], headings)).keys()
    ] or [
        ({name: at for at, name in enumerate(names)}, names, cells)
        for cells in candidates
        for names in unheaded
        if cells
        and len(cells[0][1]) == len(names)
        and re.search(r"\d", cells[0][1][names.index("from")])
    ]
    if not headers:
        raise InputError(f"it needs a row of headings, with {' and '.join(required)}")
    places, header, body = max(headers, key=lambda each: len(each[0]))
    if overflowing := [line for line, row in body if any(row[len(header) :])]:
        raise InputError(
            f"line {overflowing[0]} has more cells than the headings; quote a text that holds the "
            "separator"
        )
    rows = [
        (line, {name: row[at] if at < len(row) else "" for name, at in places.items()})
        for line, row in body
        if row != header
    ]
    return Sheet(
        rows, [each for at, each in enumerate(header) if each and at not in places.values()]
    )
