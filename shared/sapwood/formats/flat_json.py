"""A JSON object under Sapwood's field names or the user's: one reading, or a device's several."""

from collections.abc import Iterator
from contextlib import suppress

from sapwood.errors import MessageError
from sapwood.formats.format import FROM_KEY, NO_VALUE, Document, FieldNames, Notice, Parsed, Source
from sapwood.messages.fields import parse_name, parse_number, shown
from sapwood.messages.reading import Reading
from sapwood.messages.times import SECOND, parse_time

NAME = "JSON"
TIME_NAMES = (
    "ts", "timestamp", "time", "datetime", "@timestamp", "eventtime", "event_time", "measured_at",
    "measuredat", "received_at", "last_updated", "last_changed",
)  # fmt: skip
LABELS = ("name", "id", "type", "key")  # that name an item of a list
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


def _time(record: Document, source: Source) -> tuple[int | None, Notice | None]:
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


def _items(container: dict[str, object] | list[object]) -> Iterator[tuple[str, str, object]]:
    """Each item's place, name and content. One in a list may say what it is called."""
    if isinstance(container, dict):
        yield from ((name, name, each) for name, each in container.items())
        return
    for at, item in enumerate(container):
        label = (
            next((each for each in LABELS if each in item), None)
            if isinstance(item, dict)
            else None
        )
        if label and isinstance(item, dict):
            rest = {name: each for name, each in item.items() if name != label}
            yield str(at), parse_name(item[label], label), rest.get("value", rest)
        else:
            yield str(at), str(at), item


def leaves(
    value: object, path: str, name: str, level: int = 0
) -> Iterator[tuple[str, str, object]]:
    """The path, name and content of all that is no object or list."""
    if not isinstance(value, dict | list):
        yield path, name, value
    elif level == MOST_LEVELS:
        raise MessageError("too_large", f"{shown(path)} is nested over {MOST_LEVELS} levels deep")
    else:
        for place, own, item in _items(value):
            if own.lower() not in TIME_NAMES:
                yield from leaves(
                    item, f"{path}.{place}", f"{name}.{own}" if name else own, level + 1
                )


def _measurements(
    values: dict[str, object], device: Reading, names: FieldNames
) -> Iterator[Parsed]:
    roles, count = (names.sensor, names.ts, names.kind, names.group), 0
    for root, value in values.items():
        for path, name, content in leaves(value, root, root if "," in names.value else ""):
            if (count := count + 1) > MOST_VALUES:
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
            sensor, kind = parse_name(f"{device.sensor}/{name}", "sensor"), name.rpartition(".")[2]
            kind = device.kind if kind.isdecimal() else kind
            yield Reading(sensor, device.ts, number, kind, device.group or device.sensor)


def recognises(document: Document, source: Source) -> bool:
    return isinstance(document, dict)


def read(document: Document, source: Source) -> Iterator[Parsed]:
    names, key = source.names, source.key
    values, sensor = _values(document, source), find(document, names.sensor, key)
    if sensor is None or not values:
        part, path = ("sensor", names.sensor) if sensor is None else ("value", names.value)
        raise MessageError(
            f"no_{part}",
            f"there is no {path!r}; `sapwood inspect` suggests the setting {part}_field",
        )
    value = values.get(names.value, values)
    if _is_missing(value):
        yield None
        return
    ts, notice = _time(document, source)
    is_several = isinstance(value, dict | list)
    reading = Reading(
        parse_name(sensor, "sensor"),
        ts,
        0.0 if is_several else parse_number(value, names.value),
        parse_name(find(document, names.kind, key), "kind", required=False),
        parse_name(find(document, names.group, key), "group", required=False),
    )
    yield from _measurements(values, reading, names) if is_several else [reading]
    yield from [notice] if notice else []
