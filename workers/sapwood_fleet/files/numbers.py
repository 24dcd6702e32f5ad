"""Numbers as people and spreadsheets write them."""

from typing import NamedTuple

import numpy as np
import polars as pl

from sapwood.arrays import Array
from sapwood.errors import InputError
from sapwood_fleet.files.summary import is_few

MISSING = [
    "", "na", "n/a", "#n/a", "nan", "null", "none", "nil", "-", "--", "—", "–", "?",
    "#value!", "#div/0!", "inf", "-inf", "mm",
]  # fmt: skip
PLACEHOLDERS = [-9999.0, -99999.0, -9999.9, -9999.99]  # that loggers write for no reading
_STATES = {"true": "1", "false": "0", "on": "1", "off": "0", "yes": "1", "no": "0"}
_SAMPLE = 5000
_WORD = (
    r"^[^\d]+$|^[^\d]*\pL{2}|^\[-?\d+\] *\pL"  # such as "I/O Timeout" or "[-11059] No Good Data"
)
_WITH_UNIT = (
    r"^\s*(?<number>[-+−]?[\d.,'\u00a0\u202f ]*\d(?:[eE][-+]?\d+)?)\s*"
    r"(?<unit>[°%‰\pL][°%/·²³\pL]*(?:[23](?:/\pL+)?)?)\s*$"
)
_PREFIXES = {
    "": 1.0,
    "k": 1e3,
    "K": 1e3,
    "M": 1e6,
    "G": 1e9,
    "h": 1e2,
    "m": 1e-3,
    "µ": 1e-6,
    "μ": 1e-6,
    "n": 1e-9,
}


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


class Numbers(NamedTuple):
    """`values` has null for a missing reading. `units` and `words` are those in the cells."""

    values: pl.Series
    units: pl.Series | None = None
    words: pl.Series | None = None


def plain_numbers(table: pl.DataFrame, names: list[str]) -> dict[str, Numbers]:
    """The columns that hold nothing but finite numbers, all at once, as a wide file has many."""
    columns = {each.name: each for each in table.get_columns()}
    texts = [columns[name] for name in names if columns[name].dtype == pl.String]
    if len(texts) < 50:
        return {}
    cells = pl.concat(texts, rechunk=True)
    numbers = cells.cast(pl.Float64, strict=False)
    is_plain = (
        cells.is_null() | (numbers.is_finite() & ~numbers.is_in(PLACEHOLDERS)).fill_null(False)
    ).to_numpy()
    return {
        texts[at].name: Numbers(numbers.slice(at * table.height, table.height))
        for at in np.flatnonzero(is_plain.reshape(len(texts), -1).all(axis=1)).tolist()
    }


def to_numbers(
    column: pl.Series, lines: pl.Series, decimal: str | None, is_wanted: bool = False
) -> Numbers | None:
    """None if it is a column of text. One that `is_wanted` may be mostly text."""
    units = words = None
    if column.dtype.is_numeric() or column.dtype == pl.Boolean:
        numbers = column.cast(pl.Float64)
    elif column.dtype != pl.String:
        return None
    else:
        numbers = column.cast(pl.Float64, strict=False)
        if decimal == "," or numbers.null_count() > column.null_count():
            sample = _tidy(
                _without_units(column.drop_nulls().gather_every(len(column) // _SAMPLE + 1))[0]
            ).drop_nulls()
            share = sample.str.contains(r"^[-+]?[\d.,]+(e[-+]?\d+)?$").sum() / max(sample.len(), 1)
            is_mostly_states = (
                share > 0.1 and sample.filter(sample.str.contains(_WORD)).n_unique() <= 3
            )
            if sample.len() and share <= 0.5 and not (is_mostly_states or (is_wanted and share)):
                return None
            bare, units = _without_units(column)
            text = _tidy(bare)
            is_word = text.str.contains(_WORD).fill_null(False)
            if is_wanted:  # Among many sensors, some may hold dates or other text.
                is_word |= text.str.contains(r"\d[:-]\d\d[:-]\d").fill_null(False)
            numbers = _parse(text.set(is_word, None), lines, decimal)
    is_placeholder = numbers.is_in(PLACEHOLDERS)
    if is_placeholder.any() and (numbers.filter(~is_placeholder) < -5000).any():
        is_placeholder &= False  # It goes that low by itself.
    numbers = numbers.set((~numbers.is_finite() | is_placeholder).fill_null(False), None)
    if (
        column.dtype == pl.String or is_placeholder.any()
    ) and numbers.null_count() > column.null_count():
        words = column.filter(numbers.is_null()).cast(pl.String).str.strip_chars().drop_nulls()
        words = words.filter(words != "")
    return Numbers(numbers, units, words)


def _without_units(column: pl.Series) -> tuple[pl.Series, pl.Series | None]:
    parts = column.str.extract_groups(_WITH_UNIT).struct.unnest()
    if parts["unit"].null_count() == len(parts):
        return column, None
    return parts["number"].fill_null(column).alias(column.name), parts["unit"]


def in_one_unit(numbers: Numbers, which: Array, lines: pl.Series) -> tuple[Array, dict[int, str]]:
    """Each sensor's values in its commonest unit, and that unit. Exports rescale as they go."""
    values = numbers.values.to_numpy(writable=True)
    if numbers.units is None:
        return values, {}
    cells = pl.DataFrame({"which": which, "unit": numbers.units.fill_null("")}).with_row_index(
        "row"
    )
    cells = cells.filter(numbers.values.is_not_null() & (numbers.values != 0))
    usual: dict[int, str] = {}
    for sensor, unit, rows in (
        cells.group_by("which", "unit")
        .agg("row")
        .sort(pl.col("row").list.len(), "unit", descending=True)
        .rows()
    ):
        if (factor := _factor(unit, usual.setdefault(sensor, unit))) is None:
            raise InputError(
                f"line {lines[rows[0]]}: the column {numbers.values.name!r} has the unit "
                f"{unit!r} here, "
                f"and elsewhere {usual[sensor] or 'none'!r}; correct it, or leave the cell blank"
            )
        values[rows] *= factor
    return values, usual


def _factor(unit: str, wanted: str) -> float | None:
    if unit == wanted:
        return 1.0
    for one, size in _PREFIXES.items():
        for other, other_size in _PREFIXES.items():
            base = unit.removeprefix(one)
            if (
                unit.startswith(one)
                and wanted == other + base
                and (base or not (one and other) or len(unit) == 1)
            ):
                return size / other_size
    return None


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
    failed = (numbers.is_null() & text.is_not_null()).arg_true()
    if not is_few(len(failed), len(text) - text.null_count()):
        raise InputError(
            f"line {lines[failed[0]]}: {text[failed[0]]!r} in the column {text.name!r} is "
            "not a number "
            f"with the decimal mark {mark!r}; correct it, or leave the cell blank"
        )
    return numbers
