"""Numbers as people and spreadsheets write them."""

from typing import NamedTuple

import numpy as np
import polars as pl

from sapwood.arrays import Flags, Floats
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
_OPEN = r"^\s*[-+]?[1-9]\d{0,2}[.,]\d{3}\s*$"  # Its mark may be a decimal one, or group thousands.
_OTHER = {".": ",", ",": "."}


class Marks(NamedTuple):
    """What is known of the decimal mark: from the flag, from the file's other numbers, and from
    the way in which the file was written."""

    given: str | None = None
    elsewhere: str | None = None
    usual: str | None = "."


def _tidy(text: pl.Series) -> pl.Series:
    text = text.str.normalize("NFKC").str.strip_chars(" \t\r\"'=")
    text = text.str.to_lowercase().replace(_STATES)
    text = text.set(text.is_in(MISSING).fill_null(False), None)
    text = text.str.replace("−", "-").str.replace_all(r"\b[ '’](\d{3})", "${1}")
    return text.str.replace(r"^\((.*)\)$", "-${1}").str.replace(r"^([\d.,]+)-$", "-${1}")


def _proofs(text: pl.Series, mark: str) -> int:
    """How many cells are numbers only if this is the decimal mark."""
    other = _OTHER[mark]
    decimal = rf"(\d{{1,3}}([{other} ']\d{{2,3}})+|\d*)[{mark}]\d+([eE][-+]?\d+)?"
    grouped = rf"\d{{1,3}}([{other}]\d{{2,3}})+[{other}]\d{{3}}"
    is_number = text.str.contains(rf"^\s*[-+]?({decimal}|{grouped})\s*$")
    return int((is_number & ~text.str.contains(_OPEN)).sum())


def mark_in(table: pl.DataFrame) -> str | None:
    """The decimal mark that the first rows show, if they show only one."""
    texts = [each for each in table[:100, :60] if each.dtype == pl.String]
    shown = [mark for mark in ".," if texts and _proofs(pl.concat(texts), mark)]
    return shown[0] if len(shown) == 1 else None


def _holds_together(values: Floats, is_open: Flags) -> bool:
    """Whether the steps between cells with a mark and cells without are like the other steps."""
    steps, is_between = np.abs(np.diff(values)), np.diff(is_open)
    if is_between.all() or not is_between.any():
        return False
    return bool(np.median(steps[is_between]) <= 5 * np.median(steps[~is_between]))


def _decimal_mark(text: pl.Series, lines: pl.Series, marks: Marks) -> str:
    """From cells that can be read only one way, or else from the values that each way gives."""
    if shown := [mark for mark in ".," if _proofs(text.head(200), mark) > 50]:
        return shown[0]
    is_open = text.str.contains(_OPEN).fill_null(False)
    proofs = {mark: _proofs(text, mark) for mark in ".,"}
    proven = max(proofs, key=proofs.__getitem__)
    if not is_open.any() or not is_few(proofs[proven], int(is_open.sum())):
        return proven
    at = is_open.arg_true()[0]
    written, hint = "," if "," in text[at] else ".", proven if proofs[proven] else marks.elsewhere
    values = text.str.strip_chars().str.replace(",", ".").cast(pl.Float64, strict=False)
    flags, small = is_open.filter(values.is_not_null()).to_numpy(), values.drop_nulls().to_numpy()
    readings = {written: small, _OTHER[written]: np.where(flags, 1000 * small, small)}
    fitting = [mark for mark, each in readings.items() if _holds_together(each, flags)]
    if len(fitting) == 1 and hint in (None, *fitting):
        return fitting[0]
    # Whole numbers up to 999 beside 1.023 speak against the custom. A marker is only one number.
    whole = np.abs(small[~flags])
    may_cross = len(np.unique(whole[whole >= 100])) > 2 and whole.max() < 1000
    is_usual = written == marks.usual and not (may_cross and np.abs(small[flags]).min() < 10)
    if len(fitting) != 1 and (hint or is_usual):
        return hint or written
    raise InputError(
        f"line {lines[at]}: {text[at]!r} in the column {text.name!r} may have a decimal mark or a "
        "thousands separator; settle it with --decimal , or --decimal ."
    )


class Numbers(NamedTuple):
    """`values` has null for a missing reading. `units` and `words` are those in the cells."""

    values: pl.Series
    units: pl.Series | None = None
    words: pl.Series | None = None


def custom_notes(table: pl.DataFrame, found: dict[str, Numbers]) -> list[str]:
    """What to say of a file that shows no decimal mark, if a point was taken for one."""
    for name, numbers in found.items():
        is_open = table[name].head(100).str.contains(_OPEN) & (numbers.values.head(100) % 1 != 0)
        if is_open.any():
            cell = table[name][is_open.arg_true()[0]]
            return [f"The point in {cell!r} is taken as decimal; give --decimal , if it is not"]
    return []


def plain_numbers(table: pl.DataFrame, names: list[str], marks: Marks) -> dict[str, Numbers]:
    """The columns that leave nothing open, all at once, as a wide file has many."""
    texts = [each for each in table[names] if each.dtype == pl.String]
    if not texts or (marks.given or marks.elsewhere or marks.usual) != ".":
        return {}
    cells = pl.concat(texts, rechunk=len(texts) > 50)
    numbers = cells.cast(pl.Float64, strict=False)
    is_clean = cells.is_null() | (numbers.is_finite() & ~numbers.is_in(PLACEHOLDERS))
    sizes = np.abs(numbers.to_numpy()).reshape(len(texts), -1)
    # Only small numbers beside large ones could hold together better as thousands.
    may_group = ((sizes >= 1) & (sizes < 10)).any(axis=1) & (sizes >= 100).any(axis=1)
    is_plain = is_clean.fill_null(False).to_numpy().reshape(sizes.shape).all(axis=1) & ~may_group
    return {
        texts[at].name: Numbers(numbers.slice(at * table.height, table.height))
        for at in np.flatnonzero(is_plain).tolist()
    }


def to_numbers(
    column: pl.Series, lines: pl.Series, marks: Marks, is_wanted: bool = False
) -> Numbers | None:
    """None if it is a column of text. One that `is_wanted` may be mostly text."""
    units = words = None
    if column.dtype.is_numeric() or column.dtype == pl.Boolean:
        numbers = column.cast(pl.Float64)
    elif column.dtype != pl.String:
        return None
    else:
        numbers = column.cast(pl.Float64, strict=False)
        if numbers.null_count() == column.null_count():
            is_point = (mark := marks.given or _decimal_mark(column, lines, marks)) == "."
            numbers = numbers if is_point else _parse(column, lines, mark)
        else:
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
            text = text.set(is_word, None)
            numbers = _parse(text, lines, marks.given or _decimal_mark(text, lines, marks))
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
    return parts["number"].fill_null(column).alias(column.name), parts["unit"].fill_null("")


def _parse(text: pl.Series, lines: pl.Series, mark: str) -> pl.Series:
    separator = _OTHER[mark]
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
