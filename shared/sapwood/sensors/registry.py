"""Sensor names to slots, in a hash table that kernels can use."""

from collections.abc import Iterable
from typing import Annotated, NamedTuple

import numpy as np

from sapwood import rng
from sapwood.arrays import Array, Bytes, Ints, grown
from sapwood.jit import kernel, prefetch, step
from sapwood.messages.fields import MAX_KINDS
from sapwood.messages.reading import Batch, pack_names
from sapwood.records import I2, I8, U1, layout

NO_ROOM, TOO_MANY_KINDS = -1, -2
NO_LIMIT = -1  # in place of the most sensors: no limit holds
SENSOR_HASH, KIND_HASH, GROUP_HASH = range(3)
_COUNT, _SLOTS, _FREE, _TEXT, _KINDS = range(5)


class Entry:
    """A free slot has a sensor name of length 0. A name whose hash is 0 is yet to be given."""

    hashes: Annotated[Array, "<u8", 3]
    start: I8
    lengths: Annotated[Array, "<i2", 3]
    kind: I2
    is_pinned: U1  # Readings cannot change its kind.


ENTRY = layout(Entry)


class Names(NamedTuple):
    sensor: str
    kind: str
    group: str


class _Index(NamedTuple):
    """A registry's arrays. `table` holds slots plus one, and `tally` the counts of the others."""

    table: Array
    entries: Array
    names: Bytes
    free: Ints
    kinds: Array
    tally: Ints


@step
def _hash(text: Bytes, start: int, length: int) -> np.uint64:
    bits = np.uint64(0xCBF29CE484222325)
    for at in range(start, start + length):
        bits = (bits ^ text[np.uint64(at)]) * np.uint64(0x100000001B3)
    return rng.mix(bits)


@kernel
def hash_spans(text: Bytes, spans: Array, hashes: Array) -> None:
    for row in range(len(spans)):
        for part in range(3):
            hashes[row, part] = _hash(text, spans[row, 2 * part], spans[row, 2 * part + 1])


@step
def _probe(
    table: Array, entries: Array, names: Bytes, text: Bytes, span: Array, bits: np.uint64
) -> int:
    """Where in the table the sensor is, or would go. The table holds slots plus one."""
    at = np.int64(bits >> np.uint64(1)) & (len(table) - 1)
    while table[at]:
        entry = entries[table[at] - 1]
        if entry.hashes[SENSOR_HASH] == bits and entry.lengths[0] == span[1]:
            different = 0
            for offset in range(span[1]):
                different |= (
                    names[np.uint64(entry.start + offset)] ^ text[np.uint64(span[0] + offset)]
                )
            if not different:
                break
        at = (at + 1) & (len(table) - 1)
    return int(at)


@step
def _kind_code(kinds: Array, tally: Ints, bits: np.uint64) -> int:
    for code in range(tally[_KINDS]):
        if kinds[code] == bits:
            return code
    if tally[_KINDS] == len(kinds):
        return TOO_MANY_KINDS
    kinds[tally[_KINDS]] = bits
    tally[_KINDS] += 1
    return int(tally[_KINDS] - 1)


@step
def _write(
    entry: Entry, names: Bytes, tally: Ints, text: Bytes, span: Array, hashes: Array
) -> None:
    """Store the names at the end of `names`, keeping a kind or group that this reading omits."""
    old, entry.start = entry.start, tally[_TEXT]
    for part in range(3):
        given = span[2 * part + 1] > 0 or entry.hashes[part] == 0
        given = given and not (part == KIND_HASH and entry.is_pinned)
        length = span[2 * part + 1] if given else entry.lengths[part]
        for offset in range(length):
            names[tally[_TEXT] + offset] = (
                text[span[2 * part] + offset] if given else names[old + offset]
            )
        old += entry.lengths[part]
        tally[_TEXT] += length
        if given:
            entry.lengths[part], entry.hashes[part] = length, hashes[part]


@kernel
def _resolve(
    index: _Index, text: Bytes, spans: Array, hashes: Array, start: int, most: int, slots: Ints
) -> int:
    """Fill `slots` from row `start`, and return the row reached when storage needs to grow."""
    table, entries, names, free, kinds, tally = index
    for row in range(start, len(spans)):
        if row + 8 < len(spans):
            prefetch(table, np.int64(hashes[row + 8, 0] >> np.uint64(1)) & (len(table) - 1), 0)
        span, own = spans[row], hashes[row]
        at = _probe(table, entries, names, text, span, own[SENSOR_HASH])
        slot = slots[row] = table[at] - 1
        new_kind = slot < 0 or entries[slot].hashes[KIND_HASH] == 0
        if span[3] > 0 and not new_kind and not entries[slot].is_pinned:
            new_kind = entries[slot].hashes[KIND_HASH] != own[KIND_HASH]
        if not new_kind and (span[5] == 0 or entries[slot].hashes[GROUP_HASH] == own[GROUP_HASH]):
            continue
        if slot < 0 and tally[_COUNT] >= most > NO_LIMIT:
            continue
        if (
            tally[_TEXT] + 2048 > len(names)
            or tally[_SLOTS] == len(entries)
            or 2 * tally[_COUNT] >= len(table)
        ):
            return row
        kind = _kind_code(kinds, tally, own[KIND_HASH]) if new_kind else entries[slot].kind
        if kind < 0 and most != NO_LIMIT:
            slots[row] = kind
            continue
        if slot < 0:
            if tally[_FREE]:
                tally[_FREE] -= 1
                slot = free[tally[_FREE]]
            else:
                slot = tally[_SLOTS]
                tally[_SLOTS] += 1
            tally[_COUNT] += 1
            slots[row], table[at] = slot, slot + 1
        entries[slot].kind = max(kind, 0)
        _write(entries[slot], names, tally, text, span, own)
    return len(spans)


@kernel
def _reindex(
    table: Array, entries: Array, old: Bytes, names: Bytes, kinds: Array, tally: Ints
) -> None:
    """Fill an empty table and pack the names tightly."""
    tally[_COUNT] = tally[_TEXT] = tally[_KINDS] = 0
    for slot in range(len(entries)):
        entry = entries[slot]
        if entry.lengths[0] == 0:
            continue
        length = entry.lengths[0] + entry.lengths[1] + entry.lengths[2]
        for offset in range(length):
            names[tally[_TEXT] + offset] = old[entry.start + offset]
        entry.start = tally[_TEXT]
        tally[_TEXT] += length
        tally[_COUNT] += 1
        entry.kind = max(_kind_code(kinds, tally, entry.hashes[KIND_HASH]), 0)
        at = np.int64(entry.hashes[SENSOR_HASH] >> np.uint64(1)) & (len(table) - 1)
        while table[at]:
            at = (at + 1) & (len(table) - 1)
        table[at] = slot + 1


@kernel
def _find(table: Array, entries: Array, hashes: Array, slots: Ints) -> None:
    for row in range(len(hashes)):
        at = np.int64(hashes[row] >> np.uint64(1)) & (len(table) - 1)
        while table[at] and entries[table[at] - 1].hashes[SENSOR_HASH] != hashes[row]:
            at = (at + 1) & (len(table) - 1)
        slots[row] = table[at] - 1


def hashes_of(text: Bytes, spans: Array) -> Array:
    hashes = np.empty((len(spans), 3), np.uint64)
    hash_spans(text, spans, hashes)
    return hashes


def name_hashes(names: Iterable[str]) -> Array:
    """The hash of each name, as an entry holds it for a sensor, a kind or a group."""
    return hashes_of(*pack_names((name, "", "") for name in names))[:, SENSOR_HASH].copy()


class Registry:
    """A sensor keeps its slot until it is removed, after which the slot is used again."""

    def __init__(self) -> None:
        self.entries = np.zeros(16, ENTRY)
        self._names = np.zeros(4096, np.uint8)
        self._kinds = np.zeros(MAX_KINDS, np.uint64)
        self._tally = np.zeros(5, np.int64)
        self._reindexed = 0
        self.reindex()

    def __len__(self) -> int:
        return int(self._tally[_COUNT])

    @property
    def slots(self) -> int:
        """One more than the highest slot ever used."""
        return int(self._tally[_SLOTS])

    @property
    def kinds(self) -> int:
        return int(self._tally[_KINDS])

    @property
    def revision(self) -> tuple[int, int]:
        """It changes when a name does."""
        return self._reindexed, int(self._tally[_TEXT])

    def resolve(self, batch: Batch, hashes: Array, most: int) -> Ints:
        """Each row's slot. A new sensor gets one while there are fewer than `most`."""
        slots = np.empty(len(batch), np.int64)
        row = 0
        while True:
            index = _Index(
                self._table, self.entries, self._names, self._free, self._kinds, self._tally
            )
            row = _resolve(index, batch.text, batch.spans, hashes, row, most, slots)
            if row == len(batch):
                return slots
            self.entries = grown(self.entries, self.slots + 1)
            self.reindex()

    def find(self, hashes: Array) -> Ints:
        """The slots of the sensors whose names have these hashes, or -1."""
        slots = np.empty(len(hashes), np.int64)
        _find(self._table, self.entries, np.array(hashes, np.uint64), slots)
        return slots

    def reindex(self) -> None:
        """Make room, and make the table agree with `entries` after `place` or `remove`."""
        lengths = self.entries["lengths"][: self.slots]
        self._reindexed += 1
        self._free = np.flatnonzero(lengths[:, 0] == 0)[::-1].copy()
        self._tally[_FREE] = len(self._free)
        self._table = np.zeros(1 << (3 * self.slots + 16).bit_length(), np.int32)
        old, self._names = self._names, np.zeros(2 * int(lengths.sum()) + 4096, np.uint8)
        _reindex(self._table, self.entries, old, self._names, self._kinds, self._tally)

    def place(self, first: int, text: Bytes, lengths: Array) -> None:
        """Put names, as `export` gave them, in the slots from `first` on."""
        used = int(self._tally[_TEXT])
        self._names = grown(self._names, used + len(text))
        self._names[used : used + len(text)] = text
        self._tally[_TEXT] += len(text)
        self._tally[_SLOTS] = max(self.slots, first + len(lengths))
        self.entries = grown(self.entries, self.slots)
        starts = (np.cumsum(lengths) - lengths.reshape(-1)).reshape(-1, 3)
        spans = np.stack([starts, lengths], axis=2).reshape(-1, 6).astype(np.int32)
        entries = self.entries[first : first + len(lengths)]
        entries["hashes"] = hashes_of(text, spans) * (lengths[:, :1] > 0)
        entries["start"], entries["lengths"] = starts[:, 0] + used, lengths

    def remove(self, slots: Ints) -> None:
        self.entries[slots] = np.zeros((), ENTRY)

    def export(self, first: int, end: int) -> tuple[Bytes, Array]:
        entries = self.entries[first:end]
        sizes = entries["lengths"].sum(axis=1)
        shifts = np.repeat(entries["start"] - (np.cumsum(sizes) - sizes), sizes)
        return self._names[shifts + np.arange(len(shifts))], entries["lengths"]

    def names(self, slot: int) -> Names:
        _, start, lengths, *_ = self.entries[slot].item()
        sensor, kind, group = lengths.tolist()
        text = self._names[start : start + sensor + kind + group].tobytes()
        parts = text[:sensor], text[sensor : sensor + kind], text[sensor + kind :]
        return Names(*(part.decode(errors="replace") for part in parts))

    def names_of(self, slots: Ints) -> list[Names]:
        """The same for many at once, which is quicker."""
        entries, text = self.entries[slots], self._names.data
        edges = entries["start"][:, None] + np.cumsum(entries["lengths"], axis=1)
        return [
            Names(
                str(text[start:kind], "utf-8", "replace"),
                str(text[kind:group], "utf-8", "replace"),
                str(text[group:end], "utf-8", "replace"),
            )
            for start, (kind, group, end) in zip(
                entries["start"].tolist(), edges.tolist(), strict=True
            )
        ]
