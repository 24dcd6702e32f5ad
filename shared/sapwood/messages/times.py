"""Times, which are microseconds since 1970 throughout the library: reading and writing them."""

import numbers
import re
from datetime import UTC, datetime, timedelta
from functools import lru_cache

import numpy as np

from sapwood.arrays import Array, Ints
from sapwood.errors import InputError, MessageError
from sapwood.jit import interpreted, kernel, step
from sapwood.messages.fields import shown
from sapwood.messages.zones import Zone

SECOND = 1_000_000
EARLIEST, LATEST = -62_135_596_800 * SECOND, 253_402_300_799 * SECOND  # The years 1 to 9999.
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
LOCAL_TIME = re.compile(rb'"\d{4}-\d\d-\d\d[T ][\d:.]+"')  # in JSON, without a zone
LARGEST_COUNT = 10**7  # of cycles or running hours; a larger number is an epoch time
_COUNTED_FROM = 946_684_800 * SECOND  # the start of 2000


@step
def from_epoch(number: float) -> int:
    """Seconds, milliseconds, microseconds or nanoseconds, told apart by their size.

    Messages, kernels and files all come here. An integer keeps every digit.
    """
    size = abs(number)
    if size >= 10**17:
        return int(number) // 1000
    scaled = number * (SECOND if size < 10**11 else 1000 if size < 10**14 else 1)
    whole = int(scaled // 1)
    return whole + 1 if scaled - whole >= 0.5 else whole


@kernel
def from_epochs(numbers: Array, times: Ints) -> None:
    for row in range(len(numbers)):
        times[row] = from_epoch(numbers[row])


def parse_time(value: object, field: str = "ts", zone: Zone | None = None) -> int:
    """Read ISO 8601 or an epoch number. A time without a zone is in `zone`, or else UTC."""
    try:
        if isinstance(value, str) and value.replace(".", "", 1).isdigit():
            value = float(value) if "." in value else int(value)
        if isinstance(value, str):
            moment = datetime.fromisoformat(value.strip().upper())
            ts = (
                (moment if moment.tzinfo else moment.replace(tzinfo=UTC)) - _EPOCH
            ) // _MICROSECOND
            if zone and not moment.tzinfo:
                ts = int(zone.to_utc(np.array(ts)))
        elif isinstance(value, int | float) and not isinstance(value, bool):
            ts = interpreted(from_epoch)(value)
        else:
            raise ValueError
        if EARLIEST <= ts <= LATEST:
            return ts
    except (ValueError, OverflowError):
        pass
    raise MessageError(
        "bad_time", f"{field} is {shown(value)}, which is neither ISO 8601 nor an epoch time"
    )


def from_count(counts: Array) -> Ints:
    """Cycles or running hours as times: each is one hour, from a fixed origin."""
    return _COUNTED_FROM + np.round(counts * 3600.0 * SECOND).astype(np.int64)


def count_as_time(value: object, is_counted: bool | None = None) -> object:
    """For `parse_time`. A small number is a count, unless the readings are known to have dates."""
    text = str(value).strip()
    if (
        is_counted is False
        or not re.fullmatch(r"\d+(\.\d*)?", text)
        or float(text) >= LARGEST_COUNT
    ):
        return value
    return format_time(int(from_count(np.array(float(text)))))


@lru_cache(8192)
def _minute(number: int) -> str:
    return (_EPOCH + timedelta(minutes=number)).isoformat()[:17]


def as_datetime(ts: int) -> datetime:
    return _EPOCH + min(max(ts, EARLIEST), LATEST) * _MICROSECOND


@lru_cache(4096)  # The alerts of a storm mostly show the same few times.
def format_time(ts: int) -> str:
    minute, micros = divmod(min(max(ts, EARLIEST), LATEST), 60 * SECOND)
    digits = str(micros + 100 * SECOND)
    if micros % SECOND == 0:
        return f"{_minute(minute)}{digits[1:3]}Z"
    return f"{_minute(minute)}{digits[1:3]}.{digits[3:] if micros % 1000 else digits[3:6]}Z"


def microseconds(times: object) -> Array:
    """From datetimes of any resolution, or ISO 8601. Numbers are microseconds already."""
    given = np.asarray(times)
    if given.dtype.kind == "M":
        if np.isnat(given).any():
            raise InputError("a time is missing (NaT)")
        return given.astype("datetime64[us]").astype(np.int64)
    if given.dtype.kind not in "OU":
        return given
    found = [
        each if isinstance(each, numbers.Real) else parse_time(str(each), "a time")
        for each in np.asarray(times, object).ravel()
    ]
    return np.array(found, np.int64).reshape(given.shape)
