"""The general parser: it recognises a message's format, and reads it or says why not."""

import base64
from collections.abc import Iterator
from contextlib import suppress

from sapwood.errors import MessageError
from sapwood.formats import (
    flat_json,
    line_protocol,
    otlp,
    prometheus,
    senml,
    sparkplug,
    tag_lists,
    telegraf,
    wire,
)
from sapwood.formats.format import FROM_KEY, Document, Format, Parsed, Source
from sapwood.messages.fields import MAX_KINDS, MAX_MESSAGE_BYTES, parse_json, shown

_BODIES = ("Body", "body", "data", "Data", "payload", "Payload", "message")
# In the order tried.
FORMATS: tuple[Format, ...] = (
    line_protocol,
    senml,
    otlp,
    sparkplug,
    telegraf,
    prometheus,
    tag_lists,
    flat_json,
)


def _contained(parsed: Iterator[Parsed], where: str) -> Iterator[Parsed]:
    """Let a failure cost only its own part of the message."""
    try:
        yield from parsed
    except MessageError as error:
        yield MessageError(error.cause, f"{where}{error}")


def _read(document: Document, source: Source) -> Iterator[Parsed]:
    document = opened(document)
    for each in FORMATS:
        if each.recognises(document, source):
            yield from each.read(document, source)
            return
    raise MessageError("not_a_reading", f"a reading is a JSON object, not {shown(document)}")


def opened(document: Document) -> Document:
    """With a body that is JSON inside a string, as it is or in base64, put in its place."""
    for name in _BODIES if isinstance(document, dict) else ():
        if isinstance(body := document.get(name), str) and body.startswith(
            ("{", "[{", "ey", "ew", "W3")
        ):
            with suppress(MessageError, ValueError):
                inner = parse_json(
                    body.encode() if body[0] in "{[" else base64.b64decode(body, validate=True)
                )
                document[name] = inner if isinstance(inner, dict | list) else body
    return document


def _from_protobuf(data: bytes) -> Document:
    """None if it is text. OpenTelemetry's first byte is a newline."""
    with suppress(ValueError):
        if data[:1] in (b"\x08", b"\x12", b"\x18"):
            return {"metrics": []} | wire.decode(data, sparkplug.SCHEMA)
        if data[:1] == b"\n" and any((found := wire.decode(data, otlp.SCHEMA))["resourceMetrics"]):
            return found
    return None


def _from_line(line: bytes, source: Source) -> Iterator[Parsed]:
    is_keyed = source.names.sensor == FROM_KEY
    is_json = line[:1] in b"{[" or is_keyed
    document = telegraf.unbatched(parse_json(line), source) if is_json else line
    if isinstance(document, list) and not any(f.recognises(document, source) for f in FORMATS):
        for at, item in enumerate(document):
            yield from _contained(_read(item, source), f"item {at + 1}: ")
    elif is_keyed and not isinstance(document, dict):  # A bare value.
        yield from _read({source.names.value: document}, source)
    else:
        yield from _read(document, source)


def _from_message(data: bytes, source: Source) -> Iterator[Parsed]:
    if len(data) > MAX_MESSAGE_BYTES:
        raise MessageError("too_large", f"the message is over {MAX_MESSAGE_BYTES} bytes")
    if data[:1] == b"\0" and len(data) > 5:
        schema = int.from_bytes(data[1:5], "big")
        raise MessageError(
            "schema_registry",
            f"this is a Schema Registry frame (schema id {schema}); set schema_registry",
        )
    if data.startswith(b"Obj\x01"):
        raise MessageError(
            "unknown_format", "this is an Avro container file; send JSON or line protocol"
        )
    if document := _from_protobuf(data):
        yield from (otlp if "resourceMetrics" in document else sparkplug).read(document, source)
        return
    data = data.removeprefix(b"\xef\xbb\xbf").strip()
    lines = line_protocol.whole_lines(data)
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
        where = f"line {at + 1}: " if len(lines) > 1 else ""
        yield from _contained(_from_line(line, source), where)


def first_document(data: bytes, source: Source) -> Document:
    """The first record of a message, as a format would be given it. Raises MessageError."""
    if document := _from_protobuf(data):
        return document
    data = data.removeprefix(b"\xef\xbb\xbf").strip()
    line = next(iter(line_protocol.whole_lines(data)), b"")
    if data[:1] not in b"{[" and source.names.sensor != FROM_KEY:
        return line
    document = telegraf.unbatched(parse_json(line if line[-1:] in b"}]" else data), source)
    is_list = isinstance(document, list) and document and not senml.recognises(document, source)
    return opened(document[0] if is_list else document)


def format_of(data: bytes, source: Source) -> Format:
    try:
        document = first_document(data, source)
    except MessageError:
        return flat_json
    return next((each for each in FORMATS if each.recognises(document, source)), flat_json)


def parse(data: bytes, source: Source) -> list[Parsed]:
    """Every reading in a message, and an error in the place of each that is not valid."""
    parsed = list(_contained(_from_message(data, source), ""))
    if len(parsed) > MAX_KINDS and len({getattr(each, "kind", "") for each in parsed}) > MAX_KINDS:
        return [
            MessageError("too_many_kinds", f"the message has over {MAX_KINDS:,} kinds of field")
        ]
    if (
        not parsed
        and data.strip() != b"[]"
        and format_of(data, source) not in (sparkplug, otlp, prometheus)
    ):
        return [MessageError("no_value", "the message holds no numeric field")]
    return parsed
