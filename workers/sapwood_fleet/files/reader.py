"""The one reader behind `backtest`, `replay` and the rest: from files to recordings."""

import dataclasses
import itertools
import logging
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np
import polars as pl

from sapwood.arrays import Array, Ints
from sapwood.errors import InputError, MessageError
from sapwood.messages.recording import Recording
from sapwood.messages.times import format_time
from sapwood.messages.zones import zone_info
from sapwood_fleet.files import calendar, columns, historians, messages, tables, units
from sapwood_fleet.files.names import codes_of
from sapwood_fleet.files.numbers import in_one_unit
from sapwood_fleet.files.options import ReadOptions
from sapwood_fleet.files.order import arrival_order
from sapwood_fleet.files.summary import FileSummary, is_few, some
from sapwood_fleet.files.tables import LINE
from sapwood_fleet.files.times import (
    OFFSET,
    NoTimes,
    is_certain,
    settle_repeated_hour,
    to_times,
    zone_in_header,
)

__all__ = ["ReadOptions", "read_files"]
log = logging.getLogger(__name__)

SUFFIXES = (
    ".csv",
    ".tsv",
    ".txt",
    ".jsonl",
    ".ndjson",
    ".json",
    ".parquet",
    ".xlsx",
    ".gz",
    ".dat",
    ".lp",
)
MUCH = 0.1  # of the rows


def read_files(
    paths: Sequence[Path],
    options: ReadOptions,
    tell: Callable[[Path, Recording, FileSummary], object] = lambda *_: None,
) -> list[Recording]:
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
            recording, summary = _read(file, options)
        except (InputError, MessageError) as error:
            raise InputError(f"{file}: {error}") from None
        for why, count in summary.dropped.items():
            loudly = "WARNING: " if count > MUCH * summary.rows else ""
            log.warning(f"{loudly}{file}: skipped {count:,} of {summary.rows:,} rows, as {why}")
        for doubt in _warnings(recording):
            log.warning(f"WARNING: {file}: {doubt}")
        tell(file, recording, summary)
        recordings.append(recording)
    _refuse_duplicate_names(recordings, list(dict.fromkeys(files)))
    return recordings


def _is_data(path: Path) -> bool:
    return (
        path.is_file()
        and path.suffix.lower() in SUFFIXES
        and path.suffix.lower() not in (".json", ".txt")
        and path.name[0] not in ".~"
    )


def _refuse_duplicate_names(recordings: list[Recording], files: list[Path]) -> None:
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


def _read(path: Path, options: ReadOptions) -> tuple[Recording, FileSummary]:
    stem, summary = Path(path.name.removesuffix(".gz")).stem, FileSummary()
    zone_info(options.timezone)
    content = tables.content(path, options)
    if isinstance(content, bytes) and (recording := messages.read(content, stem, options, summary)):
        return recording, summary
    table = tables.from_text(content, summary) if isinstance(content, bytes) else content
    summary.rows = table.height + sum(summary.dropped.values())
    first = table.row(0, named=True) if table.height else {}
    table = historians.without_own_rows(table, summary)
    table = table if options.value_column else historians.one_value_column(table, summary)
    table, time = columns.time_column(table, options.time_column)
    table, zone_column = calendar.with_zone(columns.without_filler(table, time, summary), time)
    summary.notes += [f"Each time is in the zone that {zone_column!r} gives"] * bool(zone_column)
    if not table.height:
        raise InputError("it holds no readings")
    summary.time, zone = columns.shown(time), options.timezone
    if zone == "UTC" and (named := zone_in_header(time)):
        zone = named if isinstance(named, str) else f"{OFFSET}{named}"
        summary.notes.append(f"Times without a zone are in that of the header {time!r}")
    table, times = _timed(table, time, dataclasses.replace(options, timezone=zone), summary)
    is_local = not zone.startswith(OFFSET)
    roles = columns.roles(
        table, time, times, is_certain(times, zone if is_local else "UTC"), options, summary
    )
    sensors, which = _sensors(table, roles, stem)
    if is_local:
        times = settle_repeated_hour(times, which, zone)
    scaled = [in_one_unit(each, which, table[LINE]) for each in roles.values.values()]
    values = np.column_stack([each for each, _ in scaled])
    found = units.of_sensors(first, table, roles, which, [each for _, each in scaled])
    known = {names[0]: unit for names, unit in zip(sensors, found, strict=True) if unit}
    if len(roles.values) == 1 and (bad := historians.is_bad(table, table.columns)) and bad[1].any():
        summary.dropped[f"{bad[0]!r} calls them bad"] = int(bad[1].sum())
        values[bad[1].to_numpy()] = np.nan
    words = (
        word for each in roles.values.values() if each.words is not None for word in each.words
    )
    summary.missing = dict(Counter(words).most_common())
    order, width = arrival_order(which, times), len(roles.values)
    values, present = values[order], ~np.isnan(values[order])
    which = (which[order, None].astype(np.int32) * width + np.arange(width, dtype=np.int32))[
        present
    ]
    times = np.broadcast_to(times[order, None], present.shape)[present]
    if empty := [
        sensors[at][0] for at in np.flatnonzero(np.bincount(which, minlength=len(sensors)) == 0)
    ]:
        summary.notes.append(f"Without any number: {some(empty)}")
    return Recording(stem, sensors, which, times, values[present], units=known), summary


def _timed(
    table: pl.DataFrame, time: str, options: ReadOptions, summary: FileSummary
) -> tuple[pl.DataFrame, Ints]:
    """The rows that have a time, and those times. A few may have none, such as a footer."""
    height = table.height
    while True:
        try:
            return table, to_times(table[time], table[LINE], options)
        except NoTimes as error:
            table = table.filter(~pl.col(LINE).is_in(error.lines.implode()))
            if not is_few(height - table.height, height):
                raise
            summary.dropped[f"they have no time; the first is line {error.lines[0]}"] = len(
                error.lines
            )


def _warnings(recording: Recording) -> Iterator[str]:
    """What cannot be right, though the file could be read."""
    if not len(recording):
        yield "it gave no reading"
        return
    if (year := int(format_time(int(np.median(recording.times)))[:4])) not in range(1900, 2100):
        yield f"its times lie in the year {year}; name another column with --time-column"
    sizes = np.bincount(recording.which)
    if len(sizes) >= 10 and np.median(sizes[sizes > 0]) <= 2:
        yield (
            f"it gave {len(sizes):,} sensors, most with one or two readings, which cannot be "
            f"judged; "
            "check --sensor-column and --value-column"
        )
    elif len(recording) > 2 * len(sizes) and not np.ptp(recording.times):
        yield "all its readings have the same time; name another column with --time-column"


def _sensors(
    table: pl.DataFrame, roles: columns.Roles, stem: str
) -> tuple[list[tuple[str, str, str]], Array]:
    """The sensor, kind and group of each series, and each row's place among those of one column."""

    def text(name: str | None) -> pl.Series:
        return (
            table[name].cast(pl.String).str.strip_chars().fill_null("")
            if name
            else pl.repeat("", table.height, eager=True)
        )

    parts = [roles.kind, roles.group, *roles.sensor]
    named = pl.DataFrame({str(at): text(name) for at, name in enumerate(parts)})
    which = codes_of(named, [str(at) for at, name in enumerate(parts) if name])
    sensors = []
    for first in np.unique(which, return_index=True)[1].tolist():
        kind, group, *own = named.row(first)
        if roles.sensor and not any(own):
            raise InputError(f"line {table[LINE][first]} names no sensor")
        sensor, group = (
            "/".join(filter(None, own)) or stem,
            group or "/".join(filter(None, own[:-1])),
        )
        sensors += (
            [(f"{sensor}/{columns.shown(name)}", kind, group or sensor) for name in roles.values]
            if len(roles.values) > 1
            else [(sensor, kind, group)]
        )
    return sensors, which
