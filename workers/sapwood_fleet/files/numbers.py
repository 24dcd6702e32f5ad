"""Numbers as people and spreadsheets write them."""

import polars as pl

from sapwood.errors import InputError

MISSING = [
    "", "na", "n/a", "#n/a", "nan", "null", "none", "nil", "-", "--", "—", "–", "?",
    "#value!", "#div/0!", "inf", "-inf",
]  # fmt: skip
_STATES = {"true": "1", "false": "0", "on": "1", "off": "0", "yes": "1", "no": "0"}
_SAMPLE = 5000


def _tidy(text: pl.Series) -> pl.Series:
    text = text.str.strip_chars(" \t\r\u00a0\"'=").str.to_lowercase().replace(_STATES)
    text = text.set(text.is_in(MISSING).fill_null(False), None)
    text = text.str.replace("−", "-").str.replace_all(r"(\d)[ '’\u00a0\u202f](\d{3})", "${1}${2}")
    return text.str.replace(r"^\((.*)\)$", "-${1}").str.replace(r"^([\d.,]+)-$", "-${1}")


def _decimal_mark(text: pl.Series, lines: pl.Series) -> str:
    """Tell the mark from values that can be read only one way."""
    if not text.str.contains(",", literal=True).any():
        return "."
    for mark, other in (",.", ".,"):
        grouped = rf"^[-+]?[1-9]\d{{0,2}}[{mark}]\d{{3}}$"
        last_once = text.str.contains(rf"^[^{mark}]*[{mark}]\d+(e[-+]?\d+)?$") & ~text.str.contains(
            grouped
        )
        if (last_once | text.str.contains(rf"[{other}]\d{{3}}[{other}]")).any():
            return mark
    at = text.str.contains(",", literal=True).arg_true()[0]
    raise InputError(
        f"line {lines[at]}: {text[at]!r} may have a decimal comma or a thousands separator; "
        "settle it with --decimal , or --decimal ."
    )


def to_numbers(column: pl.Series, lines: pl.Series, decimal: str | None) -> pl.Series | None:
    """The column as floats, with null for a blank. None if it is a column of text."""
    if column.dtype.is_numeric() or column.dtype == pl.Boolean:
        numbers = column.cast(pl.Float64)
    elif column.dtype != pl.String:
        return None
    else:
        numbers = column.cast(pl.Float64, strict=False)
        if decimal == "," or numbers.null_count() > column.null_count():
            sample = _tidy(column.drop_nulls().head(_SAMPLE)).drop_nulls()
            if (
                sample.str.contains(r"^[-+]?[\d.,]+(e[-+]?\d+)?$").sum() <= sample.len() / 2
                and sample.len()
            ):
                return None
            numbers = _parse(_tidy(column), lines, decimal)
    return numbers.set(~numbers.is_finite().fill_null(True), None)


def _parse(text: pl.Series, lines: pl.Series, decimal: str | None) -> pl.Series:
    mark = decimal or _decimal_mark(text, lines)
    separator = "," if mark == "." else "."
    grouped = text.str.contains(
        rf"^[-+]?\d{{1,3}}([{separator}]\d{{2,3}})*[{separator}]\d{{3}}([{mark}]\d*)?$"
    )
    plain = text.str.replace_all(separator, "", literal=True).zip_with(
        grouped.fill_null(False), text.str.replace(separator, "?", literal=True)
    )
    numbers = plain.str.replace(mark, ".", literal=True).cast(pl.Float64, strict=False)
    if len(failed := (numbers.is_null() & text.is_not_null()).arg_true()):
        raise InputError(
            f"line {lines[failed[0]]}: {text[failed[0]]!r} in the column {text.name!r} is "
            "not a number "
            f"with the decimal mark {mark!r}; correct it, or leave the cell blank"
        )
    return numbers
