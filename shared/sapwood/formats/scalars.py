"""Kernels that read JSON numbers and ISO times from bytes.

Each gives exactly what Python would, or declines with the position -1. The text ends in a
zero byte, which no rule accepts, so none reads past it.
"""

import math

import numpy as np

from sapwood.arrays import Bytes
from sapwood.jit import step
from sapwood.messages.times import from_epoch

_POWERS = np.array([float(10**power) for power in range(23)])
_MONTH_STARTS = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
MINUS, PLUS, DOT, COLON, ZERO = b"-+.:0"


@step
def byte(text: Bytes, at: int) -> int:
    return int(text[np.uint64(at)])


@step
def _is_digit(text: Bytes, at: int) -> bool:
    return 0 <= byte(text, at) - ZERO <= 9


@step
def _halves(x: float) -> tuple[float, float]:
    big = x * 134217729.0
    high = big - (big - x)
    return high, x - high


@step
def _divide(digits: int, divisor: float) -> float:
    """Divide an integer too long for a float, in double length. NaN if too close to call."""
    high = float(digits)
    guess = high / divisor
    product = guess * divisor
    (a, b), (c, d) = _halves(guess), _halves(divisor)
    lost = ((a * c - product) + a * d + b * c) + b * d
    correction = ((high - product) - lost + float(digits - int(high))) / divisor
    result = guess + correction
    left_over = (guess - result) + correction
    return result if result + left_over * 1.000001 == result else math.nan


@step
def read_number(text: Bytes, at: int) -> tuple[int, float, int]:
    """The end, the value, and the number as an integer if it is one from 0 up, or else -1."""
    negative = byte(text, at) == MINUS
    at += negative
    if not _is_digit(text, at) or (byte(text, at) == ZERO and _is_digit(text, at + 1)):
        return -1, 0.0, -1
    digits = power = 0
    fraction = False
    while True:
        if _is_digit(text, at):
            if digits >= 400_000_000_000_000_000:
                return -1, 0.0, -1
            digits = digits * 10 + byte(text, at) - ZERO
            power -= fraction
        elif byte(text, at) == DOT and not fraction and _is_digit(text, at + 1):
            fraction = True
        else:
            break
        at += 1
    if byte(text, at) | 32 == ord("e"):
        sign = -1 if byte(text, at + 1) == MINUS else 1
        at += 2 if sign < 0 or byte(text, at + 1) == PLUS else 1
        if not _is_digit(text, at):
            return -1, 0.0, -1
        exponent = 0
        while _is_digit(text, at) and exponent < 1000:
            exponent, at = exponent * 10 + byte(text, at) - ZERO, at + 1
        power, fraction = power + sign * exponent, True
    if abs(power) > 22 or (power > 0 and digits > 2**53):
        return -1, 0.0, -1
    if power >= 0:
        value = digits * _POWERS[power]
    else:
        value = digits / _POWERS[-power] if digits <= 2**53 else _divide(digits, _POWERS[-power])
    if math.isnan(value):
        return -1, 0.0, -1
    return at, -value if negative else value, -1 if negative or fraction else digits


@step
def as_time(value: float, whole: int) -> int:
    """The microseconds of an epoch time from `read_number`, or -1."""
    if whole >= 0:
        return from_epoch(whole)
    return from_epoch(value) if 0 <= value < 1e14 else -1


@step
def _pair(text: Bytes, at: int) -> int:
    tens, ones = byte(text, at) - ZERO, byte(text, at + 1) - ZERO
    return 10 * tens + ones if 0 <= tens <= 9 and 0 <= ones <= 9 else -100_000


@step
def read_iso(text: Bytes, at: int) -> tuple[int, int]:
    """Read `YYYY-MM-DDThh:mm:ss`, with any fraction and zone. The end, and the microseconds."""
    if at + 32 > len(text):
        return -1, 0
    year = 100 * _pair(text, at) + _pair(text, at + 2)
    month = _pair(text, at + 5)
    day, hour = _pair(text, at + 8), _pair(text, at + 11)
    minute, second = _pair(text, at + 14), _pair(text, at + 17)
    marks = (byte(text, at + 4), byte(text, at + 7), byte(text, at + 13), byte(text, at + 16))
    if marks != (MINUS, MINUS, COLON, COLON) or byte(text, at + 10) not in (ord("T"), ord(" ")):
        return -1, 0
    # In these years every fourth is a leap year.
    if not (1970 <= year <= 2099 and 1 <= month <= 12 and 0 <= hour < 24):
        return -1, 0
    leap = year % 4 == 0
    length = _MONTH_STARTS[month] - _MONTH_STARTS[month - 1] + (leap and month == 2)
    if not (1 <= day <= length and 0 <= minute < 60 and 0 <= second < 60):
        return -1, 0
    days = (year - 1970) * 365 + ((year - 1969) >> 2) + _MONTH_STARTS[month - 1] + day - 1
    ts = (((days + (leap and month > 2)) * 24 + hour) * 3600 + minute * 60 + second) * 1_000_000
    at += 19
    if byte(text, at) == DOT and _is_digit(text, at + 1):
        at, worth = at + 1, 100_000
        while _is_digit(text, at):
            ts, worth, at = ts + worth * (byte(text, at) - ZERO), worth // 10, at + 1
    if byte(text, at) == ord("Z"):
        return at + 1, ts
    if byte(text, at) not in (PLUS, MINUS) or at + 6 >= len(text):
        return at, ts
    hour, minute = _pair(text, at + 1), _pair(text, at + 4)
    if not (0 <= hour < 24 and 0 <= minute < 60 and byte(text, at + 3) == COLON):
        return -1, 0
    return at + 6, ts + (1 if byte(text, at) == MINUS else -1) * (hour * 60 + minute) * 60_000_000


@step
def skip_space(text: Bytes, at: int) -> int:
    while byte(text, at) <= 32 and byte(text, at) in (32, 10, 13, 9):
        at += 1
    return at
