"""From a file to rows of cells. Readings, catalogs and logs all come this way."""

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import filterfalse, islice
from pathlib import Path
from typing import NamedTuple
from zlib import error as ZlibError

import chardet
import clevercsv
import polars as pl
from python_calamine import CalamineError

from sapwood.errors import InputError
from sapwood_fleet.files import aligned, bounds

LINE = "\0line"  # A column of line numbers, for error messages.
PREAMBLE_LINES = 60
_ENCODINGS = [
    "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32",
    "cp1252", "cp1254", "cp1250", "cp1251", "cp1253", "cp932", "gb18030", "big5", "cp949",
]  # fmt: skip
_WORD = re.compile(rb"[A-Za-z\x80-\xff]{3,}|[\x80-\xff]{2}")
# Commas that belong to a number or a date, in a row that has another separator.
_INNER_COMMAS = re.compile(
    r"(?<=[;\t|])[-−]?[\d.,'\xa0\u202f’]+(?=[;\t|\n]|$)|, (?=[^,\n]*\d[;\t])"
)
_ANNOTATION = re.compile(rb"^#(?:group|datatype|default),.*", re.MULTILINE)


class Grid(NamedTuple):
    """`rows` are at least the first ones, and `lines` the line on which each ends.

    `below` takes a line and a width, and gives all the rows after that line as columns of text.
    """

    rows: list[list[str]]
    lines: list[int]
    below: Callable[[int, int], pl.DataFrame]
    has_decimal_points: bool  # The way in which it was written leaves no doubt about a point.
    separator: str = ""  # A workbook has none.
    sheet: str = ""


@contextmanager
def reading() -> Iterator[None]:
    """Turns the libraries' errors into InputError."""
    try:
        yield
    except OSError as error:
        raise InputError(error.strerror or str(error)) from None
    except CalamineError as error:
        raise InputError(f"it is not a readable spreadsheet: {error}") from None
    except (EOFError, ZlibError, csv.Error, pl.exceptions.PolarsError) as error:
        raise InputError(f"it is damaged or cut short: {str(error).splitlines()[0]}") from None


def raw(path: Path) -> bytes:
    with reading():
        data = path.read_bytes()
        return bounds.gunzipped(data) if data[:2] == b"\x1f\x8b" else data


def is_workbook(data: bytes) -> bool:
    return data[:4] in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def _words(data: bytes) -> bytes:
    """Numbers and units say nothing of a table's language, and would drown the words that do."""
    lines = islice(filterfalse(bytes.isascii, io.BytesIO(data)), 500)
    words = filterfalse(bytes.isascii, dict.fromkeys(_WORD.findall(b"".join(lines))))
    return data if 0 in data[:100] else b" ".join(words)  # Wide characters have no such words.


def as_utf8(data: bytes, encoding: str | None, notes: list[str]) -> bytes:
    if not encoding:
        found = chardet.detect(
            _words(data), include_encodings=_ENCODINGS, empty_input_encoding="cp1252"
        )
        encoding = str(found["encoding"])
        if not (data.isascii() or encoding.lower().startswith("utf")):
            notes.append(f"The text is read as {encoding}; if letters look wrong, give --encoding")
    try:
        text = unicodedata.normalize("NFC", data.decode(encoding))
    except LookupError:
        raise InputError(f"--encoding {encoding} is not a known encoding") from None
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line} is not {encoding}; give --encoding") from None
    if re.search(r"\r[^\n]", text[:65_536]):
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    if not text or text.isspace():
        raise InputError("the file is empty")
    return text.removeprefix("\ufeff").rstrip("\x1a").replace("\0", "").encode()


def of_text(data: bytes, is_whole: bool = False) -> Grid:
    """A grid that `is_whole` has all its rows at hand."""
    if _ANNOTATION.match(data):  # They recur before each table, and would be taken for rows.
        data = _ANNOTATION.sub(b"", data)
    head = b"".join(islice(io.BytesIO(data), PREAMBLE_LINES + 20)).decode()
    sample = "\n".join(head.strip().splitlines()[-20:])[-2500:]  # past any title
    dialect = clevercsv.Sniffer().detect(_INNER_COMMAS.sub("1", sample), delimiters=list(",;\t|"))
    separator = (dialect and dialect.delimiter) or ""
    if is_aligned := not is_whole and aligned.is_aligned(head if separator else sample, separator):
        data, separator = aligned.with_tabs(data), "\t"
    separator = separator or ","
    text = map(bytes.decode, islice(io.BytesIO(data), None if is_whole else PREAMBLE_LINES))
    reader = csv.reader([*text, ""], delimiter=separator, skipinitialspace=True)
    lines, rows = zip(*((reader.line_num, row) for row in reader), strict=True)
    if is_whole and rows[-1]:  # The empty line that was added has become part of a cell.
        raise InputError(f"line {(0, *lines)[-2] + 1} opens a quote that is never closed")
    # Where people write semicolons, or dates in their own way, a point may group thousands.
    is_plain = is_aligned or bool(re.search(r"\d{4}-\d\d-\d\d|\d{9}|\d\W?[AP]M", sample))
    has_points = separator == "," or (separator != ";" and is_plain)
    below = partial(_text_below, data, separator)
    return Grid(list(rows[:-1]), list(lines[:-1]), below, has_points, separator)


def _text_below(data: bytes, separator: str, line: int, width: int) -> pl.DataFrame:
    start = sum(map(len, islice(io.BytesIO(data), line)))
    ruler = separator.encode() * (width - 1) + b"\n"  # Polars takes its width from the first row.
    cells = pl.read_csv(
        ruler + memoryview(data)[start:],
        has_header=False,
        separator=separator,
        schema={str(at): pl.String for at in range(width)},
        truncate_ragged_lines=True,
    )
    return cells.with_row_index(LINE, line).slice(1)
