"""CSV in which, when a spreadsheet opens it, dates are dates and users' text stays text."""

import re
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime

_FORMULA = re.compile(r"'*\s*[=+\-@＝＋－＠]|'*[\t\r\n]")


def guarded(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def unguarded(cell: str) -> str:
    return cell[1:] if cell[:1] == "'" and _FORMULA.match(cell) else cell


def _written(cell: object) -> str:
    """Every text is quoted, so that a spreadsheet that splits at semicolons finds no formula."""
    if isinstance(cell, str):
        return '"' + str(guarded(cell)).replace('"', '""') + '"'
    if isinstance(cell, datetime):  # With a T or a zone, it would stay text.
        return cell.replace(tzinfo=None).isoformat(" ", "seconds")
    return "" if cell is None else str(cell)


def lines(header: Sequence[str], rows: Iterable[Sequence[object]]) -> Iterator[str]:
    """Whoever writes them puts a byte-order mark first, or a spreadsheet garbles the accents."""
    yield ",".join(header) + "\r\n"
    for row in rows:
        yield ",".join(map(_written, row)) + "\r\n"
