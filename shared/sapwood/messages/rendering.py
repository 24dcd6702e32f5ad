"""The bulky parts of many alerts, written as JSON straight from a batch's arrays."""

import itertools

import numpy as np
import orjson

from sapwood.arrays import Bytes, Flags, Floats, Ints
from sapwood.jit import kernel
from sapwood.messages.times import format_time

_COMMA, _CLOSING = ord(","), ord("]")


@kernel
def _interleave(
    numbers: Bytes, heads: Bytes, edges: Ints, which: Ints, counts: Ints, marks: Bytes, out: Bytes,
    ends: Ints,
) -> None:  # fmt: skip
    """Put each number of a JSON list behind the head that `which` names, so many in a row.

    `marks` begin a row, end a row, and if there is a third end each item.
    """
    read, wrote, item = 1, 0, 0
    for row in range(len(counts)):
        out[wrote], wrote = marks[0], wrote + 1
        for _ in range(counts[row]):
            for at in range(edges[which[item]], edges[which[item] + 1]):
                out[wrote], wrote = heads[at], wrote + 1
            while numbers[read] != _COMMA and numbers[read] != _CLOSING:
                out[wrote], wrote, read = numbers[read], wrote + 1, read + 1
            if len(marks) > 2:
                out[wrote], wrote = marks[2], wrote + 1
            out[wrote], wrote, read, item = _COMMA, wrote + 1, read + 1, item + 1
        wrote -= counts[row] > 0
        out[wrote], wrote = marks[1], wrote + 1
        ends[row] = wrote


def _rows(
    values: Floats, heads: list[bytes], which: Ints, counts: Ints, marks: bytes
) -> list[orjson.Fragment]:
    numbers = orjson.dumps(np.ascontiguousarray(values), option=orjson.OPT_SERIALIZE_NUMPY)
    edges, ends = np.cumsum([0, *map(len, heads)]), np.empty(len(counts), np.int64)
    size = len(numbers) + int(np.diff(edges)[which].sum()) + len(which) + 2 * len(counts)
    out = np.empty(size, np.uint8)
    texts = [np.frombuffer(each, np.uint8) for each in (numbers, b"".join(heads), marks)]
    _interleave(texts[0], texts[1], edges, which, counts, texts[2], out, ends)
    text, spans = out.data, itertools.pairwise([0, *ends.tolist()])
    return [orjson.Fragment(text[start:end].tobytes()) for start, end in spans]


def objects(names: tuple[str, ...], table: Floats) -> list[orjson.Fragment]:
    """Each row as {name: value}."""
    heads, which = [orjson.dumps(each) + b":" for each in names], np.arange(len(names))
    counts = np.full(len(table), len(names))
    return _rows(table[:, : len(names)].ravel(), heads, np.tile(which, len(table)), counts, b"{}")


def pairs(times: Ints, values: Floats, is_shown: Flags) -> list[orjson.Fragment]:
    """Each row as [[time, value], ...]."""
    distinct, which = np.unique(times[is_shown], return_inverse=True)
    heads = [b'["%s",' % format_time(each).encode() for each in distinct.tolist()]
    return _rows(values[is_shown], heads, which, is_shown.sum(axis=1), b"[]]")
