"""Lists of stretches of time: healthy ones, known faults, or a maintenance log."""

import re
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import polars as pl

from sapwood.baselines.logged import EVENTS, FAILURE
from sapwood.errors import InputError, MessageError
from sapwood.evaluation.spans import Span, spans_in
from sapwood.messages.times import count_as_time
from sapwood.messages.wording import counted
from sapwood.messages.zones import zone_named
from sapwood_fleet.files import grids, sheets
from sapwood_fleet.files.dates import DAY
from sapwood_fleet.files.numbers import Marks
from sapwood_fleet.files.options import ReadOptions
from sapwood_fleet.files.small_files import read_json
from sapwood_fleet.files.times import TimeColumn

Warn = Callable[[str], object]
_HEADINGS = {
    "from": "from start begin started starttime startdate began since von beginn debut van "
    "timestamp ts datetime time date datum fromcycle startcycle cycle cycles hours runninghours "
    "betriebsstunden",
    "until": "until to end ended endtime enddate stop finish finished till bis ende fin tot "
    "untilcycle tocycle endcycle",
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
_MIDNIGHT = " 00:00:00"  # A workbook keeps a date as its midnight.
_TIME_OF_DAY = re.compile(r"(\d\d?:\d\d(?::\d\d)?(?: ?[ap]m)?)", re.IGNORECASE)
_UNHEADED = (["from", "until"], ["sensor", "from", "until"], ["sensor", "from", "until", "note"])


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
        name: words for name, words in _HEADINGS.items() if is_log or name not in ("label", "event")
    }
    notes: list[str] = []
    rows, unused, own, title, is_workbook = sheets.read_sheet(
        path, headings, "from", options, notes, _UNHEADED
    )
    if undated := [line for line, row in rows if not row["from"]]:
        raise InputError(f"line {undated[0]} does not say from when")
    if unused:
        is_about_all = not rows[0][1].keys() & {"sensor", "group"}
        notes.append(
            f"these columns are not used: {', '.join(unused)}"
            + "; none is headed 'sensor' or 'group', so each row is about all sensors"
            * is_about_all
        )
    # All in one column, so that one date can tell whether the day comes first in the others.
    cells = pl.Series("from or until", [end for _, row in rows for end in _ends(row, is_workbook)])
    lines = pl.Series([line for line, _ in rows for _ in range(2)])
    marks = Marks(options.decimal, usual=None)
    column = TimeColumn(
        cells, lines, options, own["from"], title, is_workbook, marks, is_series=False
    )
    times, _, is_whole_day, _ = column.read()
    spans, endless = dict[Span, int](), []
    others, timeless = list[int](), list[int]()
    for at, (line, row) in enumerate(rows):
        start, end = times[2 * at : 2 * at + 2].tolist()
        is_date = is_whole_day is not None and bool(is_whole_day[2 * at + 1])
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
            has_no_time = is_whole_day is not None and bool(is_whole_day[2 * at])
            timeless += [line] * (event == FAILURE and has_no_time)
        elif event:
            others.append(line)
            span = span._replace(note=span.note or row["event"])
        if (first := spans.setdefault(span, line)) != line:
            notes.append(f"line {line} repeats line {first}, and counts once")
    if others:
        notes.append(
            f"an event that is none of {', '.join(EVENTS)} counts as an ordinary "
            f"fault: {counted(len(others), 'row')}, from line {others[0]}"
        )
    if timeless:
        notes.append(
            "a failure without a time is taken at the start of its day, so the hours left may be "
            f"up to a day too few: {counted(len(timeless), 'row')}, from line {timeless[0]}"
        )
    if endless:
        notes.append(
            f"a row without an `until` is about its day, or the half hour either side "
            f"of its time: {counted(len(endless), 'row')}, from line {endless[0]}"
        )
    for note in notes + column.notes:
        warn(f"{path.name}: {note}")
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
    if not (data := grids.raw(path)).strip() or grids.is_workbook(data):
        return not data.strip()  # A file of labels may be empty.
    return grids.as_utf8(data, options.encoding, []).lstrip()[:1] in b"{["


def read_windows(path: Path, options: ReadOptions) -> object:
    """A JSON object of names and their lists of [start, end], with any counts as times."""
    document = read_json(path)
    with suppress(AttributeError, TypeError):  # Whoever takes it says what shape it should have.
        return {
            name: [[count_as_time(end, options.is_counted) for end in pair] for pair in pairs]
            for name, pairs in document.items()
        }
    return document


def read_spans(
    path: Path, options: ReadOptions, warn: Warn = warnings.warn, is_log: bool = False
) -> list[Span]:
    """A JSON object of names and their lists of [start, end], or a table with a row for each.

    In a log, a stretch until a date takes that day in.
    """
    try:
        if is_json(path, options) and path.stat().st_size:
            return spans_in(read_windows(path, options), zone_named(options.timezone or "UTC"))
        return _from_sheet(path, options, is_log, warn)
    except (InputError, MessageError) as error:
        raise InputError(
            str(error) if str(error).startswith(str(path)) else f"{path}: {error}"
        ) from None
