"""Refusing small files that would take vast memory, before they do."""

import gzip
import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from typing import IO

from sapwood.errors import InputError

ALWAYS_UNPACKED = 256 << 20  # bytes
MOST_SQUEEZED = 100  # times, past that
MOST_EMPTY_CELLS = 20_000_000
_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]{1,3})(\d+)"[^>]*(?<!/)>')
_FAR_CELL = re.compile(rb'r="[A-Z](?:[A-Z]|\d{6})')  # Nearer ones cannot reach the limit.


def _pieces(stream: IO[bytes] | gzip.GzipFile, packed: int) -> Iterator[bytes]:
    most, size = max(ALWAYS_UNPACKED, MOST_SQUEEZED * packed), 0
    while piece := stream.read(1 << 22):
        if (size := size + len(piece)) > most:
            raise InputError(
                f"it unpacks to over {most >> 20:,} MiB; the limit is {MOST_SQUEEZED} times its "
                f"size, or {ALWAYS_UNPACKED >> 20} MiB. If that is right, unpack it first"
            )
        yield piece


def gunzipped(data: bytes) -> bytes:
    """It is measured first, in pieces that are not kept."""
    for _ in _pieces(gzip.GzipFile(fileobj=io.BytesIO(data)), len(data)):
        pass
    return gzip.decompress(data)


def check_workbook(data: bytes) -> None:
    """A sheet is loaded as the whole rectangle around its cells. Damage is left to the reader."""
    with suppress(zipfile.BadZipFile, NotImplementedError, RuntimeError):
        book = zipfile.ZipFile(io.BytesIO(data))
        for part in book.infolist():
            count, last_row, last_column, is_far = 0, 0, b"", False
            for piece in _pieces(book.open(part), len(data)):
                is_far = is_far or (
                    "worksheets/" in part.filename and bool(_FAR_CELL.search(piece))
                )
                count += 0 if is_far else piece.count(b"</c>")
                if cells := _CELL.findall(piece) if is_far else []:
                    count, last_row = count + len(cells), max(last_row, int(cells[-1][1][:9]))
                    columns = {last_column, *(column for column, _ in cells)}
                    last_column = max(columns, key=lambda each: (len(each), each))
            width = sum((letter - 64) * 26**at for at, letter in enumerate(last_column[::-1]))
            if width * last_row - count > max(MOST_EMPTY_CELLS, 10 * count):
                raise InputError(
                    f"a sheet has only {count:,} cells, yet reaches {last_column.decode()}"
                    f"{last_row}; the limit is {MOST_EMPTY_CELLS:,} empty cells, so delete "
                    "the stray one"
                )
