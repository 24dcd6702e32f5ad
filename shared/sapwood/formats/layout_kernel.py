"""The kernel that reads messages by layouts that were learned from earlier ones.

A layout is a run of literal bytes and of slots, and a recipe for each reading that they make.
A message is one record, a list of them, Telegraf's batch of them, or one on each line.
"""

from typing import NamedTuple

import numpy as np

from sapwood.arrays import Array, Bytes, Flags, Floats, Ints
from sapwood.formats import strings
from sapwood.formats.flat_json import PLAUSIBLE
from sapwood.formats.scalars import as_time, byte, read_iso, read_number, skip_space
from sapwood.jit import kernel, step
from sapwood.messages.fields import MAX_MESSAGE_BYTES, MAX_NAME_BYTES
from sapwood.messages.reading import NO_TIME

# NOTE is text that cannot be a number. WHOLE is an integer as Python would write it.
LITERAL, NAME, STRING, NOTE, WORD, NUMBER, WHOLE, BOOLEAN, EPOCH, WHOLE_EPOCH, ISO = range(11)
ALONE, ON_A_LINE, IN_LIST, IN_BATCH = 1, 2, 4, 8
FROM_LITERALS, FROM_KEY = -1, -2  # in place of a slot
MOST_STEPS = 2048
READ, FULL = -1, -2  # in place of where a message's first unknown record begins
ROWS, WRITTEN, MISSING, LATEST = range(4)
_BATCH, _TRUE, _FALSE = (
    np.array(list(each), np.uint8) for each in (b'{"metrics":', b"true", b"false")
)
_EARLIEST, _LATEST = PLAUSIBLE.start, PLAUSIBLE.stop
STARTS_NOTE = np.array(
    [code < 128 and chr(code).isalpha() and chr(code).lower() not in "tfniu" for code in range(256)]
)

STEP = np.dtype([("kind", "i4"), ("start", "i4"), ("length", "i4")])
PIECE = np.dtype([("slot", "i4"), ("start", "i4"), ("length", "i4")])
RECIPE = np.dtype([("value", "i4"), ("ts", "i4"), ("pieces", "i4", 4), ("constant", "f8")])
LAYOUT = np.dtype(
    [("steps", "i4", 2), ("recipes", "i4", 2), ("places", "i4"), ("missing", "i4"), ("next", "i4")]
)
SLOT = np.dtype([("start", "i8"), ("end", "i8"), ("number", "f8"), ("ts", "i8")])


class Program(NamedTuple):
    """A layout's `next` is the one that followed it last time, and is tried first."""

    layouts: Array
    steps: Array
    recipes: Array
    pieces: Array
    literals: Bytes


class Messages(NamedTuple):
    """Each has a zero byte after it. `keys` has spans of `text` too, or no rows."""

    text: Bytes
    spans: Ints
    keys: Ints


class Output(NamedTuple):
    names: Bytes
    spans: Array
    times: Ints
    values: Floats
    is_local: Flags
    source: Array
    counts: Ints


@step
def _after(text: Bytes, at: int, word: Bytes) -> int:
    """Where `word` ends if it stands at `at`, or -1."""
    for offset in range(len(word)):
        if byte(text, at + offset) != word[offset]:
            return -1
    return at + len(word)


@step
def _read_slot(text: Bytes, at: int, kind: int, slot: Array) -> int:
    if kind == WORD:
        end = strings.word_end(text, at)
        return end if end > at else -1
    if kind <= NOTE:
        end = strings.string_end(text, at)
        is_wrong = (kind == NAME and end == at) or (
            kind == NOTE and not STARTS_NOTE[byte(text, at)]
        )
        return -1 if is_wrong else end
    if kind == BOOLEAN:
        end = _after(text, at, _TRUE)
        slot["number"] = end > 0
        return end if end > 0 else _after(text, at, _FALSE)
    if kind == ISO:
        end, slot["ts"] = read_iso(text, at)
        # Whether it is local: it ends in neither Z nor an offset.
        slot["number"] = (
            end > 0
            and byte(text, end - 1) != ord("Z")
            and (end - at < 25 or byte(text, end - 3) != ord(":"))
        )
    else:
        end, number, whole = read_number(text, at)
        slot["number"] = number
        if whole < 0 and kind in (WHOLE, WHOLE_EPOCH):
            return -1
        if kind < EPOCH:
            return end
        slot["number"], slot["ts"] = 0, as_time(number, whole)
    return end if _EARLIEST + 10**11 <= slot["ts"] < _LATEST - 10**11 else -1


@step
def _match(program: Program, layout: Array, text: Bytes, at: int, slots: Array) -> int:
    """Where the record ends, or -1."""
    first = layout["steps"][0]
    for number in range(first, layout["steps"][1]):
        own = program.steps[number]
        if own["kind"] == LITERAL:
            for offset in range(own["length"]):
                if (
                    text[np.uint64(at + offset)]
                    != program.literals[np.uint64(own["start"] + offset)]
                ):
                    return -1
            at += own["length"]
        else:
            slot = slots[number - first]
            slot["start"] = at
            at = _read_slot(text, at, own["kind"], slot)
            if at < 0:
                return -1
            slot["end"] = at
    return at


@step
def _emit(
    program: Program, layout: Array, messages: Messages, message: int, slots: Array, out: Output
) -> int:
    """Gives READ, FULL, or 0 if a name is too long."""
    text, counts, to = messages.text, out.counts, out.counts[WRITTEN]
    for number in range(layout["recipes"][0], layout["recipes"][1]):
        recipe, row = program.recipes[number], counts[ROWS]
        if row == len(out.times):
            return FULL
        for part in range(3):
            start = to
            for at in range(recipe["pieces"][part], recipe["pieces"][part + 1]):
                piece = program.pieces[at]
                if to + 8 * MAX_NAME_BYTES > len(out.names):
                    return FULL
                if piece["slot"] == FROM_LITERALS:
                    for offset in range(piece["length"]):
                        out.names[np.uint64(to + offset)] = program.literals[
                            np.uint64(piece["start"] + offset)
                        ]
                    to += piece["length"]
                    continue
                if piece["slot"] == FROM_KEY:
                    begin, end = messages.keys[message, 0], messages.keys[message, 1]
                else:
                    begin, end = slots[piece["slot"]]["start"], slots[piece["slot"]]["end"]
                if not 0 < end - begin <= 6 * MAX_NAME_BYTES:
                    return 0
                to = strings.copy_string(text, begin, end, out.names, to)
            if to - start > MAX_NAME_BYTES:
                return 0
            out.spans[row, 2 * part], out.spans[row, 2 * part + 1] = start, to - start
        out.values[row] = (
            slots[recipe["value"]]["number"] if recipe["value"] >= 0 else recipe["constant"]
        )
        out.times[row] = slots[recipe["ts"]]["ts"] if recipe["ts"] >= 0 else NO_TIME
        out.is_local[row] = recipe["ts"] >= 0 and slots[recipe["ts"]]["number"] != 0
        out.source[row], counts[ROWS] = message, row + 1
    counts[WRITTEN], counts[MISSING] = to, counts[MISSING] + layout["missing"]
    return READ


@step
def _opening(text: Bytes, at: int) -> tuple[int, int]:
    """Where the first record begins, and in what."""
    if byte(text, at) == ord("["):
        return skip_space(text, at + 1), IN_LIST
    if _after(text, at, _BATCH) < 0:
        return at, ALONE
    inside = skip_space(text, at + len(_BATCH))
    return (
        (skip_space(text, inside + 1), IN_BATCH) if byte(text, inside) == ord("[") else (at, ALONE)
    )


@step
def _following(text: Bytes, at: int, end: int, place: int, places: int) -> int:
    """Where the record after one that ends at `at` begins: `end` if none does, or -1."""
    after = skip_space(text, at)
    if place >= IN_LIST:
        if byte(text, after) == ord(","):
            after = skip_space(text, after + 1)
            return after if after < end else -1
        if byte(text, after) != ord("]"):
            return -1
        after = skip_space(text, after + 1)
        if place == IN_BATCH:
            after = skip_space(text, after + 1) if byte(text, after) == ord("}") else -1
        return end if after == end else -1
    if after == end:
        return end
    return after if places & ON_A_LINE and byte(text, at + (byte(text, at) == 13)) == 10 else -1


@step
def _read_message(
    program: Program, messages: Messages, message: int, slots: Array, out: Output
) -> int:
    """Gives READ, FULL, or where the record begins that no layout fits."""
    text, layouts, (start, end) = messages.text, program.layouts, messages.spans[message]
    at, place = _opening(text, skip_space(text, start))
    if end - start > MAX_MESSAGE_BYTES or at >= end:
        return end
    if (
        len(messages.keys)
        and strings.word_end(text, messages.keys[message, 0]) != messages.keys[message, 1]
    ):
        begin, key_end = messages.keys[message, 0], messages.keys[message, 1]
        for each in range(begin, key_end):
            if byte(text, each) == strings.BACKSLASH:
                return end
        if strings.string_end(text, begin) != key_end:
            return end
    while at < end:
        number, after = layouts[out.counts[LATEST]]["next"] if len(layouts) else 0, -1
        for _ in range(len(layouts)):
            if layouts[number]["places"] & place:
                after = _match(program, layouts[number], text, at, slots)
            if after > 0:
                after = _following(text, after, end, place, layouts[number]["places"])
                if after > 0:
                    break
            number = number + 1 if number + 1 < len(layouts) else 0
        if after < 0:
            return at
        outcome = _emit(program, layouts[number], messages, message, slots, out)
        if outcome != READ:
            return FULL if outcome == FULL else end
        layouts[out.counts[LATEST]]["next"], out.counts[LATEST] = number, number
        at, place = after, ON_A_LINE if place == ALONE else place
    return READ


@kernel
def read_messages(
    program: Program, messages: Messages, which: Ints, slots: Array, out: Output, stops: Ints
) -> None:
    """Read those that `which` numbers, and say in `stops` how each went."""
    for at in range(len(which)):
        rows, written, missing = out.counts[ROWS], out.counts[WRITTEN], out.counts[MISSING]
        stops[at] = _read_message(program, messages, which[at], slots, out)
        if stops[at] != READ:
            out.counts[ROWS], out.counts[WRITTEN], out.counts[MISSING] = rows, written, missing
