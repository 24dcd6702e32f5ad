"""OpenTelemetry metrics as JSON. A resource is a group, and each gauge or sum a sensor."""

import zlib
from collections.abc import Iterator

from sapwood.errors import MessageError
from sapwood.formats.format import Document, Notice, Parsed, Source
from sapwood.messages.fields import parse_name, parse_number
from sapwood.messages.reading import Reading
from sapwood.messages.times import parse_time

NAME = "OpenTelemetry JSON"
LONGEST_GROUP = 200  # characters
_PASSING = ("telemetry.", "process.", "os.", "service.version")  # They change as software does.


def _get(record: Document, name: str, other_spelling: str = "") -> Document:
    if not isinstance(record, dict):
        raise MessageError("not_a_reading", f"OpenTelemetry's {name} must lie in a JSON object")
    return record.get(name, record.get(other_spelling))


def _list(record: Document, name: str, other_spelling: str = "") -> list[Document]:
    if not isinstance(found := _get(record, name, other_spelling) or [], list):
        raise MessageError("not_a_reading", f"OpenTelemetry's {name} must be a list")
    return found


def _attributes(record: Document) -> list[str]:
    pairs = ((str(_get(each, "key")), _get(each, "value")) for each in _list(record, "attributes"))
    return sorted(
        f"{key}={next(iter(value.values()), '') if isinstance(value, dict) else value}"
        for key, value in pairs
        if not key.startswith(_PASSING)
    )


def _points(metric: Document, group: str) -> Iterator[Parsed]:
    name = parse_name(_get(metric, "name"), "name")
    if (series := metric.get("gauge", metric.get("sum"))) is None:
        yield Notice("OpenTelemetry's histograms and summaries are left out")
        return
    for point in _list(series, "dataPoints", "data_points"):
        value, ts = (
            _get(point, "asDouble", "as_double"),
            _get(point, "timeUnixNano", "time_unix_nano"),
        )
        value = _get(point, "asInt", "as_int") if value is None else value
        own = ",".join([name, *_attributes(point)])
        yield None if value is None else Reading(
            parse_name(f"{group}/{own}" if group else own, "sensor"),
            parse_time(ts, "timeUnixNano") if ts not in (None, 0, "0") else None,
            parse_number(value, name), name, group,
        )  # fmt: skip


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
                    yield from _points(metric, parse_name(group, "group", required=False))
                except MessageError as error:
                    yield error
