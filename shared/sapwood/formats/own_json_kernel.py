"""The kernel that reads Sapwood's own message shape straight from bytes.

It takes a flat object, or an array of them, whose strings are ASCII without escapes. It
declines everything else, valid or not, which then goes to the learned layouts.
"""

import numpy as np

from sapwood.arrays import Array, Bytes, Flags, Floats, Ints
from sapwood.formats.scalars import as_time, byte, read_iso, read_number, skip_space
from sapwood.jit import kernel, step
from sapwood.messages.fields import MAX_MESSAGE_BYTES, MAX_NAME_BYTES
from sapwood.messages.reading import NO_TIME

QUOTE, BACKSLASH, COMMA, COLON, OPEN, CLOSE, OPEN_LIST, CLOSE_LIST = b'"\\,:{}[]'
SENSOR, KIND, GROUP, TS, VALUE = (
    int.from_bytes(name, "big") for name in (b"sensor", b"kind", b"group", b"ts", b"value")
)
SMALLEST_READING = len(b'{"sensor":"a","value":1}')
_PLAIN = np.array([32 <= code < 128 and code not in (QUOTE, BACKSLASH) for code in range(256)])


@step
def _string_end(text: Bytes, at: int) -> int:
    if byte(text, at) != QUOTE:
        return -1
    at += 1
    while _PLAIN[text[np.uint64(at)]]:
        at += 1
    return at + 1 if byte(text, at) == QUOTE else -1


@step
def _read_object(text: Bytes, at: int, row: int, spans: Array, times: Ints, values: Floats) -> int:
    if byte(text, at) != OPEN or row == len(times):
        return -1
    for column in range(6):
        spans[row, column] = 0
    times[row], has_value, has_other = NO_TIME, False, False
    while True:
        start = skip_space(text, at + 1)
        if byte(text, start) != QUOTE:
            return -1
        key, at = 0, start + 1
        while _PLAIN[text[np.uint64(at)]]:
            key, at = key << 8 | byte(text, at), at + 1
        if byte(text, at) != QUOTE:
            return -1
        at = skip_space(text, at + 1)
        if byte(text, at) != COLON:
            return -1
        start = skip_space(text, at + 1)
        has_other |= key not in (SENSOR, KIND, GROUP, TS, VALUE)
        if key in (SENSOR, KIND, GROUP):
            at = _string_end(text, start)
            if at - start - 2 > MAX_NAME_BYTES:
                return -1
            column = 0 if key == SENSOR else 2 if key == KIND else 4
            spans[row, column], spans[row, column + 1] = start + 1, at - start - 2
        elif byte(text, start) != QUOTE:
            at, number, whole = read_number(text, start)
            if key == VALUE:
                values[row], has_value = number, True
            elif key == TS:
                times[row] = as_time(number, whole)
                if times[row] < 0:
                    return -1
        elif key == TS:
            at, times[row] = read_iso(text, start + 1)
            at = at + 1 if at >= 0 and byte(text, at) == QUOTE else -1
        else:
            at = -1 if key == VALUE else _string_end(text, start)
        if at < 0:
            return -1
        at = skip_space(text, at)
        if byte(text, at) != COMMA:
            complete = byte(text, at) == CLOSE and has_value and spans[row, 1] > 0
            complete &= times[row] != NO_TIME or not has_other  # Another field may be the time.
            return skip_space(text, at + 1) if complete else -1


@kernel
def read_messages(
    text: Bytes,
    lengths: Ints,
    spans: Array,
    times: Ints,
    values: Floats,
    source: Array,
    declined: Flags,
) -> int:
    """Read messages that lie in `text` with a zero byte after each. Returns the row count."""
    rows = start = 0
    for message in range(len(lengths)):
        end, first = start + lengths[message], rows
        at = skip_space(text, start) if lengths[message] <= MAX_MESSAGE_BYTES else end
        listed = byte(text, at) == OPEN_LIST
        while True:
            at = _read_object(text, skip_space(text, at + listed), rows, spans, times, values)
            if at < 0:
                break
            source[rows] = message
            rows += 1
            if not listed or byte(text, at) != COMMA:
                break
        if listed and at >= 0:
            at = skip_space(text, at + 1) if byte(text, at) == CLOSE_LIST else -1
        declined[message] = at != end
        if at != end:
            rows = first
        start = end + 1
    return rows
