"""Reading the fields that messages share. Every failure is a MessageError with its cause."""

import math
from typing import Any

import orjson

from sapwood.errors import MessageError

MAX_NAME_BYTES = 512
MAX_MESSAGE_BYTES = 4 << 20


def shown(value: object) -> str:
    """A short, printable form of a user's value, for an error message."""
    text = (
        repr(value)
        if not isinstance(value, dict | list)
        else f"a JSON {'list' if isinstance(value, list) else 'object'}"
    )
    return text if len(text) <= 60 else text[:57] + "..."


def parse_json(data: bytes) -> Any:
    if len(data) > MAX_MESSAGE_BYTES:
        raise MessageError("too_large", f"the message is over {MAX_MESSAGE_BYTES} bytes")
    try:
        return orjson.loads(data.removeprefix(b"\xef\xbb\xbf"))
    except orjson.JSONDecodeError as error:
        raise MessageError("not_json", f"not valid JSON: {error}") from None


def parse_name(value: object, field: str, required: bool = True) -> str:
    if value is None or value == "":
        if required:
            raise MessageError(f"no_{field}", f"the field {field!r} is missing or empty")
        return ""
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise MessageError("bad_name", f"{field} is {shown(value)}, not text or a number")
    name = str(value)
    if len(name) > MAX_NAME_BYTES // 4 and len(name.encode()) > MAX_NAME_BYTES:
        raise MessageError("name_too_long", f"{field} is over {MAX_NAME_BYTES} bytes long")
    return name


def parse_number(value: object, field: str = "value") -> float:
    """Read a number, a boolean, or either written as text."""
    if isinstance(value, str):
        value = {"true": 1.0, "false": 0.0}.get(value.strip().lower(), value)
    try:
        if isinstance(value, str | int | float) and math.isfinite(number := float(value)):
            return number
    except (ValueError, OverflowError):
        pass
    raise MessageError("bad_value", f"{field} is {shown(value)}, not a finite number")
