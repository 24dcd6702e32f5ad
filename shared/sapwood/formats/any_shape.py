"""The general parser: it recognises a message's format, and reads it or says why not."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from sapwood.errors import MessageError
from sapwood.formats import senml, telegraf
from sapwood.messages.fields import MAX_MESSAGE_BYTES, parse_json, parse_name, parse_number, shown
from sapwood.messages.reading import Reading
from sapwood.messages.times import parse_time

FROM_KEY = "@key"
_ABSENT = object()

Parsed = Reading | MessageError | None  # None is a missing reading: a null value.


@dataclass(frozen=True, slots=True)
class FieldNames:
    """Where a JSON object keeps each part of a reading. Dots lead into nested objects and lists."""

    sensor: str = "sensor"
    ts: str = "ts"
    value: str = "value"
    kind: str = "kind"
    group: str = "group"


def _find(record: Any, path: str, key: bytes | None, default: Any = None) -> Any:
    if path == FROM_KEY:
        return key and key.decode(errors="replace")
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


def _from_record(record: Any, names: FieldNames, key: bytes | None) -> Iterator[Parsed]:
    if not isinstance(record, dict):
        raise MessageError("not_a_reading", f"a reading is a JSON object, not {shown(record)}")
    value = _find(record, names.value, key, _ABSENT)
    if value is _ABSENT and "fields" in record and "name" in record:
        yield from telegraf.from_json(record)
        return
    sensor = _find(record, names.sensor, key)
    if sensor is None or value is _ABSENT:
        part, path = ("sensor", names.sensor) if sensor is None else ("value", names.value)
        raise MessageError(
            f"no_{part}", f"there is no {path!r}; the setting {part}_field names another field"
        )
    if value is None:
        yield None
        return
    ts = _find(record, names.ts, key)
    yield Reading(
        parse_name(sensor, "sensor"),
        None if ts is None else parse_time(ts, names.ts),
        parse_number(value, names.value),
        parse_name(_find(record, names.kind, key), "kind", required=False),
        parse_name(_find(record, names.group, key), "group", required=False),
    )


def _contained(parsed: Iterator[Parsed], where: str) -> Iterator[Parsed]:
    """Let a failure cost only its own part of the message."""
    try:
        yield from parsed
    except MessageError as error:
        yield MessageError(error.cause, f"{where}{error}")


def _from_document(
    document: Any, names: FieldNames, key: bytes | None, arrived: int
) -> Iterator[Parsed]:
    if (
        isinstance(document, dict)
        and isinstance(document.get("metrics"), list)
        and names == FieldNames()
    ):
        document = document["metrics"]
    if not isinstance(document, list):
        bare = names.sensor == FROM_KEY and not isinstance(document, dict)
        yield from _from_record({names.value: document} if bare else document, names, key)
    elif names == FieldNames() and senml.is_pack(document):
        yield from senml.from_pack(document, arrived)
    else:
        for at, record in enumerate(document):
            yield from _contained(_from_record(record, names, key), f"item {at + 1}: ")


def _from_line(line: bytes, names: FieldNames, key: bytes | None, arrived: int) -> Iterator[Parsed]:
    if line[:1] in b"{[" or names.sensor == FROM_KEY:
        yield from _from_document(parse_json(line), names, key, arrived)
        return
    try:
        text = line.decode()
    except UnicodeDecodeError:
        raise MessageError("unknown_format", "neither JSON nor any other UTF-8 text") from None
    yield from telegraf.from_line(text)


def _from_message(
    data: bytes, names: FieldNames, key: bytes | None, arrived: int
) -> Iterator[Parsed]:
    if len(data) > MAX_MESSAGE_BYTES:
        raise MessageError("too_large", f"the message is over {MAX_MESSAGE_BYTES} bytes")
    if data[:1] == b"\0" and len(data) > 5:
        schema = int.from_bytes(data[1:5], "big")
        raise MessageError(
            "schema_registry",
            f"this is a Schema Registry frame (schema id {schema}), so Avro or Protobuf; "
            "send JSON or line protocol",
        )
    if data.startswith(b"Obj\x01"):
        raise MessageError(
            "unknown_format", "this is an Avro container file; send JSON or line protocol"
        )
    data = data.removeprefix(b"\xef\xbb\xbf").strip()
    lines = [line for each in data.split(b"\n") if (line := each.strip()) and line[:1] != b"#"]
    if not lines:
        raise MessageError("empty", "the message is empty")
    if len(lines) > 1 and data[:1] in b"{[":
        try:
            parse_json(data)
            lines = [data]
        except MessageError:
            if lines[0][-1:] not in b"}]":  # One broken document, not several lines.
                raise
    for at, line in enumerate(lines):
        yield from _contained(
            _from_line(line, names, key, arrived), f"line {at + 1}: " * (len(lines) > 1)
        )


def parse(data: bytes, names: FieldNames, key: bytes | None, arrived: int) -> list[Parsed]:
    """Every reading in a message, and an error in the place of each that is not valid.

    `arrived` is the message's own time, which SenML's relative times count from.
    """
    parsed = list(_contained(_from_message(data, names, key, arrived), ""))
    if not parsed and data.strip() != b"[]":
        return [MessageError("no_value", "the message holds no numeric field")]
    return parsed
