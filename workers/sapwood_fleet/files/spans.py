"""Lists of stretches of time: healthy ones, known faults, or a maintenance log."""

import dataclasses
import re
import warnings
from collections.abc import Callable
from pathlib import Path

import polars as pl

from sapwood.baselines.logged import EVENTS
from sapwood.errors import InputError, MessageError
from sapwood.evaluation.spans import Span, spans_in
from sapwood.messages.times import SECOND
from sapwood.messages.wording import counted
from sapwood.messages.zones import zone_named
from sapwood_fleet.files import sheets, tables
from sapwood_fleet.files.options import ReadOptions
from sapwood_fleet.files.small_files import read_json
from sapwood_fleet.files.times import to_times

Warn = Callable[[str], object]
DAY = 86_400 * SECOND
_HEADINGS = {
    "from": "from start begin started starttime startdate began since von beginn debut van "
    "timestamp ts datetime time date datum",
    "until": "until to end ended endtime enddate stop finish finished till bis ende fin tot",
    "day": "startdate date day datum",
    "last day": "enddate",
    "sensor": "sensor sensororgroup sensorgroup tag tagname point signal sensorid target",
    "group": "group machine asset equipment site file unit anlage maschine name",
    "note": "note notes comment comments description remark remarks what text work fault reason "
    "bemerkung kommentar",
    "label": "label verdict real",
    "event": "event",
}
_LABELS = {
    **dict.fromkeys(("", "real", "anomaly", "fault", "yes", "y", "true", "1"), "anomaly"),
    **dict.fromkeys(
        ("notreal", "normal", "nofault", "falsealarm", "no", "n", "false", "0"), "normal"
    ),
}
# A workbook keeps a date as its midnight, and a time of day as on a day of 1899.
_MIDNIGHT = " 00:00:00"
_TIME_OF_DAY = re.compile(r"(?:1899-12-3\d )?(\d\d?:\d\d(?::\d\d)?(?: ?[ap]m)?)", re.IGNORECASE)
_UNHEADED = (["from", "until"], ["sensor", "from", "until"], ["sensor", "from", "until", "note"])


def _times(cells: list[tuple[int, str]], options: ReadOptions) -> list[int]:
    """All together, so that one date can tell whether the day comes first in the others."""
    lines, texts = zip(*cells, strict=True)
    return list(to_times(pl.Series("from or until", texts), pl.Series(lines), options).tolist())


def _dated(time: str, day: str) -> str:
    """A time of day, joined to the date of another column."""
    found = _TIME_OF_DAY.fullmatch(time)
    return f"{day.removesuffix(_MIDNIGHT)} {found[1]}" if found and day else time


def _ends(row: dict[str, str], is_workbook: bool) -> tuple[str, str]:
    """A row's start and end. Without an end it is about its start alone."""
    start = _dated(row["from"], day := row.get("day", ""))
    end = _dated(row.get("until", ""), row.get("last day") or day) or start
    if is_workbook and start.endswith(_MIDNIGHT) and end.endswith(_MIDNIGHT):
        return start.removesuffix(_MIDNIGHT), end.removesuffix(_MIDNIGHT)
    return start, end


def _from_sheet(path: Path, options: ReadOptions, is_log: bool, warn: Warn) -> list[Span]:
    headings = {
        name: words.split()
        for name, words in _HEADINGS.items()
        if is_log or name not in ("label", "event")
    }
    rows, unused = sheets.read_sheet(path, headings, ["from"], options, _UNHEADED)
    if not rows:
        raise InputError("it has headings and no rows")
    if undated := [line for line, row in rows if not row["from"]]:
        raise InputError(f"line {undated[0]} does not say from when")
    if unused:
        is_about_all = not rows[0][1].keys() & {"sensor", "group"}
        warn(
            f"{path.name}: these columns are not used: {', '.join(unused)}"
            + "; none is headed 'sensor' or 'group', so each row is about all sensors"
            * is_about_all
        )
    is_workbook = tables.is_workbook(tables.raw(path))
    ends = [(line, _ends(row, is_workbook)) for line, row in rows]
    cells = [(line, pair[side]) for side in (0, 1) for line, pair in ends]
    times = _times(cells, dataclasses.replace(options, time_column=None))
    spans, endless = dict[Span, int](), []
    others: list[int] = []
    for at, (line, row) in enumerate(rows):
        start, end, (_, text) = times[at], times[len(rows) + at], cells[len(rows) + at]
        is_date = not re.search(r"\d[:h]\d\d|\d{9}|\d \d\d?\.\d\d$", text)
        end += (DAY - 1) * (is_date and (is_log or end == start))
        if end < start:
            raise InputError(f"line {line} ends before it starts")
        if end == start and not is_log:
            raise InputError(f"line {line} needs an `until` that is after its start")
        endless += [line] * (
            not (row.get("until") or sheets.folded(row.get("event", "")) in EVENTS)
        )
        sensor, group = row.get("sensor", ""), row.get("group", "")
        name, within = (sensor, group) if sensor else (group, "")
        span = Span(name, start, end, row.get("note", ""), row.get("label", ""), within=within)
        if (event := sheets.folded(row.get("event", ""))) in EVENTS:
            span = span._replace(event=event)
        elif event:
            others.append(line)
            span = span._replace(note=span.note or row["event"])
        if (first := spans.setdefault(span, line)) != line:
            warn(f"{path.name}: line {line} repeats line {first}, and counts once")
    if others:
        warn(
            f"{path.name}: an event that is none of {', '.join(EVENTS)} counts as an ordinary "
            f"fault: {counted(len(others), 'row')}, from line {others[0]}"
        )
    if endless:
        warn(
            f"{path.name}: a row without an `until` is about its day, or the half hour either side "
            f"of its time: {counted(len(endless), 'row')}, from line {endless[0]}"
        )
    return [span._replace(line=line) for span, line in spans.items()]


def read_log(path: Path, options: ReadOptions, warn: Warn = warnings.warn) -> list[Span]:
    """Faults, and stretches that a `label` column calls not real."""
    found = []
    for span in read_spans(path, options, warn, is_log=True):
        if not (label := _LABELS.get(sheets.folded(span.label))):
            raise InputError(
                f"{path}: line {span.line}: the label is {span.label!r}; use real or not "
                f"real, or leave it empty"
            )
        found.append(span._replace(label=label))
    return found


def is_json(path: Path, options: ReadOptions) -> bool:
    data = tables.raw(path)
    return (
        not tables.is_workbook(data)
        and tables.as_utf8(data, options.encoding).lstrip()[:1] in b"{["
    )


def read_spans(
    path: Path, options: ReadOptions, warn: Warn = warnings.warn, is_log: bool = False
) -> list[Span]:
    """A JSON object of names and their lists of [start, end], or a table with a row for each.

    In a log, a stretch until a date takes that day in.
    """
    try:
        if is_json(path, options):
            return spans_in(read_json(path), zone_named(options.timezone))
        return _from_sheet(path, options, is_log, warn)
    except (InputError, MessageError) as error:
        raise InputError(
            str(error) if str(error).startswith(str(path)) else f"{path}: {error}"
        ) from None
