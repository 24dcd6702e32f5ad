"""The units that an export carries: in a header, in a row under it, in a column, or in cells."""

import re
from collections.abc import Collection, Iterable
from functools import cache
from typing import Any
from unicodedata import normalize

import polars as pl

from sapwood.arrays import Array, Floats
from sapwood.errors import InputError
from sapwood.messages.markers import is_marker
from sapwood_fleet.files.numbers import Numbers

_BASES = "m|g|s|A|V|W|Wh|VA|VAr|var|Ah|J|N|Nm|Pa|bar|Hz|l|L|S|Ω|ohm|t"
_OTHERS = r"[°º]\w*|%\w*|‰|K|C|F|deg\w*|rad|psi\w?|rpm|pp[mb]|dB\w*|lu?x|pH|NTU|h|min|mph|gpm|cfm"
_ONE = rf"(?:[kMGmµμunchd]?(?:{_BASES})|{_OTHERS})\^?[23²³]?"
_KNOWN = re.compile(rf"(?:{_ONE}|1(?=/))(?:[/·*]{_ONE})*")
_BRACKETED = re.compile(r"(?:\[([^\[\]]{1,16})]|\(([^()]{1,16})\))\s*$")


def in_heading(header: str) -> str:
    """Round brackets hold other things too, and square ones may hold an index."""
    square, round = found.groups("") if (found := _BRACKETED.search(header)) else ("", "")
    return round.strip() if _KNOWN.fullmatch(round.strip()) else cleaned(square)


def cleaned(cell: object) -> str:
    text = cell.strip().strip("[]()") if isinstance(cell, str) else ""
    return text if re.search(r"[^\d\s.,:+-]", text) and len(text) <= 24 else ""


def among(cells: Iterable[object]) -> bool:
    """Whether these are a row of units."""
    return any(_KNOWN.fullmatch(cleaned(each)) for each in cells)


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


def converted(values: Floats, unit: str, wanted: str) -> Floats | None:
    """None if the two are not known to measure the same thing."""
    unit, wanted = (normalize("NFKC", each.replace("º", "°")) for each in (unit, wanted))
    if unit == wanted:
        return values
    own, other = (
        re.sub(r"(?<=[a-z])(?=[23])", "**", re.sub("^K(?=[A-Z])", "k", each))
        for each in (unit, wanted)
    )
    try:
        # Turns and radians have no dimension, so Pint alone would take 60 rpm for 6.28 Hz.
        is_alike = _registry().get_root_units(own)[1] == _registry().get_root_units(other)[1]
        return _registry().convert(values, own, other) if is_alike and unit and wanted else None
    except Exception:  # Its parser raises errors of many kinds.
        return None


def in_one_unit(
    numbers: Numbers, which: Array, lines: pl.Series, markers: Collection[float]
) -> tuple[Floats, dict[int, str]]:
    """Each sensor's values in its commonest unit, and that unit. Exports rescale as they go."""
    values = numbers.values.to_numpy(writable=True)
    if numbers.units is None:
        return values, {}
    cells = pl.DataFrame({"which": which, "unit": numbers.units}).with_row_index()
    is_reading = numbers.values.is_not_null() & pl.Series(~is_marker(values, markers))
    cells = cells.filter(is_reading & numbers.units.is_not_null())
    cells = cells.filter((pl.col("unit") != "") | (values[cells["index"]] != 0))  # 0 needs none.
    groups = cells.group_by("which", "unit").agg("index", pl.len())
    groups = groups.sort("len", "unit", descending=True)
    usual = dict(groups.unique("which", keep="first").select("which", "unit").rows())
    for sensor, unit, rows, _ in groups.filter(~pl.col("which").is_first_distinct()).rows():
        if (own := converted(values[rows], unit, usual[sensor])) is None:
            raise InputError(
                f"line {lines[rows[0]]}: the column {numbers.values.name!r} has the unit {unit!r} "
                f"here, and elsewhere {usual[sensor] or 'none'!r}; correct it, or leave it blank"
            )
        values[rows] = own
    return values, usual
