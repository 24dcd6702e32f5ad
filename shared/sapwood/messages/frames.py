"""Readings from a pandas or Polars frame, and tables as such frames. Neither is a dependency."""

import importlib.util
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np

from sapwood.arrays import Array, Floats, Ints
from sapwood.errors import InputError, MessageError
from sapwood.messages.times import parse_time
from sapwood.messages.zones import zone_named

_TIME_NAMES = ("ts", "time", "timestamp", "datetime", "date")
_SENSOR_NAMES = ("sensor", "sensor_id", "tag", "variable")
_DESCRIBING = ("kind", "group", "unit")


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
        has_labels = any(given.index.names) or given.index.dtype.kind == "M"
        given = (given.reset_index() if has_labels else given).rename(columns=str)
    try:
        frame = nw.from_native(given)
    except (TypeError, ValueError) as error:
        raise InputError(f"give recordings, or a pandas or Polars frame: {error}") from None
    return frame.collect() if isinstance(frame, nw.LazyFrame) else frame


def backend_of(given: Any) -> str:
    return str(nw.Implementation(_opened(given).implementation).value)


def _times(column: nw.Series[Any], timezone: str) -> Ints:
    if column.null_count():
        raise InputError(f"the frame's column {column.name!r} lacks {column.null_count():,} times")
    try:
        if column.dtype == nw.Date:
            column = column.cast(nw.Datetime("us"))
        if isinstance(dtype := column.dtype, nw.Datetime):
            column = column if dtype.time_zone else column.dt.replace_time_zone(timezone)
            return column.dt.timestamp("us").to_numpy().astype(np.int64)
        zone = zone_named(timezone)
        return np.array(
            [parse_time(each, column.name, zone) for each in column.to_list()], np.int64
        )
    except MessageError as error:
        raise InputError(f"in the frame, {error}") from None
    except Exception as error:  # Each library has its own, for a time that the zone has twice.
        raise InputError(
            f"the frame's column {column.name!r} cannot be put in {timezone}: {error}"
        ) from None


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
    times = _times(frame[time], timezone)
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
