"""Kernels that read the scalar fields of Avro and Protobuf messages into a table, by a plan.

Each message also gets a signature of what it has and lacks. Messages with one signature give
their readings in the same way. A signature of 0 leaves the message to the plain decoder.
"""

from typing import NamedTuple

import numpy as np

from sapwood.arrays import Array, Bytes, Floats, Ints
from sapwood.formats.scalars import byte, read_iso
from sapwood.jit import kernel, step
from sapwood.messages.fields import MAX_NAME_BYTES

# How a field is written. A CHOICE is an enum, and what is OPAQUE or a SEQUENCE is skipped.
(
    NOTHING, ZIGZAG, VARINT, UNSIGNED, BOOLEAN, CHOICE, FLOAT, DOUBLE, FIXED_32, FIXED_64, TEXT,
    OPAQUE, SEQUENCE, RECORD, UNION,
) = range(15)  # fmt: skip
MOST_DEPTH = 8
# In Avro, the fields inside a RECORD, UNION or SEQUENCE follow it, up to its `end`. So they do in
# a Protobuf RECORD. `size` is a Protobuf field's number, or the length of a fixed Avro one.
FIELD = np.dtype([("type", "i4"), ("end", "i4"), ("size", "i4"), ("is_telling", "u1")])


class Table(NamedTuple):
    """By message and field. For text, `wholes` has where it starts and `numbers` its length."""

    wholes: Ints
    numbers: Floats
    signatures: Array


@step
def _varint(text: Bytes, at: int, end: int) -> tuple[int, int]:
    """The position after it, or one past `end` if it is cut short."""
    value = shift = 0
    while at < end and shift < 64:
        value, at, shift = value | (byte(text, at) & 127) << shift, at + 1, shift + 7
        if byte(text, at - 1) < 128:
            return at, value
    return end + 1, 0


@step
def _unzigzag(value: int) -> int:
    return int(np.int64(np.uint64(value) >> np.uint64(1)) ^ -(value & 1))


@step
def _fixed(text: Bytes, at: int, size: int) -> int:
    value = 0
    for offset in range(size):
        value |= byte(text, at + offset) << 8 * offset
    return value


@step
def _signed(signature: np.uint64, field: int, state: int) -> np.uint64:
    bits = (signature ^ np.uint64(field + 1 << 32 ^ state)) * np.uint64(0x9E3779B97F4A7C15)
    return bits ^ bits >> np.uint64(29) | np.uint64(1)


@step
def _store(text: Bytes, at: int, end: int, type: int, out: Table, row: int, field: int) -> int:
    """Read a number. Gives the position after it."""
    if type >= FLOAT:
        size = 4 if type in (FLOAT, FIXED_32) else 8
        whole, at = _fixed(text, at, size) if at + size <= end else 0, at + size
    else:
        at, whole = _varint(text, at, end)
        whole = (
            _unzigzag(whole) if type == ZIGZAG else int(whole != 0) if type == BOOLEAN else whole
        )
    out.wholes[row, field], out.numbers[row, field] = whole, whole
    if type == FLOAT:
        out.numbers[row, field] = np.uint32(whole).view(np.float32)
    elif type == DOUBLE:
        out.numbers[row, field] = np.int64(whole).view(np.float64)
    return end + 1 if type in (UNSIGNED, FIXED_64) and whole < 0 else at


@step
def _skip_item(text: Bytes, at: int, end: int, type: int) -> int:
    if type in (FLOAT, DOUBLE):
        return at + (4 if type == FLOAT else 8)
    at, length = _varint(text, at, end)
    if type not in (TEXT, OPAQUE):
        return at
    return at + _unzigzag(length) if 0 <= _unzigzag(length) <= end - at else end + 1


@step
def _skip_sequence(text: Bytes, at: int, end: int, fields: Array, field: int) -> int:
    while at < end:
        at, written = _varint(text, at, end)
        count = _unzigzag(written)
        if count == 0:
            return at
        at = _varint(text, at, end)[0] if count < 0 else at
        for _ in range(min(max(count, -count), end - at + 1)):
            for item in range(field + 1, fields[field]["end"]):
                at = _skip_item(text, at, end, fields[item]["type"]) if at <= end else at
    return end + 1


@kernel
def read_avro(text: Bytes, spans: Ints, fields: Array, stack: Ints, out: Table) -> None:
    """`stack` has, for each union that is being read, where its branch ends and where it does."""
    for row in range(len(spans)):
        (at, end), field, depth, signature = spans[row], 0, 0, np.uint64(1)
        while at <= end:
            while depth and field == stack[depth - 1, 0]:
                field, depth = stack[depth - 1, 1], depth - 1
            if field == len(fields):
                break
            type, following = fields[field]["type"], field + 1
            if type in (UNION, CHOICE):
                at, written = _varint(text, at, end)
                choice = _unzigzag(written)
                signature = _signed(signature, field, choice)
                while type == UNION and choice > 0 and following < fields[field]["end"]:
                    following, choice = fields[following]["end"], choice - 1
                if type == UNION and (choice or following == fields[field]["end"]):
                    at = end + 1
                elif type == UNION:
                    stack[depth, 0], stack[depth, 1] = (
                        fields[following]["end"],
                        fields[field]["end"],
                    )
                    depth += 1
            elif type == SEQUENCE:
                at, following = _skip_sequence(text, at, end, fields, field), fields[field]["end"]
            elif type == OPAQUE and fields[field]["size"]:
                at += fields[field]["size"]
            elif type in (TEXT, OPAQUE):
                start, at = _varint(text, at, end)[0], _skip_item(text, at, end, type)
                out.wholes[row, field], out.numbers[row, field] = start, at - start
                signature = _signed(signature, field, at > start)
            elif NOTHING < type < TEXT:
                at = _store(text, at, end, type, out, row, field)
            field = following
        out.signatures[row] = signature if at == end else 0


@step
def _wire_type(type: int) -> int:
    return 0 if type < FLOAT else 5 if type in (FLOAT, FIXED_32) else 1 if type < TEXT else 2


@kernel
def read_protobuf(text: Bytes, spans: Ints, fields: Array, stack: Ints, out: Table) -> None:
    """The first field is the message itself. `stack` has each open record, and where it ends."""
    for row in range(len(spans)):
        (at, last), depth, signature = spans[row], 0, np.uint64(1)
        stack[0, 0], stack[0, 1] = 0, last
        while at < last:
            record, end = stack[depth]
            if at >= end:
                at, depth = at if at == end else last + 1, depth - 1
                continue
            at, tag = _varint(text, at, end)
            field, wire, state = record + 1, tag & 7, 1
            while field < fields[record]["end"] and fields[field]["size"] != tag >> 3:
                field = fields[field]["end"]
            type = fields[field]["type"] if field < fields[record]["end"] else SEQUENCE
            if (
                at > end
                or tag < 8
                or wire in (3, 4, 6, 7)
                or (type != SEQUENCE and wire != _wire_type(type))
            ):
                at = last + 1
            elif wire == 2:
                at, length = _varint(text, at, end)
                if not 0 <= length <= end - at:
                    at = last + 1
                elif type == RECORD:
                    depth += 1
                    stack[depth, 0], stack[depth, 1] = field, at + length
                else:
                    if type == TEXT:
                        out.wholes[row, field], out.numbers[row, field] = at, length
                    at, state = at + length, int(length > 0)
            elif type == SEQUENCE:
                at = _varint(text, at, end)[0] if wire == 0 else at + (8 if wire == 1 else 4)
            else:
                at = _store(text, at, end, type, out, row, field)
                state = out.wholes[row, field] if type == CHOICE else 1
            if type != SEQUENCE and fields[field]["is_telling"]:
                signature = _signed(signature, field, state)
        out.signatures[row] = (
            signature if at == last and (not depth or stack[depth, 1] == last) else 0
        )


@step
def _is_utf8(text: Bytes, at: int, end: int) -> bool:
    """It declines the rare leading bytes that have narrower rules."""
    while at < end:
        first, at = byte(text, at), at + 1
        if first >= 128:
            if not 0xC2 <= first <= 0xEF or first in (0xE0, 0xED):
                return False
            for _ in range(1 + (first > 0xDF)):
                if at == end or byte(text, at) >> 6 != 2:
                    return False
                at += 1
    return True


@kernel
def read_times(text: Bytes, starts: Ints, lengths: Floats, times: Ints, is_local: Array) -> None:
    """A time that cannot be read is -1."""
    for row in range(len(starts)):
        end, times[row] = read_iso(text, starts[row])
        times[row] = times[row] if end == starts[row] + lengths[row] else -1
        is_local[row] = (
            end > 6 and byte(text, end - 1) != ord("Z") and byte(text, end - 6) not in (43, 45)
        )


@kernel
def write_names(
    text: Bytes, table: Table, rows: Ints, pieces: Array, literals: Bytes, out: Bytes, spans: Array,
    is_sound: Array,
) -> int:  # fmt: skip
    """`pieces` are (name, field, start, length). The field is -1 for a literal, and the length -1
    for an integer. `spans` has each row's names. Gives the bytes written."""
    to = 0
    for at in range(len(rows)):
        for name, field, start, length in pieces:
            first = to
            if field < 0:
                for offset in range(length):
                    out[to], to = literals[start + offset], to + 1
            elif length < 0:
                whole, digits = max(table.wholes[rows[at], field], 0), 1
                is_sound[at] &= table.wholes[rows[at], field] >= 0
                while digits < 19 and whole >= 10**digits:
                    digits += 1
                for offset in range(digits - 1, -1, -1):
                    out[to + offset], whole = 48 + whole % 10, whole // 10
                to += digits
            else:
                start, length = table.wholes[rows[at], field], int(table.numbers[rows[at], field])
                is_sound[at] &= _is_utf8(text, start, start + length)
                for offset in range(length):
                    out[to], to = text[start + offset], to + 1
            spans[at, 2 * name] = spans[at, 2 * name] if spans[at, 2 * name + 1] else first
            spans[at, 2 * name + 1] += to - first
            is_sound[at] &= spans[at, 2 * name + 1] <= MAX_NAME_BYTES
    return to
