"""The one reader behind `backtest`, `replay` and the rest: from files to recordings."""

import itertools
import logging
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import polars as pl

from sapwood.arrays import Array, Ints
from sapwood.errors import InputError, MessageError
from sapwood.messages.recording import Recording
from sapwood_fleet.files import tables
from sapwood_fleet.files.numbers import to_numbers
from sapwood_fleet.files.options import ReadOptions
from sapwood_fleet.files.tables import LINE
from sapwood_fleet.files.times import to_times

__all__ = ["ReadOptions", "read_files"]
log = logging.getLogger(__name__)

SUFFIXES = (".csv", ".tsv", ".txt", ".jsonl", ".ndjson", ".json", ".parquet", ".xlsx", ".gz")
_NAMES = {
    "time": "timestamp ts datetime time date zeitstempel zeit datum tijd fecha t",
    "sensor": "sensor sensorid sensorname tag tagname series seriesid deviceid device metric",
    "value": "value val reading measurement wert waarde valor valeur",
    "kind": "kind sensortype quantity",
    "group": "group site",
}
_ROW_NUMBERS = ("index", "unnamed0", "row", "id", "no", "nr", "")


def read_files(paths: Sequence[Path], options: ReadOptions) -> list[Recording]:
    """Read files, and the data files under folders. Raises InputError naming the file and cause."""
    files: list[Path] = []
    for path in paths:
        inside = (
            sorted(each for each in path.rglob("*") if _is_data(each)) if path.is_dir() else [path]
        )
        if not inside:
            raise InputError(f"{path}: the folder holds no data files")
        files += inside
    recordings = []
    for file in dict.fromkeys(files):
        try:
            recordings.append(_read(file, options))
        except (InputError, MessageError) as error:
            raise InputError(f"{file}: {error}") from None
    _refuse_namesakes(recordings, list(dict.fromkeys(files)))
    return recordings


def _is_data(path: Path) -> bool:
    return (
        path.is_file()
        and path.suffix.lower() in SUFFIXES
        and path.suffix.lower() not in (".json", ".txt")
        and path.name[0] not in ".~"
    )


def _refuse_namesakes(recordings: list[Recording], files: list[Path]) -> None:
    for name, count in Counter(each.name for each in recordings).items():
        same = [
            (each, file)
            for each, file in zip(recordings, files, strict=True)
            if each.name == name and count > 1
        ]
        for (one, file), (other, other_file) in itertools.pairwise(same):
            overlap = one.times.min() <= other.times.max() and other.times.min() <= one.times.max()
            if overlap and set(one.sensors) & set(other.sensors):
                raise InputError(
                    f"{file} and {other_file} would be the same sensor at the same time; rename one"
                )


def _key(name: str) -> str:
    """A header without its case, punctuation and unit."""
    return re.sub(r"[\W_]", "", re.sub(r"[(\[].*", "", name)).lower()


def _named(table: pl.DataFrame, role: str) -> str | None:
    keys = {_key(name): name for name in reversed(table.columns)}
    return next((keys[each] for each in _NAMES[role].split() if each in keys), None)


def _time_column(table: pl.DataFrame, given: str | None) -> tuple[pl.DataFrame, str]:
    if given is not None:
        if given not in table.columns:
            raise InputError(f"--time-column {given} is not one of its columns")
        return table, given
    keys = {_key(name): name for name in table.columns}
    for date, time in (
        ("date", "time"),
        ("datum", "zeit"),
        ("datum", "uhrzeit"),
        ("datum", "tijd"),
    ):
        if date in keys and time in keys:
            day = (
                pl.col(keys[date])
                .cast(pl.String)
                .str.strip_chars()
                .str.replace(r"[ T]00:00:00.*", "")
            )
            clock = (
                pl.col(keys[time])
                .cast(pl.String)
                .str.strip_chars()
                .str.replace(r"^1899-12-3. ", "")
            )
            joined = table.with_columns((day + " " + clock).alias(keys[date]))
            return joined.drop(keys[time]), keys[date]
    if name := _named(table, "time"):
        return table, name
    for name in table.columns:
        first = table[name].drop_nulls().head(5)
        is_text_date = (
            first.dtype == pl.String
            and len(first)
            and first.str.contains(r"\d[-/. ]\w+[-/., ]+\d.*\d:\d\d|^\d{4}-\d\d-\d\d").all()
        )
        if first.dtype.is_temporal() or is_text_date or re.search("time|date|epoch", name.lower()):
            return table, name
    raise InputError("no column looks like a time; name it with --time-column")


def _without_filler(table: pl.DataFrame, time: str) -> pl.DataFrame:
    """Leave out blank rows, comments, repeated headers and a footer."""
    if table[time].dtype != pl.String:
        return table.filter(pl.col(time).is_not_null())
    timed = table[time].str.contains(r"^\s*[^#\s].*\d|^\s*\d").fill_null(False) & (
        table[time] != time
    )
    if timed.all():
        return table
    cells = [
        pl.col(name).cast(pl.String).str.contains(r"\d")
        for name in table.columns
        if name not in (time, LINE)
    ]
    if (lost := table.filter(~timed & pl.any_horizontal(cells))).height:
        log.warning(
            "Skipped %d rows that have numbers but no time; the first is line %d",
            lost.height,
            lost[LINE][0],
        )
    return table.filter(timed)


def _value_columns(
    table: pl.DataFrame, others: set[str | None], options: ReadOptions
) -> dict[str, pl.Series]:
    candidates = [name for name in table.columns if name not in others]
    value = _named(table.select(candidates), "value")
    if value and _named(table, "sensor"):
        candidates = [value]
    found = {}
    for name in candidates:
        numbers = to_numbers(table[name], table[LINE], options.decimal)
        if numbers is None or numbers.null_count() == len(numbers):
            continue
        counts_rows = (name[0] == "\0" or _key(name) in _ROW_NUMBERS) and (
            numbers.diff().abs() == 1
        ).all()
        if not (counts_rows and len(candidates) > 1):
            found[name.replace("\0", "column")] = numbers
    if not found:
        raise InputError("no column holds numbers")
    return found


def _read(path: Path, options: ReadOptions) -> Recording:
    stem = Path(path.name.removesuffix(".gz")).stem
    table, time = _time_column(tables.load(path, options), options.time_column)
    table = _without_filler(table, time)
    if not table.height:
        raise InputError("it holds no readings")
    roles = {role: _named(table.drop(time), role) for role in ("sensor", "kind", "group")}
    columns = _value_columns(table, {time, LINE, *roles.values()}, options)
    times = to_times(table[time], table[LINE], options)

    def text(name: str | None) -> pl.Expr:
        return (
            pl.lit("")
            if name is None
            else pl.col(name).cast(pl.String).str.strip_chars().fill_null("")
        )

    named = table.select(LINE, **{role: text(name) for role, name in roles.items()})
    identities = named.select(*roles).unique(maintain_order=True)
    which = named.join(identities.with_row_index("which"), on=list(roles), maintain_order="left")[
        "which"
    ].to_numpy()
    if roles["sensor"] and (blank := named.filter(pl.col("sensor") == "")).height:
        raise InputError(f"line {blank[LINE][0]} names no sensor")
    sensors = [
        (f"{sensor or stem}/{column}", kind, group or sensor or stem)
        if len(columns) > 1
        else (sensor or stem, kind, group)
        for sensor, kind, group in identities.rows()
        for column in columns
    ]
    values = np.column_stack([each.to_numpy() for each in columns.values()])
    order = _arrival_order(which, times)
    values, present = values[order], ~np.isnan(values[order])
    which = (
        which[order, None].astype(np.int32) * len(columns) + np.arange(len(columns), dtype=np.int32)
    )[present]
    return Recording(
        stem,
        sensors,
        which,
        np.broadcast_to(times[order, None], present.shape)[present],
        values[present],
    )


def _arrival_order(which: Array, times: Ints) -> Array | slice:
    """Oldest first, and sensors interleaved. Within a sensor, untidy times stay as they came."""
    by_sensor = np.argsort(which, kind="stable")
    steps = np.sign(np.diff(times[by_sensor]))[np.diff(which[by_sensor]) == 0]
    direction = -1 if steps.sum() < 0 else 1
    one_after_another = np.count_nonzero(np.diff(which)) == which.max() > 0
    if not one_after_another:
        return slice(None, None, direction)
    rows = np.arange(len(times))[::direction]
    steady = pl.DataFrame({"which": which[rows], "ts": times[rows]}).select(
        pl.min_horizontal("ts", pl.col("ts").shift()).cum_max().over("which")
    )
    return rows[np.argsort(steady.to_series().to_numpy(), kind="stable")]
