"""Avro: a plain decoder for any schema, and the fields of a plan for most."""

import io
from collections.abc import Callable
from datetime import datetime, timedelta
from typing import Any

import fastavro
import orjson

from sapwood.formats import binary_kernel as types
from sapwood.formats.plans import Field, Path
from sapwood_fleet.kafka.schemas.registry import Fetched

_SCALARS = {
    "null": types.NOTHING, "boolean": types.BOOLEAN, "int": types.ZIGZAG, "long": types.ZIGZAG,
    "float": types.FLOAT, "double": types.DOUBLE, "string": types.TEXT, "bytes": types.OPAQUE,
    "enum": types.CHOICE,
}  # fmt: skip
# Of the others, the plain decoder makes something else than the number or text that they hold.
_PLAIN_LOGICAL = (
    None,
    "timestamp-millis",
    "timestamp-micros",
    "timestamp-nanos",
    "uuid",
    "decimal",
)


def _local_nanos(nanos: int, *_: object) -> datetime:
    """Without a zone, as fastavro gives the coarser local times, so that `timezone` applies."""
    return datetime(1970, 1, 1) + timedelta(microseconds=nanos // 1000)


fastavro.read.LOGICAL_READERS["long-local-timestamp-nanos"] = _local_nanos


class _Unplanned(Exception):
    """The kernel cannot walk this schema."""


def _add(schema: Any, path: Path, named: dict[str, Any], fields: list[Field]) -> None:
    schema = named.get(schema, {"type": schema}) if isinstance(schema, str) else schema
    at, kind = len(fields), "union" if isinstance(schema, list) else schema["type"]
    if len(path) > types.MOST_DEPTH or at > 2000:
        raise _Unplanned
    if kind in ("record", "union"):
        fields.append(Field(types.RECORD if kind == "record" else types.UNION, None))
        for each in schema["fields"] if kind == "record" else schema:
            own = (each["type"], (*path, each["name"])) if kind == "record" else (each, path)
            _add(*own, named, fields)
    elif kind in ("array", "map"):
        fields += [Field(types.SEQUENCE, path), *[Field(types.TEXT, None)] * (kind == "map")]
        item = schema["items" if kind == "array" else "values"]
        if not isinstance(item, str) or not _SCALARS.get(item):
            raise _Unplanned
        fields.append(Field(_SCALARS[item], None))
    elif schema.get("logicalType") not in _PLAIN_LOGICAL or kind not in (*_SCALARS, "fixed"):
        raise _Unplanned
    else:
        type = _SCALARS.get(kind, types.OPAQUE)
        fields.append(Field(type, path if type else None, size=schema.get("size", 0)))
    fields[at] = fields[at]._replace(end=len(fields))


def _without_defaults(schema: Any) -> Any:
    """Registries let one of the wrong type pass, and a writer's own schema needs none."""
    if isinstance(schema, list):
        return list(map(_without_defaults, schema))
    if isinstance(schema, dict):
        return {key: _without_defaults(each) for key, each in schema.items() if key != "default"}
    return schema


def compiled(fetched: Fetched) -> tuple[Callable[[bytes], Any], list[Field]]:
    """The plain decoder, and the fields if a plan can be made."""
    named: dict[str, Any] = {}
    *references, main = (
        _without_defaults(orjson.loads(each))
        for each in (*fetched.references.values(), fetched.text)
    )
    for each in references:
        fastavro.parse_schema(each, named)
    # Only a record can carry the types that it names. One of one field adds no bytes.
    wrapper = {"type": "record", "name": "SapwoodMessage", "fields": [{"name": "it", "type": main}]}
    schema: Any = fastavro.parse_schema(wrapper, named)
    fields: list[Field] = []
    try:
        if not isinstance(main, list):  # A plan has one place for each field's name.
            _add(schema["fields"][0]["type"], (), named, fields)
    except _Unplanned:
        fields = []

    def decode(data: bytes) -> Any:
        message: Any = fastavro.schemaless_reader(io.BytesIO(data), schema, None)
        return message["it"]

    return decode, fields
