"""Finding the headings of a table of readings, under any title and over any row of units."""

import re
from collections import Counter
from itertools import zip_longest

from sapwood.errors import InputError
from sapwood_fleet.files import units

_TIME_NAME = re.compile(r"\s*_?(timestamp|ts|datetime|time|date|zeit|datum)\s*", re.IGNORECASE)
_DATA_LIKE = re.compile(
    r"\s*[-+−]?[.,]?\d[\d\s.,:/TZ+eE-]*"
    r"|(?!.*(?:GMT|UTC|\() ?[-+]\d\d?:\d\d\D*$).*\d:\d\d.*"  # but no heading that names a zone
)


def _main_row(rows: list[list[str]]) -> int | None:
    """The row that names the columns, or None if the data starts at once."""
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    numeric = [sum(bool(_DATA_LIKE.fullmatch(cell)) for cell in row) for row in rows]
    if max(numeric) == 1:  # Beside its time, each cell has a unit.
        numeric = [
            count and sum(bool(re.match(r"\s*[-+−]?\d", cell)) for cell in row)
            for count, row in zip(numeric, rows, strict=True)
        ]
    worded = [at for at in range(len(rows)) if filled[at] >= 2 and not numeric[at]]
    timed = [at for at in worded if any(map(_TIME_NAME.fullmatch, rows[at]))]
    # Above a row that names the time, numbers are a logger's serials and the like.
    below = range(timed[0] if timed else 0, len(rows))
    starts = (at for at in below if numeric[at] >= 2 and 2 * numeric[at] >= min(filled[at], 4))
    if (first := next(starts, None)) is None:
        return next(iter(timed or worded), 0)
    if timed := [at for at in timed if at < first]:
        # A logger puts rows of units and methods under its names, and "TS" is one such unit.
        is_units = timed[-2:-1] == [timed[-1] - 1] and rows[timed[-1]][0] == "TS"
        return timed[-2] if is_units else timed[-1]
    if not (above := [at for at in worded if at < first]):
        # Sensors may be named by numbers. Then only the time column's name is text.
        is_dated = re.search(r"\d[:/-]\d", " ".join(rows[first]))
        return first if re.fullmatch(r"\D+", rows[first][0]) and not is_dated else None
    if above[-1] - 1 in above and not rows[above[-1]][0] and units.among(rows[above[-1]]):
        above.pop()
    widest = max(filled[at] for at in above)
    *others, last = (at for at in above if filled[at] >= min(widest, filled[first] - 1))
    return last - 1 if last - 1 in others and filled[last - 1] >= filled[first] else last


def _stacked(upper: list[str], lower: list[str]) -> list[str]:
    """An upper heading holds for the columns up to the next one, as a merged cell does."""
    names, carried = [], ""
    for over, name in zip_longest(upper, lower, fillvalue=""):
        carried = over or carried
        is_whole = name == carried or _TIME_NAME.fullmatch(name)
        names.append(name if is_whole else f"{carried} {name}".strip() if name else over)
    return names


def _repeated(names: list[str]) -> list[str]:
    return [name for name, count in Counter(names).items() if name and count > 1]


def find(rows: list[list[str]]) -> tuple[list[str], range]:
    """Each column's name, and the rows that gave them. A column without one is numbered."""
    if (main := _main_row(rows)) is None:
        width = max(map(len, rows))
        return ["timestamp", "value"] if width == 2 else _numbered([""] * width), range(0)
    rows = [[" ".join(cell.split()) for cell in row] for row in rows[: main + 5]]
    names, top, end = rows[main], main, main + 1
    time = next((at for at, name in enumerate(names) if _TIME_NAME.fullmatch(name)), 0)
    for row in rows[end:]:
        is_units = units.among(row)
        is_words = any(row) and all(cell[0].isalpha() for cell in row if cell)
        goes_on = is_words and not is_units and row[time : time + 1] in ([""], [names[time]])
        fills_gaps = any(cell and not name for name, cell in zip(names[1:], row[1:], strict=False))
        # Phases may be named as units are, but a row above is the likelier to tell them apart.
        is_needed = (fills_gaps or _repeated(names)) and not (
            is_units and top and any(rows[top - 1])
        )
        if any(map(_DATA_LIKE.fullmatch, row)) or not (goes_on or is_needed):
            break
        names, end = _stacked(names, row), end + 1
    while _repeated(names) and top and any(rows[top - 1]):  # A title is no part of a name.
        names, top = _stacked(rows[top - 1], names), top - 1
    if twice := _repeated(names):
        raise InputError(f"two columns are named {twice[0]!r}; rename one")
    return _numbered(names), range(top, end)


def _numbered(names: list[str]) -> list[str]:
    return [name or f"\0{number}" for number, name in enumerate(names, 1)]
