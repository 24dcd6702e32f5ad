"""Tables whose columns are aligned by spaces, in which a cell may hold a space too."""

import re

import polars as pl

_DATE_AND_CLOCK = r"(\d+[-./]\w+[-./]\d+) {1,2}(\d\d?:\d\d\S*)(?: ([AaPp][Mm]))?"


def is_aligned(head: str, separator: str) -> bool:
    """Commas that stand only between digits are then decimal marks."""
    return (not separator or "  " in head) and not re.search(r"[\t;|]|\D,|,\D", head)


def with_tabs(data: bytes) -> bytes:
    """Splits the headings and the rows in the first way that makes them equally wide."""
    lines = pl.Series(data.decode().replace("\xa0", " ").split("\n"))
    lines = lines.str.strip_chars().str.replace(r"^# *(\pL)", "${1}")
    is_row = lines.str.contains(r"\d:\d\d|^[-+]?\d.* [-+]?[\d.,]+( |$)")
    headings = lines.filter(~is_row).head(100)
    apart = lines.str.replace_all(" +", "\t")
    together = lines.str.replace(_DATE_AND_CLOCK, "${1}\0${2}\0${3}").str.replace_all(" +", "\t")
    for gap, rows in ((" {2,}", together), (" +", apart), (" {2,}", apart), (" +", together)):
        widths = rows.filter(is_row).head(100).str.count_matches("\t").mode()
        if headings.str.count_matches(gap).is_in(widths.implode()).any():
            break
    split = rows.zip_with(is_row, lines.str.replace_all(gap, "\t"))
    return "\n".join(split).replace("\0", " ").encode()
