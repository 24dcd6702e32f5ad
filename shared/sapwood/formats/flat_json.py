"""A JSON object under Sapwood's field names or the user's: one reading, or a device's several."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from sapwood.errors import MessageError
from sapwood.formats.format import (
    FROM_KEY,
    NO_VALUE,
    Document,
    FieldNames,
    Flag,
    Notice,
    Parsed,
    Source,
)
from sapwood.messages.fields import parse_name, parse_number, shown
from sapwood.messages.reading import Reading
from sapwood.messages.times import SECOND, parse_time

NAME = "JSON"
TIME_NAMES = (
    "ts", "timestamp", "time", "datetime", "@timestamp", "eventtime", "event_time", "measured_at",
    "measuredat", "received_at", "last_updated", "last_changed", "sourcetimestamp",
)  # fmt: skip
LABELS = (
    "name",
    "id",
    "type",
    "key",
    "tag",
    "tagname",
    "tagid",
    "nodeid",
)  # name an item of a list
TAG_VALUES = ("value", "v", "val", "values")
QUALITIES = ("q", "quality", "qc", "statuscode", "valid")
PLAUSIBLE = range(946_684_800 * SECOND, 4_102_444_800 * SECOND)  # The years 2000 to 2099.
MOST_VALUES, MOST_LEVELS = 10_000, 8
_ABSENT = object()


def find(record: Document, path: str, key: bytes | None, default: object = None) -> object:
    if path == FROM_KEY:
        return key.decode(errors="replace") if key else key
    if path in record:
        return record[path]
    if "." not in path:
        return default
    for part in path.split("."):
        if (
            isinstance(record, list)
            and part.isdecimal()
            and len(part) < 9
            and int(part) < len(record)
        ):
            record = record[int(part)]
        elif isinstance(record, dict) and part in record:
            record = record[part]
        else:
            return default
    return record


def _values(record: Document, source: Source) -> dict[str, object]:
    """What `value` names, which may be several paths with commas between them."""
    for paths in ([source.names.value], source.names.value.split(",")):
        found = {path: find(record, path.strip(), source.key, _ABSENT) for path in paths}
        if found := {path.strip(): each for path, each in found.items() if each is not _ABSENT}:
            break
    return found


def has_value(record: Document, source: Source) -> bool:
    return bool(_values(record, source))


def time_name(record: Document) -> str | None:
    names = {name.lower(): name for name in record}
    return next((names[each] for each in TIME_NAMES if each in names), None)


def time_of(record: Document, source: Source) -> tuple[int | None, Notice | None]:
    path = source.names.ts
    given = find(record, path, source.key)
    if given is not None:
        return parse_time(given, path, source.zone), None
    if path != FieldNames().ts:
        raise MessageError(
            "no_time", f"there is no {path!r}; the setting ts_field names another field"
        )
    if (name := time_name(record)) is None or record[name] is None:
        return None, None
    with suppress(MessageError):
        if (ts := parse_time(record[name], name, source.zone)) in PLAUSIBLE:
            return ts, None
    return None, Notice(
        f"the field {name!r} holds no likely time, so Kafka's is used; ts_field would insist on it"
    )


def _is_missing(value: object) -> bool:
    return value is None or (isinstance(value, str) and value.lower() in NO_VALUE)


class Leaf(NamedTuple):
    """Something that is no object or list. `ts` is its own time, as it was written."""

    path: str
    name: str
    content: object
    ts: object = None
    holder: object = None  # the object whose value it is


def _first(item: dict[str, object], names: tuple[str, ...]) -> str | None:
    own = {name.lower(): name for name in item}
    return next((own[each] for each in names if each in own), None)


def tag_of(item: object) -> tuple[str, str] | None:
    """The fields with the name and the value of an item that is one tag."""
    label = isinstance(item, dict) and _first(item, LABELS)
    value = label and isinstance(item, dict) and _first(item, TAG_VALUES)
    return (label, value) if label and value else None


def is_bad(quality: object) -> bool:
    """By a flag, a word, or OPC's classic code. Zero is good in OPC UA, so it proves nothing."""
    if isinstance(quality, str):
        return quality.strip().lower().startswith(("bad", "invalid", "false"))
    return quality is False or (type(quality) is int and (3 < quality < 64 or quality >= 2**31))


def _is_time(value: object) -> bool:
    with suppress(MessageError):
        return parse_time(value) in PLAUSIBLE
    return False


def _item(item: object, above: Leaf, at: int) -> Leaf:
    """One in a list may be [time, value], or give its name, its time and its quality."""
    path, place = f"{above.path}.{at}", ".".join(filter(None, [above.name, str(at)]))
    if isinstance(item, list) and len(item) == 2 and _is_time(item[0]):
        return Leaf(path, above.name, item[1], item[0])
    if not isinstance(item, dict):
        return Leaf(path, place, item, above.ts)
    label, value, time = (_first(item, each) for each in (LABELS, TAG_VALUES, (*TIME_NAMES, "t")))
    time = time if time and _is_time(item[time]) else None
    if not (label or time):
        return Leaf(path, place, item, above.ts)
    own = parse_name(item[label], label) if label else ""
    quality = _first(item, QUALITIES) if value or time else None
    content = (
        item[value]
        if value
        else {key: each for key, each in item.items() if key not in (label, time, quality)}
    )
    name = ".".join(filter(None, [above.name, own]))
    return Leaf(
        path,
        name,
        None if quality and is_bad(item[quality]) else content,
        item[time] if time else above.ts,
        item,
    )


def leaves(above: Leaf, level: int = 0) -> Iterator[Leaf]:
    path, name, content, ts, _ = above
    if not isinstance(content, dict | list):
        yield above
    elif level == MOST_LEVELS:
        raise MessageError("too_large", f"{shown(path)} is nested over {MOST_LEVELS} levels deep")
    elif isinstance(content, list):
        for at, item in enumerate(content):
            yield from leaves(_item(item, above, at), level + 1)
    else:
        for own, item in content.items():
            if own.lower() not in TIME_NAMES:
                inner, holder = f"{name}.{own}" if name else own, own in TAG_VALUES and content
                yield from leaves(Leaf(f"{path}.{own}", inner, item, ts, holder), level + 1)


def measurements(values: dict[str, object], device: Reading, source: Source) -> Iterator[Parsed]:
    names, count = source.names, 0
    roles = (names.sensor, names.ts, names.kind, names.group)
    for root, value in values.items():
        for path, name, content, ts, holder in leaves(
            Leaf(root, root if "," in names.value else "", value)
        ):
            if (count := count + (ts is None)) > MOST_VALUES:
                raise MessageError("too_large", f"the message holds over {MOST_VALUES} values")
            if path in roles:
                continue
            if _is_missing(content):
                yield None
                continue
            try:
                number = parse_number(content)
            except MessageError:
                continue  # A note beside the numbers.
            sensor = parse_name("/".join(filter(None, [device.sensor, name])), "sensor")
            source.note_unit(sensor, holder)
            kind = name.rpartition(".")[2]
            own_ts = device.ts if ts is None else parse_time(ts, "ts", source.zone)
            group = device.group or (device.sensor if name else "")
            yield Reading(
                sensor,
                own_ts,
                number,
                kind if kind and not kind.isdecimal() else device.kind,
                group,
            )


def recognises(document: Document, source: Source) -> bool:
    return isinstance(document, dict)


def _is_other_event(document: Document) -> bool:
    """ChirpStack's joins, statuses and logs share a topic with its uplinks, which have `data`."""
    return isinstance(document.get("deviceInfo"), dict) and not document.get("data")


def _home_assistant(
    document: Document, sensor: str, value: object, source: Source
) -> Iterator[Parsed]:
    """It sends a state only when it changes, and says when an entity cannot be reached."""
    yield Flag.ON_CHANGE
    if value == "unavailable" and source.devices:
        yield source.devices.death(sensor, time_of(document, source)[0] or source.arrived)


def read(document: Document, source: Source) -> Iterator[Parsed]:
    names, key = source.names, source.key
    values, sensor = _values(document, source), find(document, names.sensor, key)
    if sensor is not None and not values and _is_other_event(document):
        yield Flag.SKIPPED
        return
    if sensor is None or not values:
        part, path = ("sensor", names.sensor) if sensor is None else ("value", names.value)
        raise MessageError(
            f"no_{part}",
            f"there is no {path!r}; `sapwood inspect` suggests the setting {part}_field",
        )
    value = values.get(names.value, values)
    if "entity_id" in document and "last_changed" in document:
        yield from _home_assistant(document, parse_name(sensor, "sensor"), value, source)
    elif document.get("on_change") is True:
        yield Flag.ON_CHANGE
    if _is_missing(value):
        yield None
        return
    ts, notice = time_of(document, source)
    is_several = isinstance(value, dict | list)
    reading = Reading(
        parse_name(sensor, "sensor"),
        ts,
        0.0 if is_several else parse_number(value, names.value),
        parse_name(find(document, names.kind, key), "kind", required=False),
        parse_name(find(document, names.group, key), "group", required=False),
    )
    source.note_unit(reading.sensor, document.get("attributes", document))
    yield from measurements(values, reading, source) if is_several else [reading]
    yield from [notice] if notice else []
