"""Reading the fields that messages share. Every failure is a MessageError with its cause."""

import math
import re
from typing import Any

import numpy as np
import orjson

from sapwood.errors import MessageError

MAX_NAME_BYTES = 512
MAX_KINDS = 4096
MAX_MESSAGE_BYTES = 4 << 20
MAX_NESTING = 200  # levels; Python's own stack ends soon after
_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_NOT_FINITE = re.compile(
    rb"-?\b(?:NaN|nan|Infinity|inf|\d[\d.]{0,30}[eE]\+?(?:309|3[1-9]\d|[4-9]\d\d|\d{4}))\b"
)
_STRING_OR_NOT_FINITE = re.compile(_STRING.pattern + b"|" + _NOT_FINITE.pattern, re.DOTALL)
_STEPS = bytes.maketrans(b"[{]}", b"\x01\x01\xff\xff")
_OTHERS = bytes(set(range(256)) - set(b"[{]}"))


def shown(value: object) -> str:
    """A short, printable form of a user's value, for an error message."""
    text = (
        repr(value)
        if not isinstance(value, dict | list)
        else f"a JSON {'list' if isinstance(value, list) else 'object'}"
    )
    return text if len(text) <= 60 else text[:57] + "..."


def _is_too_deep(data: bytes) -> bool:
    if data.count(b"[") + data.count(b"{") <= MAX_NESTING:
        return False
    marks = np.frombuffer(_STRING.sub(b"", data).translate(_STEPS, _OTHERS), np.int8)
    return bool(marks.cumsum(dtype=np.int32).max(initial=0) > MAX_NESTING)


def load_json(data: bytes) -> Any:
    """NaN and the infinities become text, so that each costs only its own reading.

    Raises orjson.JSONDecodeError.
    """
    try:
        document = orjson.loads(data)
    except orjson.JSONDecodeError:
        if not _NOT_FINITE.search(data):
            raise
        document = orjson.loads(_STRING_OR_NOT_FINITE.sub(_as_text, data))
    if _is_too_deep(data):
        raise orjson.JSONDecodeError(f"it is nested over {MAX_NESTING} levels deep", "", 0)
    return document


def _as_text(found: re.Match[bytes]) -> bytes:
    return found[0] if found[0][:1] == b'"' else b'"%s"' % found[0]


def parse_json(data: bytes) -> Any:
    if len(data) > MAX_MESSAGE_BYTES:
        raise MessageError("too_large", f"the message is over {MAX_MESSAGE_BYTES} bytes")
    try:
        return load_json(data.removeprefix(b"\xef\xbb\xbf"))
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
    try:
        size = len(name.encode())
    except UnicodeEncodeError:
        raise MessageError(
            "bad_name", f"{field} is {shown(value)}, with half a character"
        ) from None
    if size > MAX_NAME_BYTES:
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
