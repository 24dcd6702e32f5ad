"""The units that an export carries: in a header, in a row under it, in a column, or in cells."""

import re

import numpy as np
import polars as pl

from sapwood.arrays import Array
from sapwood.formats.format import UNIT_NAMES
from sapwood_fleet.files.columns import Roles
from sapwood_fleet.files.tables import LINE

_BASES = "m|g|s|A|V|W|Wh|VA|VAr|var|Ah|J|N|Nm|Pa|bar|Hz|l|L|S|Ω|ohm|t"
_OTHERS = r"[°º]\w*|%\w*|‰|K|C|F|deg\w*|rad|psi\w?|rpm|pp[mb]|dB\w*|lu?x|pH|NTU|h|min|mph|gpm|cfm"
_ONE = rf"(?:[kMGmµμunchd]?(?:{_BASES})|{_OTHERS})\^?[23²³]?"
_KNOWN = re.compile(rf"(?:{_ONE}|1(?=/))(?:[/·*]{_ONE})*")
_BRACKETED = re.compile(r"(?:\[([^\[\]]{1,16})]|\(([^()]{1,16})\))\s*$")


def _in_header(header: str) -> str:
    """Round brackets hold other things too, and square ones may hold an index."""
    square, round = found.groups("") if (found := _BRACKETED.search(header)) else ("", "")
    return round.strip() if _KNOWN.fullmatch(round.strip()) else _cleaned(square)


def _cleaned(cell: object) -> str:
    text = cell.strip().strip("[]()") if isinstance(cell, str) else ""
    return text if re.search(r"[^\d\s.,:+-]", text) and len(text) <= 24 else ""


def _in_row(first: dict[str, object], table: pl.DataFrame, roles: Roles) -> dict[str, str]:
    """From the first row under the header, if it held no readings."""
    cells = {name: cell for name in roles.values if (cell := _cleaned(first.get(name)))}
    is_left_out = first.get(LINE) != table[LINE][0]
    return cells if is_left_out and any(map(_KNOWN.fullmatch, cells.values())) else {}


def of_sensors(
    first: dict[str, object],
    table: pl.DataFrame,
    roles: Roles,
    which: Array,
    in_cells: list[dict[int, str]],
) -> list[str]:
    """In the order of the sensors: for each series, one for each column of values."""
    in_row, rows = _in_row(first, table, roles), np.unique(which, return_index=True)[1]
    named = (name for name in table.columns if name.lower() in (*UNIT_NAMES, "einheit"))
    column = next((name for name in named if name not in (*roles.sensor, roles.group)), None)
    own = table[column].gather(rows) if column and len(roles.values) == 1 else [""] * len(rows)
    common = {name: in_row.get(name) or _in_header(name) for name in roles.values}
    return [
        written.get(at) or _cleaned(cell) or common[name]
        for at, cell in enumerate(own)
        for name, written in zip(roles.values, in_cells, strict=True)
    ]
