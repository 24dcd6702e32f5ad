"""Sparkplug B payloads as JSON. The key, or a `topic` beside the payload, names the device."""

import re
from collections.abc import Iterator

from sapwood.errors import MessageError
from sapwood.formats import flat_json
from sapwood.formats.format import Document, Notice, Parsed, Source
from sapwood.messages.fields import parse_name, parse_number
from sapwood.messages.reading import Reading
from sapwood.messages.times import parse_time

NAME = "Sparkplug JSON"
_VALUES = ("value", "doublevalue", "floatvalue", "intvalue", "longvalue", "booleanvalue")
_NO_NUMBERS = {
    "string",
    "text",
    "uuid",
    "datetime",
    "dataset",
    "bytes",
    "file",
    "template",
    *map(str, range(12, 20)),
}
_HOUSEKEEPING = re.compile(r"bdSeq$|(Node Control|Device Control|Properties)/")
_TOPIC = re.compile(r"spBv1\.0[/.]([^/.]+)[/.][ND](?:BIRTH|DATA|DEATH|CMD)(?=[/.])")


def _payload(document: Document) -> Document:
    return document["payload"] if isinstance(document.get("payload"), dict) else document


def recognises(document: Document, source: Source) -> bool:
    metrics = _payload(document).get("metrics") if isinstance(document, dict) else None
    first = metrics[0] if isinstance(metrics, list) and metrics else None
    return (
        isinstance(first, dict)
        and ("name" in first or "alias" in first)
        and not ("fields" in first or "sensor" in first or flat_json.has_value(document, source))
    )


def _device(document: Document, source: Source) -> str:
    """Without the type of the message, so that a birth and its data are one device."""
    topic = flat_json.find(document, source.names.sensor, source.key) or document.get("topic")
    if isinstance(topic, dict):
        topic = "/".join(
            str(topic[part]) for part in ("groupId", "edgeNodeId", "deviceId") if topic.get(part)
        )
    return _TOPIC.sub(r"\1", parse_name(topic or source.key_text, "group", required=False))


def _metric(metric: Document, device: str, ts: object) -> Iterator[Parsed]:
    if not isinstance(metric, dict):
        raise MessageError("not_a_reading", "a Sparkplug metric must be a JSON object")
    fields = {name.lower().replace("_", ""): each for name, each in metric.items()}
    if not (name := parse_name(fields.get("name"), "name", required=False)):
        name = f"alias-{parse_name(fields.get('alias'), 'name')}"
        yield Notice("Sparkplug metrics with only an alias are named by it")
    value = next((fields[each] for each in _VALUES if each in fields), None)
    if (
        _HOUSEKEEPING.match(name)
        or str(fields.get("datatype", fields.get("type"))).lower() in _NO_NUMBERS
    ):
        return
    if value is None or fields.get("isnull"):
        yield None
        return
    ts = fields.get("timestamp", ts)
    sensor = parse_name(f"{device}/{name}" if device else name, "sensor")
    own_ts = None if ts is None else parse_time(ts, "timestamp")
    yield Reading(sensor, own_ts, parse_number(value, name), name.rpartition("/")[2], device)


def read(document: Document, source: Source) -> Iterator[Parsed]:
    payload, device = _payload(document), _device(document, source)
    for metric in payload["metrics"]:
        try:
            yield from _metric(metric, device, payload.get("timestamp"))
        except MessageError as error:
            yield error
