"""Sparkplug B, as Protobuf or JSON. The key, or a `topic` beside the payload, names the device."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from sapwood.errors import MessageError
from sapwood.formats import flat_json, wire
from sapwood.formats.devices import Devices, Metric
from sapwood.formats.format import Document, Flag, Notice, Parsed, Source
from sapwood.messages.fields import parse_name, parse_number
from sapwood.messages.reading import Reading
from sapwood.messages.times import parse_time

NAME = "Sparkplug JSON"
_METRIC = {
    1: ("name", "text"), 2: ("alias", "varint"), 3: ("timestamp", "varint"),
    4: ("datatype", "varint"), 7: ("isnull", "varint"), 10: ("intvalue", "varint"),
    11: ("longvalue", "varint"), 12: ("floatvalue", "f"), 13: ("doublevalue", "d"),
    14: ("booleanvalue", "varint"), 15: ("stringvalue", "text"),
    9: ("properties", {1: ("keys[]", "text"), 2: ("values[]", {8: ("value", "text")})}),
}  # fmt: skip
SCHEMA: wire.Schema = {1: ("timestamp", "varint"), 2: ("metrics[]", _METRIC), 3: ("seq", "varint")}
_VALUES = ("value", "doublevalue", "floatvalue", "intvalue", "longvalue", "booleanvalue")
_NO_NUMBERS = re.compile(
    r"string|text|uuid|datetime|dataset|bytes|file|template|.*array|1[2-9]|[23]\d"
)
_SIGNED_BITS = {"1": 8, "2": 16, "3": 32, "4": 64, "int8": 8, "int16": 16, "int32": 32, "int64": 64}
_HOUSEKEEPING = re.compile(r"bdSeq$|(Node Control|Device Control|Properties)/")
_TOPIC = re.compile(r"spBv1\.0[/.]([^/.]+)[/.][ND](BIRTH|DATA|DEATH|CMD)(?=[/.])")


def _payload(document: Document) -> Document:
    return document["payload"] if isinstance(document.get("payload"), dict) else document


def _origin(document: Document, source: Source) -> tuple[str, str]:
    """The device, and the type of the message if that is known: BIRTH, DATA, DEATH or CMD."""
    topic = flat_json.find(document, source.names.sensor, source.key) or document.get("topic")
    if isinstance(topic, dict):
        parts = (
            str(topic[part]) for part in ("groupId", "edgeNodeId", "deviceId") if topic.get(part)
        )
        return parse_name("/".join(parts), "group", required=False), str(topic.get("type") or "")[
            1:
        ]
    name = parse_name(topic or source.key_text, "group", required=False)
    found = _TOPIC.search(name)
    return _TOPIC.sub(r"\1", name), found[2] if found else "STATE" * name.startswith(
        "spBv1.0/STATE/"
    )


def recognises(document: Document, source: Source) -> bool:
    if not isinstance(document, dict):
        return False
    metrics = _payload(document).get("metrics")
    if not metrics:  # Then only its topic tells.
        topic = document.get("topic") or source.key_text
        is_named = (
            "edgeNodeId" in topic if isinstance(topic, dict) else str(topic).startswith("spBv1.0")
        )
        return is_named and not flat_json.has_value(document, source)
    first = metrics[0] if isinstance(metrics, list) else None
    return (
        isinstance(first, dict)
        and ("name" in first or "alias" in first)
        and not ("fields" in first or "sensor" in first or flat_json.has_value(document, source))
    )


def _fields(metric: Document) -> dict[str, Any]:
    if not isinstance(metric, dict):
        raise MessageError("not_a_reading", "a Sparkplug metric must be a JSON object")
    return {name.lower().replace("_", ""): each for name, each in metric.items()}


def _declared(fields: dict[str, Any]) -> Metric:
    name, alias = (
        parse_name(fields.get(each), "name", required=False) for each in ("name", "alias")
    )
    return Metric(name, alias, str(fields.get("datatype") or fields.get("type") or "").lower())


def _number(value: object, metric: Metric) -> float:
    """Signed integers travel as unsigned ones."""
    if (bits := _SIGNED_BITS.get(metric.type)) and str(value).isdecimal() and len(str(value)) <= 20:
        half = 1 << bits - 1
        return float((int(str(value)) + half) % (2 * half) - half)
    return parse_number(value, metric.name)


def _unit(properties: Document) -> object:
    """Properties are two lists side by side, or in some JSON an object."""
    with suppress(LookupError, TypeError, AttributeError):
        if "keys" in properties:
            properties = dict(zip(properties["keys"], properties["values"], strict=False))
        return properties["engUnit"].get("value") or properties["engUnit"].get("stringValue")
    return None


def _metric(
    given: Document, device: str, ts: object, known: dict[str, Metric], source: Source
) -> Iterator[Parsed]:
    own = _declared(fields := _fields(given))
    born = known.get(own.name or f"#{own.alias}", own)
    if not (name := own.name or born.name):
        name = f"alias-{parse_name(own.alias, 'name')}"
        yield Notice("Sparkplug metrics whose birth was not seen are named by their alias")
    metric = Metric(name, own.alias, own.type or born.type)
    value = next((fields[each] for each in _VALUES if each in fields), None)
    if _HOUSEKEEPING.match(name) or _NO_NUMBERS.fullmatch(metric.type) or "stringvalue" in fields:
        return
    if (
        value is None
        or fields.get("isnull")
        or value == "NaN"
        or (isinstance(value, float) and math.isnan(value))
    ):
        yield None
        return
    ts = fields.get("timestamp") or ts
    sensor = parse_name(f"{device}/{name}" if device else name, "sensor")
    own_ts = parse_time(ts, "timestamp") if ts else None
    if "properties" in fields:
        source.note_unit(sensor, _unit(fields["properties"]))
    yield Reading(sensor, own_ts, _number(value, metric), name.rpartition("/")[2], device)


def _birth(
    devices: Devices, name: str, is_sure: bool, metrics: Document, at: int
) -> Iterator[Parsed]:
    """Without a topic to tell a birth, any metric with both a name and an alias is remembered."""
    declared = tuple(_declared(_fields(each)) for each in metrics if isinstance(each, dict))
    if not is_sure:
        known = dict.fromkeys(devices.metrics(name, at).values())
        if not (
            new := [each for each in declared if each.name and each.alias and each not in known]
        ):
            return
        names = {each.name for each in new}
        declared = (*(each for each in known if each.name not in names), *new)
    yield devices.birth(name, at, declared)


def read(document: Document, source: Source) -> Iterator[Parsed]:
    payload, (device, type), devices = _payload(document), _origin(document, source), source.devices
    metrics = payload.get("metrics") or []
    if type in ("CMD", "STATE", "DEATH") or not metrics:
        yield Flag.SKIPPED
        yield from [devices.death(device, source.arrived)] if devices and type == "DEATH" else []
        yield from (
            [devices.birth(device, source.arrived, ())] if devices and type == "BIRTH" else []
        )
        return
    if devices and type in ("BIRTH", ""):
        yield from _birth(devices, device, bool(type), metrics, source.arrived)
    known = devices.metrics(device, source.arrived) if devices else {}
    yield Flag.ON_CHANGE
    for metric in metrics:
        try:
            yield from _metric(metric, device, payload.get("timestamp"), known, source)
        except MessageError as error:
            yield error
