"""From a table to a recording: its times, its sensors, and their values and units."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np
import polars as pl

from sapwood.arrays import Array
from sapwood.errors import InputError
from sapwood.formats.format import UNIT_NAMES
from sapwood.messages.recording import Recording
from sapwood.messages.zones import settle_repeated_hour
from sapwood_fleet.files import calendar, columns, historians, numbers, units
from sapwood_fleet.files.grids import LINE
from sapwood_fleet.files.joining import Part
from sapwood_fleet.files.names import codes_of, respelled
from sapwood_fleet.files.options import ReadOptions
from sapwood_fleet.files.order import arrival_order
from sapwood_fleet.files.summary import FileSummary, is_few, some
from sapwood_fleet.files.tables import NoRows, Table
from sapwood_fleet.files.times import NoTimes, TimeColumn, Times

_SECONDS = re.compile(r"(?i)sec|sek|(^|[\W_])m?s\W*$")


def read(source: Table, stem: str, options: ReadOptions, summary: FileSummary) -> Part:
    summary.rows = source.cells.height + sum(summary.dropped.values())
    table = historians.without_own_rows(source.cells, summary)
    table = table if options.value_column else historians.one_value_column(table, summary)
    table, time = columns.time_column(table, options.time_column)
    table = columns.without_filler(table, time, summary)
    if not table.height:
        raise NoRows("it holds no readings")
    table, zone_column = calendar.with_zone(calendar.with_half_of_day(table, time), time)
    summary.notes += [f"Each time is in the zone that {zone_column!r} gives"] * bool(zone_column)
    # A first row that holds no readings may give the units, and the zone.
    under = source.cells.row(0, named=True) if source.cells[LINE][0] != table[LINE][0] else {}
    summary.time, heading = columns.shown(time), f"{time} {under.get(time) or ''}".strip()
    usual = "." if source.has_decimal_points else None
    marks = numbers.Marks(options.decimal, numbers.mark_in(table.drop(time)), usual)
    if columns.is_count(time):
        options = replace(options, is_counted=True)
    elif not options.time_column or _SECONDS.search(time):
        options = replace(options, is_counted=False)
    cells = table[time].alias(summary.time)
    column = TimeColumn(
        cells, table[LINE], options, heading, source.title, source.is_workbook, marks
    )
    table, (times, later, _, is_counted) = _timed(table, column, summary)
    is_certain = np.ones(len(times), bool) if later is None else later == 0
    roles = columns.roles(table, time, times, is_certain, options, marks, summary)
    if source.has_tabs and not (marks.given or marks.elsewhere):
        summary.notes += numbers.custom_notes(table, roles.values)
    sensors, which = _sensors(table, roles, stem, summary.notes)
    times = times if later is None else settle_repeated_hour(times, which, later)
    own = _with_units(table, roles)
    scaled = [units.in_one_unit(each, which, table[LINE], options.missing) for each in own]
    values = np.column_stack([each for each, _ in scaled])
    found = _units(under, roles, int(which.max()) + 1, [each for _, each in scaled])
    known = {names[0]: unit for names, unit in zip(sensors, found, strict=True) if unit}
    if len(roles.values) == 1 and (bad := historians.is_bad(table, table.columns)) and bad[1].any():
        summary.dropped[f"{bad[0]!r} calls them bad"] = int(bad[1].sum())
        values[bad[1].to_numpy()] = np.nan
    words = (each.words for each in roles.values.values() if each.words is not None)
    summary.missing = dict(Counter(word for own in words for word in own).most_common())
    order, width = arrival_order(which, times), len(roles.values)
    values, present = values[order], ~np.isnan(values[order])
    places = which[order, None].astype(np.int32) * width + np.arange(width, dtype=np.int32)
    which, times = places[present], np.broadcast_to(times[order, None], present.shape)[present]
    if len(empty := np.flatnonzero(np.bincount(which, minlength=len(sensors)) == 0)):
        summary.notes.append(f"Without any number: {some([sensors[at][0] for at in empty])}")
    recording = Recording(
        stem, sensors, which, times, values[present], units=known, is_counted=is_counted
    )
    headings = [] if roles.sensor or roles.group else list(map(columns.shown, roles.values))
    return Part(recording, summary, headings)


def _timed(
    table: pl.DataFrame, column: TimeColumn, summary: FileSummary
) -> tuple[pl.DataFrame, Times]:
    """The rows that have a time, and those times. A few may have none, such as a footer."""
    height = table.height
    while True:
        try:
            times = column.read()
            summary.notes += column.notes
            return table, times
        except NoTimes as error:
            is_kept, first = ~column.lines.is_in(error.lines.implode()), error.lines[0]
            table = table.filter(is_kept)
            if not is_few(height - table.height, height):
                raise
            column = replace(
                column, cells=column.cells.filter(is_kept), lines=table[LINE], notes=[]
            )
            summary.dropped[f"they have no time; the first is line {first}"] = len(error.lines)


def _with_units(table: pl.DataFrame, roles: columns.Roles) -> list[numbers.Numbers]:
    """A column of units counts as if each stood behind its value. A blank one is the usual one."""
    first, *others = roles.values.values()
    named = (name for name in table.columns if name.lower() in (*UNIT_NAMES, "einheit"))
    name = next((each for each in named if each not in (*roles.sensor, roles.group)), None)
    if others or not name or first.units is not None:
        return [first, *others]
    cells = table[name].cast(pl.String).fill_null("")
    tidy = {each: units.cleaned(each) or None for each in cells.unique()}
    return [first._replace(units=cells.replace_strict(tidy, return_dtype=pl.String))]


def _units(
    under: dict[str, object], roles: columns.Roles, series: int, in_cells: list[dict[int, str]]
) -> list[str]:
    """In the order of the sensors: for each series, one for each column of values."""
    under = under if units.among(map(under.get, roles.values)) else {}
    common = [units.cleaned(under.get(name)) or units.in_heading(name) for name in roles.values]
    return [
        written.get(at) or unit
        for at in range(series)
        for unit, written in zip(common, in_cells, strict=True)
    ]


def _sensors(
    table: pl.DataFrame, roles: columns.Roles, stem: str, notes: list[str]
) -> tuple[list[tuple[str, str, str]], Array]:
    """The sensor, kind and group of each series, and each row's place among those of one column."""
    given = list(dict.fromkeys(filter(None, (roles.kind, roles.group, *roles.sensor))))
    named = table.with_columns(respelled(table[name], notes) for name in given)
    which = codes_of(named, given)
    sensors = []
    for first in pl.Series(which).arg_unique():
        kind, group, *own = (
            named[name][first] if name else "" for name in (roles.kind, roles.group, *roles.sensor)
        )
        if roles.sensor and not any(own):
            raise InputError(f"line {table[LINE][first]} names no sensor")
        sensor = "/".join(filter(None, own)) or stem
        group = group or "/".join(filter(None, own[:-1]))
        sensors += (
            [(f"{sensor}/{columns.shown(name)}", kind, group or sensor) for name in roles.values]
            if len(roles.values) > 1
            else [(sensor, kind, group)]
        )
    return sensors, which
