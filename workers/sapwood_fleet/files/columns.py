"""What each column of a table is for: the time, a name, values, or nothing to judge."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import polars as pl

from sapwood.arrays import Array, Flags, Floats, Ints
from sapwood.errors import InputError
from sapwood_fleet.files import calendar, names
from sapwood_fleet.files.calendar import key_of
from sapwood_fleet.files.grids import LINE
from sapwood_fleet.files.numbers import Marks, Numbers, plain_numbers, to_numbers
from sapwood_fleet.files.options import ReadOptions
from sapwood_fleet.files.summary import FileSummary
from sapwood_fleet.files.tables import NoReadings

_NAMES = {
    "time": "timestamp ts datetime time date zeitstempel zeit datum tijd fecha tstamp t",
    "whole time": "timestamp ts datetime zeitstempel",
    "sensor": "sensor sensorid sensorname tag tagname series seriesid deviceid device metric "
    "varname tagid tagindex pointid itemid",
    "value": "value val reading measurement wert waarde valor valeur varvalue",
    "kind": "kind sensortype quantity",
    "group": "group site",
}
_ROW_NUMBERS = ("index", "unnamed0", "row", "id", "no", "nr", "")
_QUANTITY = re.compile(r"metric|field|measure|param|variable|quantity|kind|type|signal")
_QUALITY = re.compile(
    r"quality|qual$|(^|[\W_])(qc|qf|qa|q|flag|flags|valid|questionable|substituted|annotated|statuscode|validity|integrity)($|[\W_])"
)
_CLOCK = re.compile(
    r"^(?!.*(up|run|operat|on).?time).*(time|date|epoch|stamp|elapsed|zeit|julian|unix)"
)
_PLACE = re.compile(
    r"(^|[\W_])(station|stations|stn|site|wmo|wban|logger|serial|zone|tz|timezone|utc.?offset|"
    r"lat|lon|latitude|longitude|elevation)(.?(id|no|nr|number|code))?$"
)
_COUNT = re.compile(
    r"(time(in)?)?(cycles?|zyklus|zyklen)(no|nr|number|count)?|(betriebs|lauf)?stunden|draaiuren"
    r"|(run|running|operating|operation|op|engine|service)?(hours|hrs)|(run|operating)time"
)
_DATE = r"\d\D+\d.*[\sT_]\d\d?:\d\d|^\d{4}[-/]\d\d[-/]\d\d|^\d\d?[-/.]\d\d?[-/.]\d{4}"
_METER = re.compile(r"hour|wh\b|energy|total|meter|volume|pulse|rain")
FEW_FLAGS = 8


class Roles(NamedTuple):
    sensor: list[str]
    kind: str | None
    group: str | None
    values: dict[str, Numbers]


def _named(columns: list[str], role: str) -> str | None:
    keys = {key_of(name): name for name in reversed(columns)}
    return next((keys[each] for each in _NAMES[role].split() if each in keys), None)


def shown(name: str) -> str:
    return name.replace("\0", "column")


def is_count(name: str) -> bool:
    """Whether a column of small numbers with this heading counts cycles or running hours."""
    return bool(_COUNT.fullmatch(key_of(name)) or re.search(r"(?i)time\W+h(ours|rs?)?\W*$", name))


def time_column(table: pl.DataFrame, given: str | None) -> tuple[pl.DataFrame, str]:
    if given is not None:
        if given not in table.columns:
            raise NoReadings(f"--time-column {given} is not one of its columns")
        return table, given
    table, name = calendar.joined(table, _named(table.columns, "whole time"))
    if name:
        return table, name
    # "T" is also a temperature, so it is the time only if nothing else is.
    if (named := _named(table.columns, "time")) and key_of(named) != "t":
        return table, named
    for name in table.columns:
        first = table[name].head(50).drop_nulls()
        is_text_date = first.dtype == pl.String and first.str.contains(_DATE).sum() > len(first) / 2
        if first.dtype.is_temporal() or is_text_date:
            return table, name
    hinted = [name for name in table.columns if re.search("time|date|epoch", name.lower())]
    counts = [name for name in table.columns if is_count(name)]
    stamps = [name for name in hinted if re.search("stamp|date|epoch|unix", name.lower())]
    if found := next(filter(None, (*stamps, *counts, named, *hinted)), None):
        return table, found
    raise NoReadings("no column looks like a time; name it with --time-column")


def without_filler(table: pl.DataFrame, time: str, summary: FileSummary) -> pl.DataFrame:
    """Leave out blank rows, comments, repeated headers and a footer."""
    if table[time].dtype != pl.String:
        return table.filter(pl.col(time).is_not_null())
    timed = table[time].str.contains(r"^\s*[^#\s].*\d|^\s*\d").fill_null(False) & (
        table[time] != time
    )
    if timed.all():
        return table
    cells = [
        pl.col(name).cast(pl.String).str.contains(r"^\s*[-+]?[\d.,]+\s*$")
        for name in table.columns
        if name not in (time, LINE)
    ]
    if (lost := table.filter(~timed & pl.any_horizontal(cells))).height:
        summary.dropped[f"they have numbers but no time; the first is line {lost[LINE][0]}"] = (
            lost.height
        )
    return table.filter(timed)


def _steps(values: Floats, which: Array) -> Floats:
    order = np.argsort(which, kind="stable")
    return np.diff(values[order])[np.diff(which[order]) == 0]


def _keeps_time(values: Floats, times: Ints) -> bool:
    """Whether the values rise at one steady rate, but for the odd change of the clocks."""
    if len(values) < 3 or not (np.ptp(values) and np.ptp(times)):
        return False
    steps, gaps = np.diff(values), np.diff(times)
    rates = steps[gaps != 0] / gaps[gaps != 0]
    return (
        bool((np.abs(rates / np.median(rates) - 1) < 0.05).mean() > 0.9)
        if np.median(rates) > 0
        else False
    )


def _is_no_signal(
    name: str, values: Floats, which: Array, times: Ints, columns: Iterable[str]
) -> str:
    """Why a column of numbers is no sensor, or "" if it is one."""
    known = values[is_known := ~np.isnan(values)]
    if _CLOCK.search(name.lower()) and _keeps_time(known, times[is_known]):
        return "it is the time again"
    if _PLACE.search(name.lower()) and not np.any(_steps(known, which[is_known])):
        return "it describes the sensor"
    if (known != np.round(known)).any():
        return ""
    if (name[0] == "\0" or key_of(name) in _ROW_NUMBERS) and (np.abs(np.diff(values)) == 1).all():
        return "it numbers the rows"
    for steps in (
        (np.diff(values), _steps(values, which))
        if len(values) > 20 and not _METER.search(name.lower())
        else ()
    ):
        if (
            len(steps)
            and max((steps == 1).mean(), (steps == -1).mean()) > 0.9
            and (steps == 0).mean() < 0.01
        ):
            return "it numbers the rows"
    if np.ptp(values) and any(
        np.ptp(values * unit - times) <= 3.6e9 < np.ptp(times) for unit in (1e6, 1e3)
    ):
        return "it is the time again"
    found = _QUALITY.search(name.lower())
    is_about_others = found and (
        len(found[0]) >= len(name) - 7 * ("qual" in found[0])
        or any(
            key_of(name).replace(key_of(found[0]), "") in key_of(each)
            for each in columns
            if each != name
        )
    )
    is_flag = is_about_others and "air" not in name.lower() and len(np.unique(known)) <= FEW_FLAGS
    return "it flags quality" if is_flag else ""


def roles(
    table: pl.DataFrame,
    time: str,
    times: Ints,
    is_certain: Flags,
    options: ReadOptions,
    marks: Marks,
    summary: FileSummary,
) -> Roles:
    columns = [name for name in table.columns if name not in (time, LINE)]
    for flag in ("sensor_column", "value_column", "kind_column", "group_column"):
        given = getattr(options, flag) or ()
        for name in (
            each for each in ([given] if isinstance(given, str) else given) if each not in columns
        ):
            listed = ", ".join(map(shown, columns))
            raise InputError(
                f"--{flag.replace('_', '-')} {name} is not one of its columns: {listed}"
            )
    free = [name for name in columns if name not in (*options.value_column, *options.sensor_column)]
    kind, group = (
        options.kind_column or _named(free, "kind"),
        options.group_column or _named(free, "group"),
    )
    sensor = list(
        options.sensor_column
        or filter(None, [_named([each for each in free if each not in (kind, group)], "sensor")])
    )
    rest = [name for name in columns if name not in (*sensor, kind, group)]
    wanted = list(
        options.value_column
        or filter(None, [_named(rest, "value") or ("state" if "state" in rest else None)])
    )
    values = _values(table, rest, wanted, bool(sensor and wanted), options, marks, summary)
    floats = {name: each.values.to_numpy() for name, each in values.items() if each.units is None}
    if not options.sensor_column:
        texts = [
            name
            for name in columns
            if name not in floats
            and name not in (*sensor, *wanted)
            and table[name].n_unique() > 1
            and (name not in values or table[name].n_unique() < len(times) / 20)
        ]
        before, rows = sensor, is_certain if is_certain.any() else ~is_certain
        numbers = {
            name: floats[name][rows] if name in floats else np.full(1, 0.5) for name in values
        }
        sensor = names.infer(table.filter(rows), sensor, texts, numbers, times[rows])
        sensor.sort(key=lambda name: bool(_QUANTITY.search(name.lower())))
        if sensor != before and not kind and _QUANTITY.search(sensor[-1].lower()):
            kind = sensor[-1]
    values = {name: each for name, each in values.items() if name not in sensor}
    which, is_long = (
        names.codes_of(table, sensor),
        bool(sensor) and any(name in values and key_of(name) != "state" for name in wanted),
    )
    for name in list(values):
        if options.value_column or is_long:
            why = "" if name in wanted else "another column holds the values"
        else:
            why = _is_no_signal(name, values[name].values.to_numpy(), which, times, values)
        if why and len(values) > 1:
            summary.left_out[shown(name)] = why
            del values[name]
    if not (options.value_column or is_long):
        _check_one_time(table, time, list(values))
    if not values:
        raise NoReadings("no column holds numbers; if one does, name it with --value-column")
    for name in (*sensor, kind, group):
        summary.left_out.pop(shown(name or ""), None)
    summary.named_by = list(map(shown, sensor))
    return Roles(sensor, kind, group, values)


def _check_one_time(table: pl.DataFrame, time: str, values: list[str]) -> None:
    """Some trends give each column of values its own column of times."""
    before = dict(zip(table.columns[1:], table.columns, strict=False))
    if len(values) < 2 or before.get(values[0]) != time:
        return
    own = [table[before[name]].cast(pl.String) for name in values[1:] if before[name] not in values]
    if len(own) < len(values) - 1 or not all(each.head(1).str.contains(_DATE)[0] for each in own):
        return
    for other in own:
        if (other != table[time].cast(pl.String)).any():
            raise InputError(
                f"{other.name!r} has other times than {time!r}; read one pair at a time, with "
                "--time-column and --value-column"
            )


def _values(
    table: pl.DataFrame,
    columns: list[str],
    wanted: list[str],
    is_long: bool,
    options: ReadOptions,
    marks: Marks,
    summary: FileSummary,
) -> dict[str, Numbers]:
    """The columns that hold numbers. One that cannot be a value may hold anything."""
    found, plain = {}, plain_numbers(table, columns, marks)
    for name in columns:
        try:
            numbers = plain.get(name) or to_numbers(table[name], table[LINE], marks, name in wanted)
        except InputError:
            if name in wanted or not (is_long or options.value_column):
                raise
            numbers = None
        is_label = (
            numbers
            and numbers.units is not None
            and table[name].n_unique() == 1
            and len(columns) > 1
        )
        if numbers and numbers.values.null_count() < table.height and not is_label:
            found[name] = numbers
        elif name in options.value_column:
            raise InputError(f"--value-column {name} holds no numbers")
        elif name[0] != "\0" or table[name].null_count() < table.height:
            summary.left_out[shown(name)] = (
                "it is empty" if numbers and not is_label else "it holds text"
            )
    return found
