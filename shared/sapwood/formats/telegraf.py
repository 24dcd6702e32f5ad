"""Telegraf's metrics, as JSON or Influx line protocol. Each numeric field is a sensor."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from sapwood.errors import MessageError
from sapwood.messages.fields import parse_name, parse_number, shown
from sapwood.messages.reading import Reading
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


def _readings(
    name: str, tags: Mapping[str, Any], fields: Mapping[str, Any], ts: int | None
) -> Iterator[Reading | MessageError | None]:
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


def from_json(metric: dict[str, Any]) -> Iterator[Reading | MessageError | None]:
    tags = metric.get("tags") or {}
    fields = metric["fields"]
    ts = metric.get("timestamp")
    if not isinstance(tags, dict) or not isinstance(fields, dict):
        raise MessageError("not_a_reading", "Telegraf's tags and fields must be JSON objects")
    name = parse_name(metric.get("name"), "name")
    return _readings(name, tags, fields, None if ts is None else parse_time(ts, "timestamp"))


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


def from_line(line: str) -> Iterator[Reading | MessageError | None]:
    parts = _LINE.fullmatch(line)
    if not parts:
        raise MessageError(
            "unknown_format", f"neither JSON nor Influx line protocol: {shown(line)}"
        )
    tags = {_plain(tag): _plain(value) for tag, value in _TAGS.findall(parts["tags"])}
    fields: dict[str, Any] = {}
    for name, text in _FIELDS.findall(parts["fields"]):
        try:
            fields[_plain(name)] = _field_value(text)
        except MessageError as error:
            yield error
    yield from _readings(
        _plain(parts["name"]), tags, fields, parse_time(int(parts["ts"])) if parts["ts"] else None
    )
