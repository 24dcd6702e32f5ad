"""Decode many messages at once: the usual shape in a kernel, and all others in Python."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from sapwood.errors import MessageError
from sapwood.formats import own_json_kernel, parser
from sapwood.formats.format import FieldNames, Source
from sapwood.messages.reading import NO_TIME, Batch, Reading

_PADDING = bytes(40)  # The kernel looks this far ahead for a time.


@dataclass(slots=True)
class Decoded:
    """`errors` pairs a message's number with what was wrong in it. `missing` counts nulls."""

    batch: Batch
    errors: list[tuple[int, MessageError]] = field(default_factory=list)
    missing: int = 0
    tombstones: int = 0


def decode(
    messages: Sequence[bytes | None],
    names: FieldNames,
    key_of: Callable[[int], bytes | None],
    time_of: Callable[[int], int],
) -> Decoded:
    """`key_of` and `time_of` are asked about a message, by its number, only when it matters."""
    try:
        lengths = np.fromiter(map(len, messages), np.int64, len(messages))  # type: ignore[arg-type]
        payloads: Sequence[bytes] = messages  # type: ignore[assignment]
    except TypeError:  # A tombstone, which is too rare to look for first.
        payloads = [each or b"" for each in messages]
        lengths = np.fromiter(map(len, payloads), np.int64, len(messages))
    batch, declined = Batch.of([]), np.ones(len(messages), bool)
    if names == FieldNames():
        text = np.frombuffer(bytearray(1).join([*payloads, _PADDING]), np.uint8)
        room = len(text) // own_json_kernel.SMALLEST_READING + 1
        spans, source = np.empty((room, 6), np.int32), np.empty(room, np.int32)
        times, values = np.empty(room, np.int64), np.empty(room)
        rows = own_json_kernel.read_messages(text, lengths, spans, times, values, source, declined)
        times = times[:rows]
        batch = Batch(text, spans[:rows], times, values[:rows], times == NO_TIME, source[:rows])

    decoded = Decoded(batch)
    readings: list[Reading] = []
    sources: list[int] = []
    for number in np.flatnonzero(declined).tolist():
        if messages[number] is None:
            decoded.tombstones += 1
            continue
        for each in parser.parse(payloads[number], Source(names, key_of(number), time_of(number))):
            if isinstance(each, Reading):
                readings.append(each)
                sources.append(number)
            elif each is None:
                decoded.missing += 1
            else:
                decoded.errors.append((number, each))
    if readings:
        decoded.batch = batch = _merged(batch, Batch.of(readings), sources)
    if batch.on_arrival.any():
        batch.times[batch.on_arrival] = list(map(time_of, batch.source[batch.on_arrival].tolist()))
    return decoded


def _merged(first: Batch, second: Batch, sources: list[int]) -> Batch:
    second.spans[:, ::2] += len(first.text)
    second.source = np.array(sources, np.int32)
    both = Batch(
        *(np.concatenate([getattr(first, name), getattr(second, name)]) for name in Batch.__slots__)
    )
    return both[np.argsort(both.source, kind="stable")]
