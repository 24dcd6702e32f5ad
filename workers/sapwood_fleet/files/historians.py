"""What a historian's long table has beside its readings: a column for each type, a quality, and
rows of its own."""

import re

import polars as pl

from sapwood_fleet.files.calendar import key_of
from sapwood_fleet.files.summary import FileSummary

_TYPES = (
    "int|integer|long|float|double|dbl|real|num|number|numeric|bool|boolean|analog|digital|discrete"
)
_NUMBERS = re.compile(rf"({_TYPES})(value|val|v)|(value|val|v)({_TYPES})")
_OTHERS = re.compile(
    r"(string|str|text|date|json)(value|val|v)|(value|val)(string|str|text|date|json)"
)
_QUALITY = re.compile(
    r"(data|opc|value)?(quality|validity|valid|isvalid|integrity|status|statuscode)(code)?"
)


def one_value_column(table: pl.DataFrame, summary: FileSummary) -> pl.DataFrame:
    """Where each row fills just one of several columns of values."""
    keys = {name: key_of(name) for name in table.columns[:60]}
    numbers, others = (
        [name for name, key in keys.items() if each.fullmatch(key)] for each in (_NUMBERS, _OTHERS)
    )
    if not numbers or len(numbers) + len(others) < 2 or "value" in keys.values():
        return table
    texts = (pl.col(name).cast(pl.String).str.strip_chars() for name in numbers)
    cells = [
        pl.when(~each.str.to_lowercase().is_in(["", "null", "\\n", "none", "nan"])).then(each)
        for each in texts
    ]
    if table.select((pl.sum_horizontal(each.is_not_null() for each in cells) > 1).any()).item():
        return table
    summary.notes.append(f"Each value is taken from whichever of {', '.join(numbers)} is filled")
    summary.left_out |= dict.fromkeys(others, "it holds no numbers")
    table = table.with_columns(pl.coalesce(cells).alias("value")).drop(*numbers, *others)
    if empty := table["value"].null_count():
        summary.dropped["they hold no number"] = empty
    return table.filter(pl.col("value").is_not_null())


def without_own_rows(table: pl.DataFrame, summary: FileSummary) -> pl.DataFrame:
    """WinCC notes its starts, stops and count under names such as $RT_OFF$."""
    texts = [each for each in table.get_columns()[:8] if each.dtype == pl.String]
    flags = (each.str.contains(r"^\$RT_\w*\$$").fill_null(False) for each in texts)
    if (is_own := next((each for each in flags if each.any()), None)) is None:
        return table
    summary.dropped["they are the logger's own notes"] = int(is_own.sum())
    return table.filter(~is_own)


def is_bad(table: pl.DataFrame, columns: list[str]) -> tuple[str, pl.Series] | None:
    """The column that says how good each row is, and the rows that it plainly calls bad."""
    if not (name := next((each for each in columns if _QUALITY.fullmatch(key_of(each))), None)):
        return None
    text = table[name].cast(pl.String).str.strip_chars().str.to_lowercase()
    codes, bad = text.cast(pl.Float64, strict=False), text.str.contains("^(bad|invalid)")
    if "valid" in name.lower():
        bad |= text.is_in(["0", "0.0", "false", "no"])
    elif codes.median() == 192:  # OPC's "good"
        bad |= (codes < 64).fill_null(False)
    return name, bad.fill_null(False)
