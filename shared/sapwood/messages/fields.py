"""Reading the fields that messages share. Every failure is a MessageError with its cause."""

import math
from datetime import UTC, datetime, timedelta
from typing import Any

import orjson

from sapwood.errors import MessageError

SECOND = 1_000_000  # Times are microseconds since 1970.
MAX_NAME_BYTES = 512
MAX_MESSAGE_BYTES = 4 << 20
EARLIEST, LATEST = -62_135_596_800 * SECOND, 253_402_300_799 * SECOND  # The years 1 to 9999.
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)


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


def from_epoch(number: float) -> int:
    """Seconds, milliseconds, microseconds or nanoseconds, told apart by their size."""
    size = abs(number)
    if size >= 1e17:
        return int(number) // 1000
    factor = SECOND if size < 1e11 else 1000 if size < 1e14 else 1
    return number * factor if isinstance(number, int) else math.floor(number * factor + 0.5)


def parse_time(value: object, field: str = "ts") -> int:
    """Read ISO 8601 or an epoch number. A time without a zone is UTC."""
    try:
        if isinstance(value, str) and value.replace(".", "", 1).isdigit():
            value = float(value) if "." in value else int(value)
        if isinstance(value, str):
            moment = datetime.fromisoformat(value.strip().upper())
            ts = (
                (moment if moment.tzinfo else moment.replace(tzinfo=UTC)) - _EPOCH
            ) // _MICROSECOND
        elif isinstance(value, int | float) and not isinstance(value, bool):
            ts = from_epoch(value)
        else:
            raise ValueError
        if EARLIEST <= ts <= LATEST:
            return ts
    except (ValueError, OverflowError):
        pass
    raise MessageError(
        "bad_time", f"{field} is {shown(value)}, which is neither ISO 8601 nor an epoch time"
    )


def format_time(ts: int) -> str:
    moment = _EPOCH + min(max(ts, EARLIEST), LATEST) * _MICROSECOND
    digits = "seconds" if ts % SECOND == 0 else "milliseconds" if ts % 1000 == 0 else "microseconds"
    return moment.isoformat(timespec=digits)[:-6] + "Z"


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
