"""Avro: a plain decoder for any schema, and the fields of a plan for most."""

import io
from collections.abc import Callable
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


def compiled(fetched: Fetched) -> tuple[Callable[[bytes], Any], list[Field]]:
    """The plain decoder, and the fields if a plan can be made."""
    named: dict[str, Any] = {}
    for text in (*fetched.references.values(), fetched.text):
        schema = fastavro.parse_schema(orjson.loads(text), named)
    fields: list[Field] = []
    try:
        _add(schema, (), named, fields)
    except _Unplanned:
        fields = []
    return lambda data: fastavro.schemaless_reader(io.BytesIO(data), schema, None), fields
