"""Influx line protocol, whose sensors are named as Telegraf's JSON names them."""

import re
from collections.abc import Iterator

from sapwood.errors import MessageError
from sapwood.formats.format import Document, Parsed, Source
from sapwood.formats.telegraf import metric_readings
from sapwood.messages.fields import parse_number, shown
from sapwood.messages.times import parse_time

# Possessive, so that no input makes a match backtrack.
_WORD = r"(?:[^\\ ,=]++|\\.)++"
_FIELD = rf'({_WORD})=("(?:[^\\"]++|\\.)*+"|[^ ,"]++)'
_LINE = re.compile(
    rf"(?P<name>(?:[^\\ ,]++|\\.)++)(?P<tags>(?:,{_WORD}={_WORD})*+) ++"
    rf"(?P<fields>{_FIELD}(?:,{_FIELD})*+)(?: ++(?P<ts>-?\d{{1,19}}+))?"
)
_FIELDS, _TAGS = re.compile(_FIELD), re.compile(rf",({_WORD})=({_WORD})")
_ESCAPE = re.compile(r"\\([ ,=\\])")
_BOOLEANS = {"t": 1.0, "f": 0.0}


def _plain(text: str) -> str:
    return _ESCAPE.sub(r"\1", text) if "\\" in text else text


def _field_value(text: str) -> str | float:
    if text[0] == '"':
        return text[1:-1]
    return (
        _BOOLEANS[text.lower()]
        if text.lower() in _BOOLEANS
        else parse_number(text.rstrip("iu"), "a field")
    )


def recognises(document: Document, source: Source) -> bool:
    return isinstance(document, bytes)


def read(document: Document, source: Source) -> Iterator[Parsed]:
    try:
        line = document.decode()
    except UnicodeDecodeError:
        raise MessageError("unknown_format", "neither JSON nor any other UTF-8 text") from None
    parts = _LINE.fullmatch(line)
    if not parts:
        raise MessageError(
            "unknown_format", f"neither JSON nor Influx line protocol: {shown(line)}"
        )
    tags = {_plain(tag): _plain(value) for tag, value in _TAGS.findall(parts["tags"])}
    fields: dict[str, object] = {}
    for name, text in _FIELDS.findall(parts["fields"]):
        try:
            fields[_plain(name)] = _field_value(text)
        except MessageError as error:
            yield error
    yield from metric_readings(
        _plain(parts["name"]), tags, fields, parse_time(int(parts["ts"])) if parts["ts"] else None
    )
