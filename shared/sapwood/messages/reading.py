"""A reading, and a batch of them in arrays."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import orjson

from sapwood.arrays import Array, Bytes, Flags, Floats, Ints
from sapwood.errors import MessageError
from sapwood.messages.times import format_time

NO_TIME = np.iinfo(np.int64).min


class Reading(NamedTuple):
    """`ts` is microseconds since 1970, or None to take the time of the Kafka message."""

    sensor: str
    ts: int | None
    value: float
    kind: str = ""
    group: str = ""

    @property
    def key(self) -> str:
        return self.group or self.sensor

    def to_dict(self) -> dict[str, Any]:
        ts = None if self.ts is None else format_time(self.ts)
        fields = zip(self._fields, (self.sensor, ts, *self[2:]), strict=True)
        return {name: value for name, value in fields if value not in (None, "")}

    def to_json(self) -> bytes:
        return orjson.dumps(self.to_dict())


def pack_names(names: Iterable[tuple[str, str, str]]) -> tuple[Bytes, Array]:
    """Lay (sensor, kind, group) triples end to end. Gives the text, and their spans in it."""
    parts = [part.encode() for triple in names for part in triple]
    lengths = np.fromiter(map(len, parts), np.int32, len(parts))
    spans = np.stack([np.cumsum(lengths, dtype=np.int32) - lengths, lengths], axis=1)
    return np.frombuffer(bytearray().join(parts), np.uint8), spans.reshape(-1, 6)


@dataclass(slots=True)
class Batch:
    """Readings in order, with no Python object for any of them.

    `spans` has the start and length in `text` of each row's sensor, kind and group.
    `on_arrival` marks times that are the broker's, and `source` numbers each row's message.
    """

    text: Bytes
    spans: Array
    times: Ints
    values: Floats
    on_arrival: Flags
    source: Array

    @classmethod
    def of(cls, readings: Sequence[Reading]) -> Self:
        text, spans = pack_names((each.sensor, each.kind, each.group) for each in readings)
        times = np.array([NO_TIME if each.ts is None else each.ts for each in readings], np.int64)
        values = np.array([each.value for each in readings], np.float64)
        if not np.isfinite(values).all():
            raise MessageError("bad_value", "a reading's value is not a finite number")
        return cls(
            text, spans, times, values, times == NO_TIME, np.arange(len(times), dtype=np.int32)
        )

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, rows: slice | Array) -> Self:
        return replace(
            self, spans=self.spans[rows], times=self.times[rows], values=self.values[rows],
            on_arrival=self.on_arrival[rows], source=self.source[rows],
        )  # fmt: skip

    def reading(self, row: int) -> Reading:
        spans = self.spans[row].reshape(3, 2).tolist()
        sensor, kind, group = (self.text[at : at + size].tobytes().decode() for at, size in spans)
        ts = int(self.times[row])
        return Reading(sensor, None if ts == NO_TIME else ts, float(self.values[row]), kind, group)

    def number_sensors(self, known: dict[tuple[str, str, str], int]) -> Array:
        """Each row's place among the `known` (sensor, kind, group), to which new ones are added."""
        text, numbers = self.text.tobytes(), dict[tuple[bytes, ...], int]()
        which = [
            numbers.setdefault((text[a : a + b], text[c : c + d], text[e : e + f]), len(numbers))
            for a, b, c, d, e, f in self.spans.tolist()
        ]
        names = [(a.decode(), b.decode(), c.decode()) for a, b, c in numbers]
        return np.array([known.setdefault(each, len(known)) for each in names], np.int32)[which]
