"""One reading in a JSON object, under Sapwood's field names or the user's."""

from collections.abc import Iterator

from sapwood.errors import MessageError
from sapwood.formats.format import FROM_KEY, Document, Parsed, Source
from sapwood.messages.fields import parse_name, parse_number
from sapwood.messages.reading import Reading
from sapwood.messages.times import parse_time

_ABSENT = object()


def _find(record: Document, path: str, key: bytes | None, default: object = None) -> object:
    if path == FROM_KEY:
        return key.decode(errors="replace") if key else key
    if path in record:
        return record[path]
    if "." not in path:
        return default
    for part in path.split("."):
        if isinstance(record, list) and part.isdecimal() and int(part) < len(record):
            record = record[int(part)]
        elif isinstance(record, dict) and part in record:
            record = record[part]
        else:
            return default
    return record


def has_value(record: Document, source: Source) -> bool:
    return _find(record, source.names.value, source.key, _ABSENT) is not _ABSENT


def recognises(document: Document, source: Source) -> bool:
    return isinstance(document, dict)


def read(document: Document, source: Source) -> Iterator[Parsed]:
    names, key, _ = source
    value = _find(document, names.value, key, _ABSENT)
    sensor = _find(document, names.sensor, key)
    if sensor is None or value is _ABSENT:
        part, path = ("sensor", names.sensor) if sensor is None else ("value", names.value)
        raise MessageError(
            f"no_{part}", f"there is no {path!r}; the setting {part}_field names another field"
        )
    if value is None:
        yield None
        return
    ts = _find(document, names.ts, key)
    yield Reading(
        parse_name(sensor, "sensor"),
        None if ts is None else parse_time(ts, names.ts),
        parse_number(value, names.value),
        parse_name(_find(document, names.kind, key), "kind", required=False),
        parse_name(_find(document, names.group, key), "group", required=False),
    )
