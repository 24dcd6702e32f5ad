"""Readings from a pandas or Polars frame, and tables as such frames. Neither is a dependency."""

import importlib.util
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np

from sapwood.arrays import Array, Floats, Ints
from sapwood.errors import InputError, MessageError
from sapwood.messages.times import parse_time
from sapwood.messages.zones import settle_repeated_hour, zone_named

_TIME_NAMES = ("ts", "time", "timestamp", "datetime", "date")
_SENSOR_NAMES = ("sensor", "sensor_id", "tag", "variable")
_DESCRIBING = ("kind", "group", "unit")
_LOCAL = re.compile(r"\d{4}-[\d-]+([Tt ][\d:.,]+)?|\d{8}[Tt][\d.]+")  # ISO 8601 without a zone


class Columns(NamedTuple):
    """The fields of a Recording."""

    sensors: list[tuple[str, str, str]]
    which: Array
    times: Ints
    values: Floats
    units: dict[str, str]


def _opened(given: Any) -> nw.DataFrame[Any]:
    if nw.dependencies.is_pandas_series(given):
        given = given.to_frame()
    if nw.dependencies.is_pandas_dataframe(given):
        if given.columns.nlevels > 1:
            raise InputError(
                "the frame's columns are a MultiIndex; give each one name, as with "
                "frame.columns = frame.columns.map('/'.join)"
            )
        if given.index.nlevels > 1 and not all(given.index.names):
            raise InputError(
                "the frame's index is a MultiIndex with a level that has no name; name them, as "
                "with frame.rename_axis(['sensor', 'ts'])"
            )
        has_labels = any(given.index.names) or given.index.dtype.kind == "M"
        given = (given.reset_index() if has_labels else given).rename(columns=str)
    try:
        frame = nw.from_native(given)
    except (TypeError, ValueError) as error:
        raise InputError(f"give recordings, or a pandas or Polars frame: {error}") from None
    return frame.collect() if isinstance(frame, nw.LazyFrame) else frame


def backend_of(given: Any) -> str:
    return str(nw.Implementation(_opened(given).implementation).value)


def _times(column: nw.Series[Any], timezone: str, series: Array) -> Ints:
    """Times without a zone follow the rules that a file's do when the clocks change."""
    if column.null_count():
        raise InputError(f"the frame's column {column.name!r} lacks {column.null_count():,} times")
    if column.dtype == nw.Date:
        column = column.cast(nw.Datetime("us"))
    if isinstance(dtype := column.dtype, nw.Datetime):
        times = column.dt.timestamp("us").to_numpy().astype(np.int64)
        is_local = np.full(len(times), not dtype.time_zone)
    else:
        cells = column.to_list()
        try:
            times = np.array([parse_time(each, column.name) for each in cells], np.int64)
        except MessageError as error:
            raise InputError(f"in the frame, {error}") from None
        is_local = np.array([bool(_LOCAL.fullmatch(str(each).strip())) for each in cells])
    if not (zone := zone_named(timezone)):
        return times
    if (is_skipped := is_local & zone.skips(times)).any():
        raise InputError(
            f"in the frame, {column[int(is_skipped.argmax())]} does not exist in {timezone}, as "
            "the clocks went forward then"
        )
    times = np.where(is_local, zone.to_utc(times), times)
    return settle_repeated_hour(times, series, zone.repeated_after(times) * is_local)


def _texts(frame: nw.DataFrame[Any], name: str | None, rows: Array) -> list[str]:
    if name is None:
        return [""] * len(rows)
    column = frame[name][rows.tolist()]
    return [
        "" if is_null else str(each)
        for each, is_null in zip(column.to_list(), column.is_null().to_list(), strict=True)
    ]


def columns_of(given: Any, name: str, timezone: str, sensor: str | None) -> Columns:
    """A frame is long if a column names the sensor. A wide one is the group `name`."""
    frame = _opened(given)
    types, named = dict(frame.schema), {each.lower(): each for each in frame.columns}
    dated = [each for each, type in types.items() if type in (nw.Datetime, nw.Date)]
    if not (
        time := next(
            (
                named[each]
                for each in _TIME_NAMES
                if each in named and (named[each] in dated or not dated)
            ),
            dated[0] if dated else None,
        )
    ):
        raise InputError("the frame needs a column or an index of datetimes, or a column named ts")
    kind, group, unit = (named.get(each) for each in _DESCRIBING)
    others = [each for each in types if each not in (time, kind, group, unit, *dated)]
    numeric = [each for each in others if types[each].is_numeric() or types[each] == nw.Boolean]
    texts = [each for each in others if each not in numeric]
    sensor = sensor or next((named[each] for each in _SENSOR_NAMES if each in named), None)
    # A wide frame has each time once, so its text is a state or a bad cell, and names nothing.
    if not sensor and len(texts) == 1 and frame[time].n_unique() < len(frame) * 2 / 3:
        sensor = texts[0]
    if sensor and sensor not in types:
        raise InputError(f"the frame has no column {sensor!r}")
    if unused := [each for each in texts if each != sensor]:
        raise InputError(
            f"the frame's column {unused[0]!r} holds text; drop it, convert it to numbers, or "
            "name it 'sensor' if it tells the sensors apart"
        )
    if not (numeric := [each for each in numeric if each != sensor]) or not len(frame):
        raise InputError("the frame has no readings")
    if sensor and frame[sensor].null_count():
        raise InputError(f"the frame's column {sensor!r} is empty in some rows")
    keys = frame[sensor].cast(nw.String).to_numpy().astype(str) if sensor else np.zeros(len(frame))
    _, firsts, series = np.unique(keys, return_index=True, return_inverse=True)
    sensors, units = [], dict[str, str]()
    for own, own_kind, own_group, own_unit in zip(
        *(_texts(frame, each, firsts) for each in (sensor, kind, group, unit)), strict=True
    ):
        if sensor and len(numeric) == 1:
            sensors.append((own, own_kind, own_group))
            units |= {own: own_unit} if own_unit else {}
        else:
            sensors += [
                (f"{own}/{each}" if own else each, own_kind or each, own_group or own or name)
                for each in numeric
            ]
    times = _times(frame[time], timezone, series)
    order = np.argsort(times, kind="stable")
    values = np.column_stack([frame[each].cast(nw.Float64).to_numpy() for each in numeric]).astype(
        float
    )[order]
    rows, places = np.nonzero(~np.isnan(values))
    which = series[order][rows] * len(numeric) + places
    return Columns(sensors, which.astype(np.int32), times[order][rows], values[rows, places], units)


def frame_of(
    columns: Mapping[str, Sequence[Any] | Array], times: Sequence[str], backend: str
) -> Any:
    """The columns `times` hold microseconds or None, and become datetimes in UTC."""
    backend = backend or next(filter(importlib.util.find_spec, ("pandas", "polars")), "")
    if not backend:
        raise InputError("frames need pandas or Polars; install one of them")
    data = {
        name: np.array(own, "datetime64[us]") if name in times else own
        for name, own in columns.items()
    }
    texts = [name for name, own in columns.items() if name not in times and isinstance(own, list)]
    frame = nw.from_dict(data, backend=nw.Implementation.from_backend(backend))  # type: ignore[arg-type]
    return frame.with_columns(
        *(nw.col(each).dt.replace_time_zone("UTC") for each in times),
        *(nw.col(each).cast(nw.String) for each in texts),
    ).to_native()
