"""Decode many messages at once: Sapwood's own shape and learned layouts in kernels, and all others
in Python."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import astuple, dataclass, field

import numpy as np

from sapwood.arrays import Flags, Ints
from sapwood.errors import MessageError
from sapwood.formats import layout_kernel, layouts, own_json_kernel, parser
from sapwood.formats.devices import Device, Devices
from sapwood.formats.format import FROM_KEY, FieldNames, Flag, Notice, Source
from sapwood.formats.layout_kernel import FULL, READ, Messages, Output, Program
from sapwood.messages.reading import NO_TIME, Batch, Reading
from sapwood.messages.zones import zone_named

MOST_LAYOUTS = 512
LAYOUTS_AT_ONCE = 32
PLAIN_PER_FAILURE = 200  # messages that the parser reads before learning is tried again
_PADDING = bytes(40)  # The kernels look this far ahead.
_MAY_HAVE_UNIT = re.compile(rb'^\n|unit|uom|"b?u"|"(?:ey|ew|W3)', re.IGNORECASE)


@dataclass(slots=True)
class Decoded:
    """`errors` pairs a message's number with what was wrong in it. `missing` counts nulls.

    `plain` counts the messages that no kernel could read.
    """

    batch: Batch
    errors: list[tuple[int, MessageError]] = field(default_factory=list)
    notices: Counter[str] = field(default_factory=Counter)
    missing: int = 0
    tombstones: int = 0
    plain: int = 0
    skipped: int = 0  # commands and events
    on_change: list[int] = field(default_factory=list)  # messages whose sensors report only so
    devices: dict[str, Device] = field(default_factory=dict)  # that were born or have died
    units_in: Callable[[int], dict[str, str]] = lambda message: {}  # by sensor

    def units(self, rows: Ints) -> list[str]:
        """Their messages are read again, so ask once for each sensor."""
        sources = self.batch.source[rows].tolist()
        found = {at: self.units_in(at) for at in set(sources)}
        return [
            found[at].get(self.batch.reading(row).sensor, "") if found[at] else ""
            for row, at in zip(rows.tolist(), sources, strict=True)
        ]

    def readings_on_change(self) -> Batch | None:
        return self.batch[np.isin(self.batch.source, self.on_change)] if self.on_change else None


@dataclass(slots=True)
class Done:
    """What the caller has already made of the flagged `messages`."""

    messages: Flags
    parts: list[Batch] = field(default_factory=list)
    errors: list[tuple[int, MessageError]] = field(default_factory=list)
    missing: int = 0


class Decoder:
    """It keeps the layouts that it has learned, and serves one thread."""

    def __init__(
        self, names: FieldNames, timezone: str = "UTC", devices: Devices | None = None
    ) -> None:
        self._devices = devices or Devices()
        self._names, self._zone = names, zone_named(timezone)
        self._uses_keys = FROM_KEY in astuple(names)
        self._is_own_shape = names == FieldNames() and not self._zone
        self._nothing = Batch.of([])
        self._layouts: list[layouts.Layout] = []
        self._program, self._rest = layouts.compiled([]), 0
        self._slots = np.zeros(layout_kernel.MOST_STEPS, layout_kernel.SLOT)

    def decode(
        self,
        messages: Sequence[bytes | None],
        key_of: Callable[[int], bytes | None],
        time_of: Callable[[int], int],
        done: Done | None = None,
    ) -> Decoded:
        """`key_of` and `time_of` are asked about a message, by its number, only when it matters."""
        decoded, parts = Decoded(self._nothing), list[Batch]()
        decoded.units_in = lambda at: self.units_in(messages[at] or b"", key_of, at)
        if done:
            parts, decoded.errors, decoded.missing = done.parts, done.errors, done.missing
            if done.messages.any() and not done.messages.all():
                messages = [
                    b"" if is_done else each
                    for each, is_done in zip(messages, done.messages.tolist(), strict=True)
                ]
        if not (done and done.messages.all()):
            self._read(messages, key_of, time_of, done, decoded, parts)
        decoded.errors.sort(key=lambda each: each[0])
        decoded.batch = batch = _merged([each for each in parts if len(each)] or [decoded.batch])
        if batch.on_arrival.any():
            batch.times[batch.on_arrival] = list(
                map(time_of, batch.source[batch.on_arrival].tolist())
            )
        return decoded

    def units_in(
        self, message: bytes, key_of: Callable[[int], bytes | None], at: int
    ) -> dict[str, str]:
        units: dict[str, str] = {}
        if _MAY_HAVE_UNIT.search(message):
            parser.parse(message, Source(self._names, key_of(at), 0, self._zone, None, units))
        return units

    def _read(
        self, messages: Sequence[bytes | None], key_of: Callable[[int], bytes | None],
        time_of: Callable[[int], int], done: Done | None, decoded: Decoded, parts: list[Batch],
    ) -> None:  # fmt: skip
        try:
            lengths = np.fromiter(map(len, messages), np.int64, len(messages))  # type: ignore[arg-type]
            payloads: Sequence[bytes] = messages  # type: ignore[assignment]
        except TypeError:  # A tombstone, which is too rare to look for first.
            payloads = [each or b"" for each in messages]
            lengths = np.fromiter(map(len, payloads), np.int64, len(messages))
        keys = [key_of(at) or b"" for at in range(len(messages))] if self._uses_keys else []
        laid = _laid_out(payloads, lengths, keys)
        left = np.arange(len(messages))
        if self._is_own_shape:
            own, left = _own_shape(laid, lengths)
            parts.append(own)
        if len(left := left[~done.messages[left]] if done else left):
            left = self._by_layouts(laid, left, parts, decoded)
        readings: list[Reading] = []
        sources: list[int] = []
        for number in left.tolist():
            if messages[number] is None:
                decoded.tombstones += 1
                continue
            for each in parser.parse(
                payloads[number],
                Source(self._names, key_of(number), time_of(number), self._zone, self._devices),
            ):
                if isinstance(each, Reading):
                    readings.append(each)
                    sources.append(number)
                elif isinstance(each, MessageError):
                    decoded.errors.append((number, each))
                elif isinstance(each, Notice):
                    decoded.notices[each] += 1
                elif isinstance(each, Device):
                    decoded.devices[each.name] = each
                elif each is Flag.ON_CHANGE:
                    decoded.on_change.append(number)
                elif each is Flag.SKIPPED:
                    decoded.skipped += 1
                else:
                    decoded.missing += 1
        if readings:
            parts.append(Batch.of(readings))
            parts[-1].source = np.array(sources, np.int32)
        decoded.plain, self._rest = len(left), max(self._rest - len(left), 0)

    def _by_layouts(self, laid: Messages, left: Ints, parts: list[Batch], decoded: Decoded) -> Ints:
        """Add what the layouts read, learning more on the way. Gives the messages that remain."""
        unmatched, room = [], 2
        for _ in range(LAYOUTS_AT_ONCE):
            batch, stops, missing = self._run(self._program, laid, left, room)
            parts.append(batch)
            decoded.missing += missing
            left, stops = left[stops != READ], stops[stops != READ]
            if (stops == FULL).any():
                room *= 4
            elif not len(left) or self._rest > 4 * PLAIN_PER_FAILURE:
                break
            elif not self._learn(laid, int(left[0]), int(stops[0])):
                self._rest += PLAIN_PER_FAILURE
                unmatched.append(left[0])
                left = left[1:]
        return np.concatenate([np.array(unmatched, np.int64), left])

    def _run(
        self, program: Program, laid: Messages, which: Ints, room: int
    ) -> tuple[Batch, Ints, int]:
        size = room * int(np.diff(laid.spans[which]).sum()) + 8192
        rows, stops = size // 32, np.empty(len(which), np.int64)
        out = Output(
            np.empty(size, np.uint8), np.empty((rows, 6), np.int32), np.empty(rows, np.int64),
            np.empty(rows),
            np.empty(rows, bool), np.empty(rows, np.int32), np.zeros(4, np.int64),
        )  # fmt: skip
        layout_kernel.read_messages(program, laid, which, self._slots, out, stops)
        rows, written, missing, _ = out.counts.tolist()
        times, is_local = out.times[:rows], out.is_local[:rows]
        if self._zone:
            times[is_local] = self._zone.to_utc(times[is_local])
        batch = Batch(
            out.names[:written],
            out.spans[:rows],
            times,
            out.values[:rows],
            times == NO_TIME,
            out.source[:rows],
        )
        return batch, stops, missing

    def _learn(self, laid: Messages, message: int, at: int) -> bool:
        """A layout is kept only if it reads its own record just as the plain parser does."""
        record = layouts.record_at(
            laid.text[at : min(laid.spans[message, 1], at + layouts.LONGEST_RECORD)].tobytes()
        )
        source = Source(self._names, b"key", 0, self._zone)
        layout = layouts.learn(record, source) if record else None
        if layout is None or layout in self._layouts:
            return False
        alone = _laid_out([record], np.array([len(record)]), [b"key"] * bool(len(laid.keys)))
        batch, stops, _ = self._run(layouts.compiled([layout]), alone, np.zeros(1, np.int64), 64)
        if stops[0] != READ or list(map(batch.reading, range(len(batch)))) != list(
            filter(None, parser.parse(record, source))
        ):
            return False
        if len(self._layouts) == MOST_LAYOUTS:
            self._layouts, self._rest = self._layouts[MOST_LAYOUTS // 2 :], 500 * PLAIN_PER_FAILURE
        self._layouts.append(layout)
        self._program = layouts.compiled(self._layouts)
        return True


def decode(
    messages: Sequence[bytes | None],
    names: FieldNames,
    key_of: Callable[[int], bytes | None],
    time_of: Callable[[int], int],
) -> Decoded:
    return Decoder(names).decode(messages, key_of, time_of)


def _laid_out(payloads: Sequence[bytes], lengths: Ints, keys: list[bytes]) -> Messages:
    text = np.frombuffer(bytearray(1).join([*payloads, *keys, _PADDING]), np.uint8)
    lengths = np.append(lengths, np.fromiter(map(len, keys), np.int64, len(keys)))
    ends = np.cumsum(lengths + 1) - 1
    spans = np.column_stack([ends - lengths, ends])
    return Messages(text, spans[: len(payloads)], spans[len(payloads) :])


def _own_shape(laid: Messages, lengths: Ints) -> tuple[Batch, Ints]:
    """The readings in Sapwood's own shape, and the messages that are not."""
    text, declined = laid.text, np.ones(len(lengths), bool)
    room = len(text) // own_json_kernel.SMALLEST_READING + 1
    spans, source = np.empty((room, 6), np.int32), np.empty(room, np.int32)
    times, values = np.empty(room, np.int64), np.empty(room)
    rows = own_json_kernel.read_messages(text, lengths, spans, times, values, source, declined)
    batch = Batch(
        text, spans[:rows], times[:rows], values[:rows], times[:rows] == NO_TIME, source[:rows]
    )
    return batch, np.flatnonzero(declined)


def _merged(parts: list[Batch]) -> Batch:
    if len(parts) == 1:
        return parts[0]
    for part, start in zip(
        parts[1:], np.cumsum([len(each.text) for each in parts]).tolist(), strict=False
    ):
        part.spans[:, ::2] += start
    both = Batch(
        *(np.concatenate([getattr(each, name) for each in parts]) for name in Batch.__slots__)
    )
    return both[np.argsort(both.source, kind="stable")]
