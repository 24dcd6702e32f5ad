"""Protobuf's wire format, for the two gateways whose schemas are fixed. It needs no extra."""

import struct
from collections.abc import Iterator, Mapping
from typing import Any

# By field number: a name, and "varint", "signed", "text", a `struct` letter or an inner schema.
# A name that ends in [] is a list.
Schema = Mapping[int, tuple[str, Any]]


def varints(data: bytes, at: int = 0) -> Iterator[tuple[int, int]]:
    """Each, with the position after it."""
    value = shift = 0
    while at < len(data) and shift < 64:
        value, shift, at = value | (data[at] & 127) << shift, shift + 7, at + 1
        if data[at - 1] < 128:
            yield value, at
            value = shift = 0


def _varint(data: bytes, at: int) -> tuple[int, int]:
    if at < len(data) and data[at] < 128:
        return data[at], at + 1
    if not (found := next(varints(data, at), None)):
        raise ValueError("a number is cut short")
    return found


def _typed(raw: int | bytes, type: Any) -> Any:
    if isinstance(raw, int) != (type in ("varint", "signed")):
        raise ValueError("a field has another type")
    if isinstance(raw, int):
        return raw - (raw >> 63 << 64) if type == "signed" else raw
    if not isinstance(type, str):
        return decode(raw, type)
    if type == "text":
        return raw.decode()
    if len(raw) != struct.calcsize(f"<{type}"):
        raise ValueError("a field has another size")
    [value] = struct.unpack(f"<{type}", raw)
    return float(f"{value:.7g}") if type == "f" else value


def decode(data: bytes, schema: Schema) -> dict[str, Any]:
    """Fields that the schema lacks are skipped. Raises ValueError."""
    found: dict[str, Any] = {}
    raw: int | bytes
    at = 0
    while at < len(data):
        tag, at = _varint(data, at)
        if tag < 8 or tag & 7 not in (0, 1, 2, 5):
            raise ValueError("a field has no type")
        if tag & 7 == 0:
            raw, at = _varint(data, at)
        else:
            size, at = _varint(data, at) if tag & 7 == 2 else (8 if tag & 7 == 1 else 4, at)
            raw, at = data[at : at + size], at + size
        if at > len(data):
            raise ValueError("a field is cut short")
        if known := schema.get(tag >> 3):
            if known[0].endswith("[]"):
                found.setdefault(known[0][:-2], []).append(_typed(raw, known[1]))
            else:
                found[known[0]] = _typed(raw, known[1])
    return found
