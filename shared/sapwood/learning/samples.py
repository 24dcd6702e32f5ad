"""What the breeder keeps of one neighbourhood's samples, in bounded memory."""

from dataclasses import dataclass, field
from typing import NamedTuple, Self

import msgspec
import numpy as np

from sapwood import envelope, version_1
from sapwood.arrays import Rows
from sapwood.forests.forest import as_rows

FORMAT_VERSION = 1
KEPT_ROWS = 1024
KEPT_MEMBERS = 100
FIRST_GROWTH = 16  # rows
REGROW_EVERY = 1024  # rows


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

    @classmethod
    def empty(cls, columns: int) -> Self:
        return cls(np.zeros((0, columns), np.float32))

    def add(self, sample: Sample) -> None:
        self.rows = np.concatenate([self.rows, sample.rows[-KEPT_ROWS:]])[-KEPT_ROWS:]
        self.seen += len(sample.rows)
        self.members = dict.fromkeys([*self.members, *sample.members][-KEPT_MEMBERS:])

    @property
    def unseen(self) -> Rows:
        return self.rows[max(0, len(self.rows) - (self.seen - self.grown_at)) :]

    def is_due(self, now: int, interval: int) -> bool:
        """Due when the rows are four times as many. Once full: on a new fill, at most every
        `interval`."""
        if self.grown_at < KEPT_ROWS:
            return self.seen >= max(FIRST_GROWTH, 4 * self.grown_at)
        return self.seen - self.grown_at >= REGROW_EVERY and now - self.grown_when >= interval
