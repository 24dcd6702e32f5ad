"""From a file of any supported format to a table with a header."""

import codecs
import csv
import re
import zlib
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import orjson
import polars as pl

from sapwood.errors import InputError
from sapwood.messages.fields import load_json
from sapwood_fleet.files import aligned, bounds
from sapwood_fleet.files.options import ReadOptions
from sapwood_fleet.files.summary import FileSummary, is_few

LINE = "\0line"  # A column of line numbers, for error messages.
PREAMBLE_LINES = 60
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"),
)  # fmt: skip
_TIME_NAME = re.compile(r"\s*_?(timestamp|ts|datetime|time|date)\s*", re.IGNORECASE)
_ANNOTATION = re.compile(rb"^#(?:group|datatype|default),.*", re.MULTILINE)
_DATA_LIKE = re.compile(
    r"\s*[-+−]?[.,]?\d[\d\s.,:/TZ+eE-]*"
    r"|(?!\D*(?:GMT|UTC) ?[-+]\d\d:\d\d\W*$).*\d:\d\d.*"  # but no header that names a zone
)


@contextmanager
def _reading() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(error.strerror or str(error)) from None
    except (EOFError, zlib.error, csv.Error, pl.exceptions.PolarsError) as error:
        raise InputError(f"it is damaged or cut short: {str(error).splitlines()[0]}") from None


def raw(path: Path) -> bytes:
    with _reading():
        data = path.read_bytes()
        return bounds.gunzipped(data) if data[:2] == b"\x1f\x8b" else data


def is_workbook(data: bytes) -> bool:
    return data[:4] in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def content(path: Path, options: ReadOptions) -> pl.DataFrame | bytes:
    """The table in a binary file, or else its text as UTF-8. The name does not tell which."""
    with _reading():
        data = raw(path)
        if data[:4] == b"PAR1":
            return pl.read_parquet(data).with_row_index(LINE, 1)
        if is_workbook(data):
            return _from_spreadsheet(data, options.sheet)
    if not (data := as_utf8(data, options.encoding)).strip():
        raise InputError("the file is empty")
    return data


def is_json(data: bytes) -> bool:
    return bool(re.match(rb"\s*(\{|\[\s*\{)", data))


def from_text(data: bytes, summary: FileSummary) -> pl.DataFrame:
    with _reading():
        return _from_json(data, summary) if is_json(data) else _from_delimited(data, summary)


def as_utf8(data: bytes, encoding: str | None) -> bytes:
    encoding = encoding or next(
        (name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None
    )
    if not encoding and data[:200].count(0) > len(data[:200]) // 4:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        if encoding:
            data = data.decode(encoding).encode()
        elif not data.isascii():
            data.decode()
    except LookupError:
        raise InputError(f"--encoding {encoding} is not a known encoding") from None
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(
                f"byte {error.start} is not {encoding}; name the right one with --encoding"
            ) from None
        data = _from_code_page(data)
    data = data.removeprefix(codecs.BOM_UTF8).rstrip(b"\x1a\0")
    return data if b"\n" in data[:65_536] else data.replace(b"\r", b"\n")


def _from_code_page(data: bytes) -> bytes:
    import charset_normalizer

    if (
        not data.decode(errors="ignore").isascii()
        and data.decode(errors="replace").count("\ufffd") < 3
    ):
        line = data.decode(errors="replace").partition("\ufffd")[0].count("\n") + 1
        raise InputError(
            f"line {line} has a byte that is not UTF-8; correct it, or give --encoding"
        )
    # Western text has its accents between plain letters; other scripts have runs of them.
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", data):
        return data.decode("cp1252").encode()
    guess = charset_normalizer.from_bytes(data[:200_000]).best()
    hint = f", perhaps {guess.encoding}" if guess else ""
    raise InputError(f"it is not UTF-8; name its encoding with --encoding{hint}")


def _from_json(data: bytes, summary: FileSummary) -> pl.DataFrame:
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


def _header_index(rows: list[list[str]]) -> int | None:
    """The last row of names before the data starts, or None if the data starts at once."""
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    numeric = [sum(bool(_DATA_LIKE.fullmatch(cell)) for cell in row) for row in rows]
    if max(numeric) == 1:  # Beside its time, each cell has a unit.
        numeric = [
            count and sum(bool(re.match(r"\s*[-+−]?\d", cell)) for cell in row)
            for count, row in zip(numeric, rows, strict=True)
        ]
    timed = [
        at
        for at, row in enumerate(rows)
        if filled[at] >= 2 and not numeric[at] and any(map(_TIME_NAME.fullmatch, row))
    ]
    # Above a row that names the time, numbers are a logger's serials and the like.
    below = range(timed[0] if timed else 0, len(rows))
    starts = (at for at in below if numeric[at] >= 2 and 2 * numeric[at] >= min(filled[at], 4))
    first = next(starts, None)
    if first is None:
        return next((at for at, count in enumerate(filled) if count >= 2), 0)
    above = [at for at in range(first) if filled[at] >= 2 and not numeric[at]]
    if not above:
        # Sensors may be named by numbers. Then only the time column's name is text.
        texts = [
            at for at in range(first + 1) if filled[at] >= 2 and re.fullmatch(r"\D+", rows[at][0])
        ]
        return (
            texts[-1] if texts and not re.search(r"\d[:/-]\d", " ".join(rows[texts[-1]])) else None
        )
    if timed := [at for at in timed if at < first]:
        # A logger puts rows of units and methods under its names, and "TS" is one such unit.
        is_units = timed[-2:-1] == [timed[-1] - 1] and rows[timed[-1]][0] == "TS"
        return timed[-2] if is_units else timed[-1]
    widest = max(filled[at] for at in above)
    chosen = [at for at in above if filled[at] >= min(widest, filled[first] - 1)]
    # Directly under the names there may be a row of units.
    return (
        chosen[-2]
        if len(chosen) > 1 and chosen[-2] == chosen[-1] - 1 and filled[chosen[-2]] >= filled[first]
        else chosen[-1]
    )


def _with_header(cells: pl.DataFrame, rows: list[list[str]], header: int | None) -> pl.DataFrame:
    names = [cell.strip() for cell in rows[header]] if header is not None else []
    if header is None and cells.width == 3:
        names = ["timestamp", "value"]
    columns = [name for name in cells.columns if name != LINE]
    names = [
        names[at] if at < len(names) and names[at] else f"\0{at + 1}" for at in range(len(columns))
    ]
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"two columns are named {twice[0]!r}; rename one")
    return cells.rename(dict(zip(columns, names, strict=True)))


def _from_delimited(data: bytes, summary: FileSummary) -> pl.DataFrame:
    data = aligned.with_tabs(data)
    if _ANNOTATION.match(data):  # They recur before each table, and would be taken for rows.
        data = _ANNOTATION.sub(b"", data)
    lines = data[:1_000_000].decode(errors="replace").split("\n")[:PREAMBLE_LINES]

    def split(separator: str) -> list[list[str]]:
        return [
            next(
                csv.reader([line.replace("\r", "")], delimiter=separator, skipinitialspace=True), []
            )
            for line in lines
        ]

    def agreement(separator: str) -> int:
        widths = Counter(len(row) for row in split(separator) if len(row) > 1 and any(row))
        return max(widths.values(), default=0)

    # On a tie the comma loses, since it may be a decimal comma.
    separator = max("\t;|,", key=agreement)
    if not agreement(separator):
        raise InputError(
            "it needs a time column and a value column, separated by commas, semicolons, "
            "tabs or spaces"
        )
    rows = split(separator)
    header = _header_index(rows)
    skipped = 0 if header is None else header + 1
    width = max(map(len, rows[header or 0 :]))
    body = data.split(b"\n", skipped)[-1] if data.count(b"\n") >= skipped else b""
    if not body.strip():
        raise InputError("it has a header and no readings")
    # One column more than the header has, to notice rows that overflow it.
    schema = {str(at): pl.String for at in range(width + 1)}
    ruler = separator.encode() * width + b"\n"
    cells = pl.read_csv(
        ruler + body,
        has_header=False,
        separator=separator,
        schema=schema,
        truncate_ragged_lines=True,
    )
    cells = cells.with_row_index(LINE, skipped).slice(1)
    named = width if header is None else len(rows[header])
    beyond = [
        pl.col(str(at)).str.strip_chars().str.len_bytes() > 0 for at in range(named, width + 1)
    ]
    if (overflowing := cells.filter(pl.any_horizontal(beyond))).height:
        why = f"line {overflowing[LINE][0]} has more cells than the header"
        if not is_few(overflowing.height, cells.height):
            raise InputError(f"{why}; quote values that hold {separator!r}")
        summary.dropped[why] = overflowing.height
        cells = cells.filter(~pl.col(LINE).is_in(overflowing[LINE].implode()))
    return _with_header(cells.select(LINE, *map(str, range(named))), rows, header)


def sheets_as_text(data: bytes) -> list[list[list[str]]]:
    import fastexcel

    bounds.check_workbook(data)
    try:
        book = fastexcel.read_excel(data)
        sheets = (
            book.load_sheet(name, header_row=None, dtypes="string") for name in book.sheet_names
        )
        return [
            [[cell or "" for cell in row] for row in each.to_polars().rows()] for each in sheets
        ]
    except fastexcel.FastExcelError as error:
        raise InputError(
            f"it is not a readable spreadsheet: {str(error).splitlines()[0]}"
        ) from None


def _from_spreadsheet(data: bytes, sheet: str | None) -> pl.DataFrame:
    import fastexcel

    bounds.check_workbook(data)
    try:
        book = fastexcel.read_excel(data)
        if sheet is not None and sheet not in book.sheet_names:
            raise InputError(
                f"it has no sheet {sheet!r}; --sheet takes one of {', '.join(book.sheet_names)}"
            )
        names = book.sheet_names if sheet is None else [sheet]
        sheets = {
            name: book.load_sheet(name, header_row=None, dtypes="string").to_polars()
            for name in names
        }
        filled = [name for name, cells in sheets.items() if cells.width > 1 and cells.height > 1]
        if len(filled) != 1:
            raise InputError(
                f"name its sheet of readings with --sheet: {', '.join(book.sheet_names)}"
            )
        rows = [
            [cell or "" for cell in row] for row in sheets[filled[0]].head(PREAMBLE_LINES).rows()
        ]
        header = _header_index(rows)
        skipped = 0 if header is None else header + 1
        cells = sheets[filled[0]].slice(skipped)
        # As text, a spreadsheet's numbers lose digits, so columns of numbers are read again.
        numbers = (
            book.load_sheet(filled[0], header_row=None, dtypes="float").to_polars().slice(skipped)
        )
    except fastexcel.FastExcelError as error:
        raise InputError(
            f"it is not a readable spreadsheet: {str(error).splitlines()[0]}"
        ) from None
    exact = [
        numbers[:, at].alias(text.name)
        for at, text in enumerate(cells)
        if text.cast(pl.Float64, strict=False).null_count() == text.null_count()
        and text.str.contains(".", literal=True).any()
    ]
    return _with_header(cells.with_columns(exact).with_row_index(LINE, skipped + 1), rows, header)
