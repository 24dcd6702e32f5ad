"""Kernels that check and copy the inside of a JSON string: UTF-8, with any escapes."""

import numpy as np

from sapwood.arrays import Bytes
from sapwood.formats.scalars import byte
from sapwood.jit import step

QUOTE, BACKSLASH = b'"\\'
_PLAIN = np.array([32 <= code < 128 and code not in (QUOTE, BACKSLASH) for code in range(256)])
_WORD = np.array([32 < code < 128 and code not in b'"\\,=' for code in range(256)])
_ESCAPED = np.zeros(256, np.uint8)
_ESCAPED[list(b'"\\/bfnrt')] = list(b'"\\/\b\f\n\r\t')
_HEX = np.full(256, -(1 << 20))
_HEX[list(b"0123456789abcdefABCDEF")] = [*range(16), *range(10, 16)]


@step
def _character_length(text: Bytes, at: int) -> int:
    """Of a valid character beyond ASCII, or 0."""
    first, second = byte(text, at), byte(text, at + 1)
    length = 0 if not 0xC2 <= first <= 0xF4 else 2 if first < 0xE0 else 3 if first < 0xF0 else 4
    for offset in range(1, length):
        if byte(text, at + offset) & 0xC0 != 0x80:
            return 0
    is_low = (first == 0xE0 and second < 0xA0) or (first == 0xF0 and second < 0x90)
    is_high = (first == 0xED and second > 0x9F) or (first == 0xF4 and second > 0x8F)
    return 0 if is_low or is_high else length


@step
def _unit(text: Bytes, at: int) -> int:
    if byte(text, at) != BACKSLASH or byte(text, at + 1) != ord("u"):
        return -1
    unit = 0
    for offset in range(2, 6):
        unit = 16 * unit + _HEX[byte(text, at + offset)]
        if unit < 0:
            return -1
    return unit


@step
def _escape(text: Bytes, at: int) -> tuple[int, int]:
    """The code point of the escape at `at`, and its length, which is 0 if it is not valid."""
    if _ESCAPED[byte(text, at + 1)]:
        return int(_ESCAPED[byte(text, at + 1)]), 2
    high = _unit(text, at)
    if 0xD800 <= high < 0xDC00:
        low = _unit(text, at + 6)
        if 0xDC00 <= low < 0xE000:
            return 0x10000 + ((high - 0xD800) << 10) + low - 0xDC00, 12
    return high, 0 if high < 0 or 0xD800 <= high < 0xE000 else 6


@step
def string_end(text: Bytes, at: int) -> int:
    """The first place from `at` that cannot be inside a string."""
    while True:
        while _PLAIN[text[np.uint64(at)]]:
            at += 1
        if byte(text, at) == QUOTE:
            return at
        length = (
            _escape(text, at)[1] if byte(text, at) == BACKSLASH else _character_length(text, at)
        )
        if not length:
            return at
        at += length


@step
def word_end(text: Bytes, at: int) -> int:
    """The same for a tag's value in line protocol, without escapes."""
    while True:
        while _WORD[text[np.uint64(at)]]:
            at += 1
        length = _character_length(text, at)
        if not length:
            return at
        at += length


@step
def copy_string(text: Bytes, at: int, end: int, out: Bytes, to: int) -> int:
    """Write what has been checked, with its escapes undone. Gives the end of that."""
    while at < end:
        code, length = byte(text, at), 1
        if code == BACKSLASH:
            code, length = _escape(text, at)
            if code >= 0x80:
                more = 1 if code < 0x800 else 2 if code < 0x10000 else 3
                out[to] = (0xFF80 >> more & 0xFF) | code >> 6 * more
                for left in range(more - 1, 0, -1):
                    out[to + more - left] = 0x80 | code >> 6 * left & 0x3F
                code, to = 0x80 | code & 0x3F, to + more
        out[np.uint64(to)] = code
        at, to = at + length, to + 1
    return to
