"""Influx line protocol, whose sensors are named as Telegraf's JSON names them."""

import re
from collections.abc import Iterator

from sapwood.errors import MessageError
from sapwood.formats.format import Document, Parsed, Source
from sapwood.formats.telegraf import metric_readings
from sapwood.messages.fields import parse_number, shown
from sapwood.messages.times import parse_time

NAME = "Influx line protocol"
MOST_LINES = 100  # of one string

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


def _leaves_string_open(line: bytes) -> bool:
    return bool(re.sub(rb"\\.", b"", line).count(b'"') % 2)


def whole_lines(data: bytes) -> list[bytes]:
    """Split a message at its newlines, but not at those inside a field's string."""
    parts, lines, at = data.split(b"\n"), [], 0
    is_odd = [b'"' in each and _leaves_string_open(each) for each in parts]
    while at < len(parts):
        end = at + 1
        if is_odd[at] and b'="' in parts[at] and True in (ahead := is_odd[end : end + MOST_LINES]):
            joined = b"\n".join(parts[at : end + ahead.index(True) + 1]).strip()
            end += (ahead.index(True) + 1) * bool(_LINE.fullmatch(joined.decode(errors="replace")))
        lines.append(b"\n".join(parts[at:end]).strip())
        at = end
    return [line for line in lines if line and line[:1] != b"#"]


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
