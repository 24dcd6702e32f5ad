"""Telegraf's metrics as JSON. Each numeric field is a sensor."""

from collections.abc import Iterator, Mapping

from sapwood.errors import MessageError
from sapwood.formats import flat_json, sparkplug
from sapwood.formats.format import Document, FieldNames, Parsed, Source
from sapwood.messages.fields import parse_name, parse_number
from sapwood.messages.reading import Reading
from sapwood.messages.times import parse_time

NAME = "Telegraf JSON"


def metric_readings(
    name: str, tags: Mapping[str, object], fields: Mapping[str, object], ts: int | None
) -> Iterator[Parsed]:
    group = ",".join(
        [name, *(f"{tag}={parse_name(tags[tag], 'tag', False)}" for tag in sorted(tags))]
    )
    for field, value in fields.items():
        try:
            number = None if value is None else parse_number(value, field)
        except MessageError as error:
            if not isinstance(value, str):  # A text field is a note beside the numbers.
                yield error
            continue
        sensor = parse_name(f"{group}/{field}", "sensor")
        yield (
            None
            if number is None
            else Reading(sensor, ts, number, name if field == "value" else field, group)
        )


def unbatched(document: Document, source: Source) -> Document:
    """The list of metrics inside Telegraf's batch, or else the document as it is."""
    is_batch = isinstance(document, dict) and isinstance(document.get("metrics"), list)
    is_batch = (
        is_batch and source.names == FieldNames() and not sparkplug.recognises(document, source)
    )
    return document["metrics"] if is_batch else document


def recognises(document: Document, source: Source) -> bool:
    return (
        isinstance(document, dict)
        and "fields" in document
        and "name" in document
        and not flat_json.has_value(document, source)
    )


def read(document: Document, source: Source) -> Iterator[Parsed]:
    tags = document.get("tags") or {}
    fields = document["fields"]
    ts = document.get("timestamp")
    if not isinstance(tags, dict) or not isinstance(fields, dict):
        raise MessageError("not_a_reading", "Telegraf's tags and fields must be JSON objects")
    name = parse_name(document.get("name"), "name")
    return metric_readings(
        name, tags, fields, None if ts is None else parse_time(ts, "timestamp", source.zone)
    )
