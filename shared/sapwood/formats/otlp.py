"""OpenTelemetry metrics, as Protobuf or JSON. A resource is a group of gauges and sums."""

import zlib
from collections.abc import Iterator

from sapwood.errors import MessageError
from sapwood.formats import wire
from sapwood.formats.format import Document, Notice, Parsed, Source
from sapwood.messages.fields import parse_name, parse_number
from sapwood.messages.reading import Reading
from sapwood.messages.times import parse_time

NAME = "OpenTelemetry JSON"
LONGEST_GROUP = 200  # characters
NO_RECORDED_VALUE = 1  # a flag
_PASSING = (
    "telemetry.",
    "process.runtime.",
    "os.",
    "service.version",
)  # with software
_OF_PROCESS = ("process.pid", "process.executable.name")  # Where there is a pid, these are enough.
_ATTRIBUTE = {
    1: ("key", "text"),
    2: (
        "value",
        {
            1: ("stringValue", "text"),
            2: ("boolValue", "varint"),
            3: ("intValue", "signed"),
            4: ("doubleValue", "d"),
        },
    ),
}
_POINT = {
    3: ("timeUnixNano", "Q"), 4: ("asDouble", "d"), 6: ("asInt", "q"), 7: ("attributes[]",
    _ATTRIBUTE),
    8: ("flags", "varint"),
}  # fmt: skip
_SERIES = {1: ("dataPoints[]", _POINT)}
_METRIC = {1: ("name", "text"), 3: ("unit", "text"), 5: ("gauge", _SERIES), 7: ("sum", _SERIES)}
_RESOURCE = {
    1: ("resource", {1: ("attributes[]", _ATTRIBUTE)}),
    2: ("scopeMetrics[]", {2: ("metrics[]", _METRIC)}),
}
SCHEMA: wire.Schema = {1: ("resourceMetrics[]", _RESOURCE)}


def _get(record: Document, name: str, other_spelling: str = "") -> Document:
    if not isinstance(record, dict):
        raise MessageError("not_a_reading", f"OpenTelemetry's {name} must lie in a JSON object")
    return record.get(name, record.get(other_spelling))


def _list(record: Document, name: str, other_spelling: str = "") -> list[Document]:
    if not isinstance(found := _get(record, name, other_spelling) or [], list):
        raise MessageError("not_a_reading", f"OpenTelemetry's {name} must be a list")
    return found


def _shown(value: Document) -> object:
    kind, content = next(iter(value.items()), ("", "")) if isinstance(value, dict) else ("", value)
    return bool(content) if kind == "boolValue" else "" if isinstance(content, dict) else content


def _attributes(record: Document) -> list[str]:
    """A process's own tell it from others on its host, unless an instance's id does."""
    pairs = {str(_get(each, "key")): _get(each, "value") for each in _list(record, "attributes")}
    kept = (
        () if "service.instance.id" in pairs else _OF_PROCESS if "process.pid" in pairs else pairs
    )
    return sorted(
        f"{key}={_shown(value)}"
        for key, value in pairs.items()
        if not key.startswith(_PASSING) and (key in kept or not key.startswith("process."))
    )


def _point(point: Document, name: str, group: str) -> Reading | None:
    value, ts = _get(point, "asDouble", "as_double"), _get(point, "timeUnixNano", "time_unix_nano")
    value = _get(point, "asInt", "as_int") if value is None else value
    flags = int(parse_number(point.get("flags") or 0, "flags"))
    if value is None or str(value).lower() == "nan" or flags & NO_RECORDED_VALUE:
        return None
    own = ",".join([name, *_attributes(point)])
    sensor = parse_name(f"{group}/{own}" if group else own, "sensor")
    own_ts = parse_time(ts, "timeUnixNano") if ts not in (None, 0, "0") else None
    return Reading(sensor, own_ts, parse_number(value, name), name, group)


def _points(metric: Document, group: str, source: Source) -> Iterator[Parsed]:
    name = parse_name(_get(metric, "name"), "name")
    if (series := metric.get("gauge", metric.get("sum"))) is None:
        yield Notice("OpenTelemetry's histograms and summaries are left out")
        return
    for point in _list(series, "dataPoints", "data_points"):
        try:
            if reading := _point(point, name, group):
                source.note_unit(reading.sensor, metric)
            yield reading
        except MessageError as error:
            yield error


def recognises(document: Document, source: Source) -> bool:
    return isinstance(document, dict) and (
        "resourceMetrics" in document or "resource_metrics" in document
    )


def read(document: Document, source: Source) -> Iterator[Parsed]:
    for resource in _list(document, "resourceMetrics", "resource_metrics"):
        group = ",".join(_attributes(_get(resource, "resource") or {}))
        if len(group) > LONGEST_GROUP:
            group = f"{group[:LONGEST_GROUP]}#{zlib.crc32(group.encode()):08x}"
        for scope in _list(resource, "scopeMetrics", "scope_metrics"):
            for metric in _list(scope, "metrics"):
                try:
                    yield from _points(metric, parse_name(group, "group", required=False), source)
                except MessageError as error:
                    yield error
