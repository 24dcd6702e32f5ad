"""What the breeder keeps of one neighbourhood's samples, in bounded memory."""

from dataclasses import dataclass, field
from typing import NamedTuple, Self

import msgspec
import numpy as np

from sapwood import envelope, version_1
from sapwood.arrays import Rows
from sapwood.forests.forest import as_rows
from sapwood.messages.times import SECOND

FORMAT_VERSION = 1
KEPT_ROWS = 1024
KEPT_MEMBERS = 100
FIRST_GROWTH = 16  # rows
REGROW_EVERY, REGROW_INTERVAL = 1024, 3600 * SECOND  # rows and time


class Sample(NamedTuple):
    """Near misses of one neighbourhood, and the names of some sensors that they came from."""

    neighbourhood: str
    columns: tuple[str, ...]
    rows: Rows
    members: list[str]


class StoredSample(NamedTuple):
    """With the name of its feature set, and the count of rows that it stands for, and when the
    last came."""

    sample: Sample
    features: str
    seen: int = 0
    heard: int = 0

    def to_bytes(self) -> bytes:
        neighbourhood, columns, rows, members = self.sample
        meta = msgspec.to_builtins(
            _Header(neighbourhood, members, self.features, self.seen, columns, self.heard)
        )
        return envelope.pack("sample", FORMAT_VERSION, meta, {"rows": rows}, squeeze=False)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        meta, arrays = envelope.unpack(data, "sample", FORMAT_VERSION, {"rows": "<f4"})
        with envelope.reading("sample"):
            header = msgspec.convert(meta, _Header)
            columns = header.columns or version_1.FEATURES[header.features]
            rows = as_rows(arrays["rows"], len(columns))
            sample = Sample(header.neighbourhood, columns, rows, header.members)
            return cls(sample, header.features, header.seen, header.heard)


class _Header(msgspec.Struct):
    neighbourhood: str
    members: list[str]
    features: str
    seen: int
    columns: tuple[str, ...] = ()
    heard: int = 0


@dataclass(slots=True)
class Reservoir:
    """The latest sample rows. `grown_at` and `grown_when` are the last growth's count and time."""

    rows: Rows
    members: dict[str, None] = field(default_factory=dict)
    seen: int = 0
    grown_at: int = 0
    grown_when: int = 0
    heard: int = 0  # when a step last found new rows

    def add(self, rows: Rows, members: list[str]) -> None:
        self.rows, self.seen = (
            np.concatenate([self.rows, rows])[-KEPT_ROWS:].copy(),
            self.seen + len(rows),
        )
        self.members = dict.fromkeys([*self.members, *members][-KEPT_MEMBERS:])

    def regrows(self, now: int) -> bool:
        """Note new rows, and whether a forest is due: each time that they are four times as many,
        and once it is full after a new fill, but at most hourly."""
        self.heard, is_full = now, self.grown_at >= KEPT_ROWS
        due_at = self.grown_at + REGROW_EVERY if is_full else max(FIRST_GROWTH, 4 * self.grown_at)
        if self.seen < due_at or (is_full and now - self.grown_when < REGROW_INTERVAL):
            return False
        self.grown_at, self.grown_when = self.seen, now
        return True
