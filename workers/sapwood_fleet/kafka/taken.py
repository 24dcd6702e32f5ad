"""The header that says which readings of a partly refused message were taken.

It goes to the dead letter and comes back with a resend, so that those readings count once.
A fingerprint is four bytes for the sensor and value, and two for the time.
"""

import struct
import zlib
from collections import Counter
from collections.abc import Sequence

import numpy as np
from confluent_kafka import Message

from sapwood.arrays import Ints
from sapwood.messages.reading import Batch

HEADER = "sapwood.taken"
_SIZE, _WITHOUT_TIME = 6, 4


def header_of(message: Message) -> bytes:
    found = dict(message.headers() or ()).get(HEADER)
    return found if isinstance(found, bytes) and len(found) % _SIZE == 0 else b""


def fingerprints(batch: Batch, message: int) -> list[bytes]:
    """Of the readings that came from the message with this number."""
    return [
        struct.pack(
            "<IH",
            zlib.crc32(each.sensor.encode() + struct.pack("<d", each.value)),
            zlib.crc32(b"%d" % (each.ts or 0)) & 0xFFFF,
        )
        for each in map(batch.reading, _rows_of(batch, message).tolist())
    ]


def _rows_of(batch: Batch, message: int) -> Ints:
    return np.arange(*batch.source.searchsorted(np.array([message, message + 1], np.int32)))


def drop_from(batch: Batch, messages: Sequence[Message]) -> Batch:
    """The batch without the readings that their messages' headers list."""
    if not any(map(Message.headers, messages)):
        return batch
    dropped = []
    for at, header in enumerate(map(header_of, messages)):
        if header:
            dropped += _rows_of(batch, at)[_listed(fingerprints(batch, at), header)].tolist()
    return batch[np.delete(np.arange(len(batch)), dropped)] if dropped else batch


def _listed(found: list[bytes], header: bytes) -> list[bool]:
    """Each fingerprint in the header stands for one reading.

    Those that match no reading whole are tried without their time, which new settings may change.
    """
    left = [header[at : at + _SIZE] for at in range(0, len(header), _SIZE)]
    is_listed = [False] * len(found)
    for size in (_SIZE, _WITHOUT_TIME):
        counts = Counter(each[:size] for each in left)
        for at, each in enumerate(found):
            if not is_listed[at] and counts[each[:size]]:
                counts[each[:size]] -= 1
                is_listed[at] = True
        left = list(counts.elements())
    return is_listed
