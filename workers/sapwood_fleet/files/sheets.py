"""Small tables that people keep by hand, such as a log or a tag list: their columns by heading."""

import re
import unicodedata
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import NamedTuple

from sapwood.errors import InputError
from sapwood_fleet.files import grids, workbooks
from sapwood_fleet.files.options import ReadOptions


class Sheet(NamedTuple):
    """`rows` have their line, and the cells of the columns that were asked for, by those names.
    `headings` has the file's own for those columns, and `title` the rows above them."""

    rows: list[tuple[int, dict[str, str]]]
    unused: list[str]
    headings: dict[str, str]
    title: list[list[str]]
    is_workbook: bool


def folded(text: str) -> str:
    """A heading without its case, accents, punctuation, and whatever stands in brackets."""
    plain = unicodedata.normalize("NFKD", re.sub(r"[(\[].*", "", text).casefold())
    return "".join(each for each in plain if each.isalnum())


def _places(row: list[str], headings: Mapping[str, str]) -> dict[str, int]:
    """Of a column's headings, an earlier one is the better."""
    found, places = [folded(cell) for cell in row], dict[str, int]()
    for name, words in headings.items():
        free = (found.index(word) for word in words.split() if word in found)
        if (at := next((each for each in free if each not in places.values()), None)) is not None:
            places[name] = at
    return places


def read_sheet(
    path: Path, headings: Mapping[str, str], required: str, options: ReadOptions, notes: list[str],
    unheaded: Collection[list[str]] = (),
) -> Sheet:  # fmt: skip
    """Finds the headings under any title. A table without them is taken for the first of
    `unheaded` that is as wide. Raises InputError."""
    with grids.reading():
        if grids.is_workbook(data := grids.raw(path)):
            found = list(workbooks.grids_of(data, ReadOptions(), notes, is_whole=True))
        else:
            found = [grids.of_text(grids.as_utf8(data, options.encoding, notes), is_whole=True)]
    candidates = [
        (grid, at + 1, row, places)
        for grid in found
        for at, row in enumerate(grid.rows[: grids.PREAMBLE_LINES])
        if required in (places := _places(row, headings))
    ] or [
        (grid, 0, names, {name: at for at, name in enumerate(names)})
        for grid in found
        for first in [row for row in grid.rows if any(row)][:1]
        for names in unheaded
        if len(first) == len(names) and re.search(r"\d", first[names.index(required)])
    ]
    if not candidates:
        raise InputError(f"it needs a row of headings, with {required}")
    grid, start, header, places = max(candidates, key=lambda each: len(each[-1]))
    if found[1:]:
        notes.append(f"Of its sheets, only {grid.sheet!r} is read")
    rows = []
    for line, row in zip(grid.lines[start:], grid.rows[start:], strict=True):
        cells = [cell.replace("\xa0", " ").strip() for cell in row] + [""] * len(header)
        if any(cells[len(header) :]):
            raise InputError(
                f"line {line} has more cells than the headings; quote a text that holds the "
                "separator"
            )
        if any(cells) and row != header and cells[0] != "```":  # It was copied with its fence.
            rows.append((line, {name: cells[at] for name, at in places.items()}))
    if not rows:
        raise InputError("it has headings and no rows")
    unused = [name.strip() for at, name in enumerate(header) if at not in places.values()]
    own, title = {name: header[at] for name, at in places.items()}, grid.rows[:start][:-1]
    return Sheet(rows, list(filter(None, unused)), own, title, not grid.separator)
