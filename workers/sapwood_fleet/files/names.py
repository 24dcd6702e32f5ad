"""Which columns name a sensor: those that split rows whose times repeat into orderly series."""

import re
import unicodedata
from typing import Any

import numpy as np
import polars as pl

from sapwood.arrays import Array, Floats, Ints
from sapwood.errors import InputError
from sapwood.messages.wording import counted
from sapwood_fleet.files.grids import LINE
from sapwood_fleet.files.summary import is_few

MOST_COLUMNS = 4
DISORDERLY = 0.02  # of the rows
CALMER = 0.3  # of the steps between values, once the rows are split
_NAME_LIKE = re.compile(
    r"sensor|device|entity|station|location|room|node|probe|meter|channel|tag|point|asset|serial|"
    r"zone|site|metric|field|parameter|variable|name$|id$"
)
_CALENDAR = re.compile(r"day|month|week|shift|season|tariff")


def codes_of(table: pl.DataFrame, columns: list[str]) -> Array:
    """Numbers the different rows of these columns, in the order in which they first come."""
    if not columns:
        return np.zeros(table.height, np.int64)
    rows = pl.DataFrame({str(at): table[name] for at, name in enumerate(columns)})
    first = (
        rows.with_row_index()
        .select(pl.col("index").min().over(rows.columns))
        .to_series()
        .to_numpy()
    )
    return np.unique(first, return_inverse=True)[1]


def respelled(column: pl.Series, notes: list[str]) -> pl.Series:
    """With the odd name that was typed in another case, or with a full stop, spelled as usual."""
    column, usual = column.cast(pl.String).str.strip_chars().fill_null(""), dict[str, Any]()
    strays = {}
    for name, count in column.alias("name").value_counts(sort=True).rows():
        key = unicodedata.normalize("NFKC", name).casefold().rstrip(".")
        commonest, among = usual.setdefault(key, (name, count))
        if name != commonest and is_few(count, among):
            strays[name] = commonest
            notes.append(f"{name!r} is taken for {commonest!r} in {counted(count, 'row')}")
    return column.replace(strays) if strays else column


def _disorder(which: Array, times: Ints) -> int:
    """The rows that repeat a time of their series, or that go over the same stretch again."""
    order = np.argsort(which, kind="stable")
    steps = np.diff(times[order])[np.diff(which[order]) == 0]
    if (steps > 0).all() or (steps < 0).all():
        return 0
    repeated = len(times) - pl.DataFrame({"which": which, "ts": times}).n_unique()
    usual = np.median(steps[steps != 0]) if steps.any() else 1
    back = np.abs(steps[steps * np.sign(usual) < 0])
    gone_over = back.sum() / abs(usual) if len(back) < len(times) / 8 else 0
    return int(max(repeated, min(gone_over, len(times) - 1 - which.max())))


def _split(
    table: pl.DataFrame, known: list[str], candidates: list[str], times: Ints
) -> tuple[list[str], int]:
    """Add the column that helps most, while any does. Gives them, and the disorder that is left."""
    chosen, left = list(known), _disorder(codes_of(table, known), times)
    while left > DISORDERLY * len(times) and len(chosen) < MOST_COLUMNS:
        trials = []
        for name in (each for each in candidates if each not in chosen):
            which = codes_of(table, [*chosen, name])
            if which.max() < len(times) / 2:
                is_unlikely = not _NAME_LIKE.search(name.lower())
                trials.append(
                    (
                        round(_disorder(which, times) / (DISORDERLY * len(times))),
                        is_unlikely,
                        int(which.max()),
                        name,
                    )
                )
        if not trials:
            break
        best = min(trials, key=lambda each: each[:3])
        which = codes_of(table, [*chosen, best[3]])
        after = _disorder(which, times)
        if after >= left and not (which.max() > codes_of(table, chosen).max() and not best[1]):
            break
        rivals = [
            each[3] for each in trials if each[:3] == best[:3] and each != best and not best[0]
        ]
        if differing := [
            name for name in rivals if (codes_of(table, [*chosen, name]) != which).any()
        ]:
            raise InputError(
                f"either {best[3]!r} or {differing[0]!r} may name its sensors; settle it with "
                f"--sensor-column"
            )
        chosen, left = [*chosen, best[3]], after
    return chosen, left


def _is_interleaved(name: str, which: Array, values: Floats | None) -> bool:
    """Whether sensors whose times never coincide take turns in the rows."""
    if (
        not 0 < which.max() < len(which) / 5
        or (np.diff(which) != 0).mean() < 0.3
        or _CALENDAR.search(name.lower())
    ):
        return False
    if _NAME_LIKE.search(name.lower()) or values is None:
        return bool(_NAME_LIKE.search(name.lower()))
    order = np.argsort(which, kind="stable")
    within = np.abs(np.diff(values[order]))[np.diff(which[order]) == 0]
    return bool(np.nanmean(within) < CALMER * np.nanmean(np.abs(np.diff(values))))


def infer(
    table: pl.DataFrame, known: list[str], texts: list[str], numbers: dict[str, Floats], times: Ints
) -> list[str]:
    """The `known` columns, and any others that it takes to tell the sensors apart."""
    if not texts and len(numbers) == 1:
        return known
    is_first = pl.struct(pl.exclude(LINE)).is_first_distinct()
    is_rising = (np.diff(times) > 0).all()  # Then no row repeats another.
    rows = (
        np.arange(len(times)) if is_rising else np.flatnonzero(table.select(is_first).to_series())
    )
    distinct, few = table[rows], DISORDERLY * len(rows)
    before = _disorder(codes_of(distinct, known), times[rows])
    sharing = np.unique(times[rows], return_counts=True)[1].max()
    ids = [
        name
        for name, values in numbers.items()
        if len(numbers) > 1
        and (values == np.round(values)).all()
        and (_NAME_LIKE.search(name.lower()) or len(np.unique(values)) <= 2 * max(sharing, 4))
    ]
    if before <= few:
        values = next(iter(numbers.values())) if len(numbers) == 1 else None
        turns = [*texts, *(name for name in ids if re.search("id$", name.lower()))]
        return (
            known
            or [name for name in turns if _is_interleaved(name, codes_of(table, [name]), values)][
                :1
            ]
        )
    for candidates in (texts, texts + ids):
        chosen, left = _split(distinct, known, candidates, times[rows])
        if left <= max(few, before / 10):
            needless = [
                name
                for name in chosen[len(known) : -1]
                if _disorder(
                    codes_of(distinct, [each for each in chosen if each != name]), times[rows]
                )
                <= left
            ]
            return [name for name in table.columns if name in chosen and name not in needless[:1]]
    if suspects := [
        name
        for name in chosen
        if name not in known
        and (name in texts or _NAME_LIKE.search(name.lower()))
        and before > len(rows) / 5
    ]:
        raise InputError(
            f"its times repeat, and {suspects[0]!r} tells only some of the rows apart; name the "
            f"columns that do with --sensor-column"
        )
    return known
