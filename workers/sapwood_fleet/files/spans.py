"""Lists of stretches of time: healthy ones, known faults, or a maintenance log."""

import dataclasses
import re
from pathlib import Path

import polars as pl

from sapwood.errors import InputError, MessageError
from sapwood.evaluation.spans import Span, spans_in
from sapwood.messages.times import SECOND
from sapwood.messages.zones import zone_named
from sapwood_fleet.files import sheets, tables
from sapwood_fleet.files.options import ReadOptions
from sapwood_fleet.files.small_files import read_json
from sapwood_fleet.files.times import to_times

DAY = 86_400 * SECOND
_HEADINGS = {
    "from": "from start begin started starttime startdate began since von beginn debut van "
    "timestamp ts datetime date time datum",
    "until": "until to end ended endtime enddate stop finish finished till bis ende fin tot",
    "sensor": "sensor sensororgroup sensorgroup tag tagname point signal sensorid target",
    "group": "group machine asset equipment site file unit anlage maschine name",
    "note": "note notes comment comments description remark remarks what text work fault reason "
    "bemerkung kommentar",
    "label": "label verdict real",
}
_LABELS = {
    **dict.fromkeys(("", "real", "anomaly", "fault", "yes", "y", "true", "1"), "anomaly"),
    **dict.fromkeys(
        ("notreal", "normal", "nofault", "falsealarm", "no", "n", "false", "0"), "normal"
    ),
}
_UNHEADED = (["from", "until"], ["sensor", "from", "until"], ["sensor", "from", "until", "note"])


def _times(cells: list[tuple[int, str]], options: ReadOptions) -> list[int]:
    """All together, so that one date can tell whether the day comes first in the others."""
    lines, texts = zip(*cells, strict=True)
    return list(to_times(pl.Series("from or until", texts), pl.Series(lines), options).tolist())


def _from_sheet(path: Path, options: ReadOptions, whole_days: bool) -> list[Span]:
    headings = {name: words.split() for name, words in _HEADINGS.items()}
    rows = sheets.read_sheet(path, headings, ["from"], options, _UNHEADED).rows
    if not rows:
        raise InputError("it has headings and no rows")
    if undated := [line for line, row in rows if not row["from"]]:
        raise InputError(f"line {undated[0]} does not say from when")
    ends = [row.get("until") or row["from"] for _, row in rows]
    cells = [(line, row["from"]) for line, row in rows] + [
        (line, end) for (line, _), end in zip(rows, ends, strict=True)
    ]
    times, spans = _times(cells, dataclasses.replace(options, time_column=None)), []
    for (line, row), text, start, end in zip(rows, ends, times, times[len(rows) :], strict=False):
        is_date = not re.search(r"\d[:h]\d\d|\d{9}|\d \d\d?\.\d\d$", text)
        end += (DAY - 1) * (is_date and (whole_days or end == start))
        if end < start:
            raise InputError(f"line {line} ends before it starts")
        name = row.get("sensor") or row.get("group", "")
        spans.append(Span(name, start, end, row.get("note", ""), row.get("label", ""), line))
    return spans


def read_log(path: Path, options: ReadOptions) -> list[Span]:
    """Faults, and stretches that a `label` column calls not real."""
    found = []
    for span in read_spans(path, options, whole_days=True):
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


def read_spans(path: Path, options: ReadOptions, whole_days: bool = False) -> list[Span]:
    """A JSON object of names and their lists of [start, end], or a table with a row for each.

    With `whole_days`, a stretch until a date takes that day in.
    """
    try:
        if is_json(path, options):
            return spans_in(read_json(path), zone_named(options.timezone))
        return _from_sheet(path, options, whole_days)
    except (InputError, MessageError) as error:
        raise InputError(
            str(error) if str(error).startswith(str(path)) else f"{path}: {error}"
        ) from None
