"""The one reader behind `backtest`, `replay` and the rest: from files to recordings."""

import logging
from collections.abc import Callable, Iterator, Sequence
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl

from sapwood.errors import InputError, MessageError
from sapwood.messages.recording import Recording
from sapwood.messages.times import format_time
from sapwood.messages.zones import zone_info
from sapwood_fleet.files import grids, joining, messages, readings, tables, workbooks
from sapwood_fleet.files.joining import Part
from sapwood_fleet.files.notes import by_kind, first_of
from sapwood_fleet.files.options import ReadOptions
from sapwood_fleet.files.summary import FileSummary, some

__all__ = ["ReadOptions", "read_files"]
log = logging.getLogger(__name__)

SUFFIXES = (".csv", ".tsv", ".jsonl", ".ndjson", ".parquet", ".xlsx", ".gz", ".dat", ".lp")
MUCH = 0.1  # of the rows


def read_files(
    paths: Sequence[Path],
    options: ReadOptions,
    tell: Callable[[Path, Recording, FileSummary], object] = lambda *_: None,
) -> list[Recording]:
    """Read files, and the data files under folders. Raises InputError naming the file and cause."""
    zone_info(options.timezone or "UTC")
    found: dict[Path, Part] = {}
    sheets: list[Part] = []
    for file in dict.fromkeys(each for path in paths for each in _data_files(path)):
        try:
            with grids.reading():
                parts = [_without_markers(each, options) for each in _read(file, options)]
            sheets += parts
            if parts[1:]:
                parts = [joining.join(_stem(file), parts, keeps_groups=True)]
            found[file] = parts[0]
        except (InputError, MessageError) as error:
            if not (options.machine and isinstance(error, tables.NoRows)):
                raise InputError(f"{file}: {error}") from None
            log.warning(f"{file} is left out, as {error}")
    _warn_of_losses(found)
    if options.machine:
        found = {Path(options.machine): joining.join(options.machine, sheets)}
    for doubt in joining.doubts(found):
        log.warning(f"WARNING: {doubt}")
    for file, part in found.items():
        tell(file, part.recording, part.summary)
    return [each.recording for each in found.values()]


def _data_files(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    inside = sorted(each for each in path.rglob("*") if each.is_file() and each.name[0] not in ".~")
    if not (files := [each for each in inside if each.suffix.lower() in SUFFIXES]):
        raise InputError(f"{path}: the folder holds no data files")
    if others := [each.name for each in inside if each.suffix.lower() not in SUFFIXES]:
        log.warning(f"{path}: these are read only if you name them: {some(others)}")
    return files


def _stem(path: Path) -> str:
    return Path(path.name.removesuffix(".gz")).stem


def _read(path: Path, options: ReadOptions) -> list[Part]:
    """The content tells the format, whatever the name says."""
    data, stem, summary = grids.raw(path), _stem(path), FileSummary()
    if grids.is_workbook(data):
        return _read_workbook(data, stem, options)
    if data[:4] == b"PAR1":
        table = tables.Table(pl.read_parquet(data).with_row_index(grids.LINE, 1))
    else:
        data = grids.as_utf8(data, options.encoding, summary.notes)
        if recording := messages.read(data, stem, options, summary):
            return [Part(recording, summary, [])]
        table = tables.of_text(data, summary)
    del data
    return [readings.read(table, stem, options, summary)]


def _read_workbook(data: bytes, stem: str, options: ReadOptions) -> list[Part]:
    """A part for each sheet of readings. A single one is named by the file."""
    found, notes, refusals = list[tuple[grids.Grid, Part]](), list[str](), list[str]()
    for grid in workbooks.grids_of(data, options, notes):
        try:
            table = tables.of_grid(grid, summary := FileSummary())
            found.append((grid, readings.read(table, stem, options, summary)))
        except tables.NoReadings as error:
            refusals.append(f"the sheet {grid.sheet!r}, as {error}")
        except InputError as error:
            raise InputError(f"sheet {grid.sheet!r}: {error}") from None
    if not found:
        raise InputError(f"it has no readings in {'; nor in '.join(refusals) or 'any sheet'}")
    found[0][1].summary.notes += notes + [f"Nothing is read from {each}" for each in refusals]
    return [part._replace(sheet=grid.sheet if found[1:] else "") for grid, part in found]


def _without_markers(part: Part, options: ReadOptions) -> Part:
    recording, counts = part.recording.without_markers(options.missing)
    part.summary.missing |= {f"{marker:.12g}": count for marker, count in counts.items()}
    return part._replace(recording=recording)


def _warn_of_losses(found: dict[Path, Part]) -> None:
    """Once for each kind of loss, however many files have it."""
    summaries = {str(file): part.summary for file, part in found.items()}
    for why, files in by_kind({file: each.dropped for file, each in summaries.items()}).items():
        counts = [(summaries[file].dropped[own], summaries[file].rows) for file, own in files]
        loudly = "WARNING: " * any(count > MUCH * rows for count, rows in counts)
        count, rows = np.sum(counts, axis=0)
        log.warning(f"{loudly}{first_of(files)}: skipped {count:,} of {rows:,} rows, as {why}")
    doubts = {str(file): _warnings(part.recording) for file, part in found.items()}
    for why, files in by_kind(doubts).items():
        log.warning(f"WARNING: {first_of(files)}: {why}")


def _warnings(recording: Recording) -> Iterator[str]:
    """What cannot be right, though the file could be read."""
    if not len(recording):
        yield "it gave no reading"
        return
    year = int(format_time(int(np.median(recording.times)))[:4])
    if not (1900 <= year <= date.today().year + 10 or recording.is_counted):
        yield f"its times lie in the year {year}; name another column with --time-column"
    sizes = np.bincount(recording.which)
    if len(sizes) >= 10 and np.median(sizes[sizes > 0]) <= 2:
        yield (
            f"it gave {len(sizes):,} sensors, most with one or two readings, which cannot be "
            "judged; check --sensor-column and --value-column"
        )
    elif len(recording) > 2 * len(sizes) and not np.ptp(recording.times):
        yield "all its readings have the same time; name another column with --time-column"
