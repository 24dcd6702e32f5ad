"""What the breeder keeps of one neighbourhood's samples, in bounded memory."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from sapwood import envelope
from sapwood.arrays import Rows
from sapwood.engine import Sample
from sapwood.forests.forest import as_rows

FORMAT_VERSION = 1
KEPT_ROWS = 2048
KEPT_MEMBERS = 100
FIRST_GROWTH = 512  # rows
REGROW_EVERY = 2048  # rows


def sample_to_bytes(sample: Sample, features: str, seen: int = 0) -> bytes:
    meta = {
        "neighbourhood": sample.neighbourhood,
        "members": sample.members,
        "features": features,
        "seen": seen,
    }
    return envelope.pack("sample", FORMAT_VERSION, meta, {"rows": sample.rows}, squeeze=False)


def sample_from_bytes(data: bytes) -> tuple[Sample, str, int]:
    """The sample, its feature set, and the count of rows that it stands for."""
    meta, arrays = envelope.unpack(data, "sample", FORMAT_VERSION, {"rows": "<f4"})
    with envelope.reading("sample"):
        sample = Sample(
            str(meta["neighbourhood"]), as_rows(arrays["rows"]), list(map(str, meta["members"]))
        )
        return sample, str(meta["features"]), int(meta["seen"])


@dataclass(slots=True)
class Reservoir:
    """The latest sample rows. `grown_at` and `grown_when` are the last growth's count and time."""

    rows: Rows
    members: dict[str, None] = field(default_factory=dict)
    seen: int = 0
    grown_at: int = 0
    grown_when: int = 0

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
        """Due when the rows have doubled. Once full: on a new fill, at most every `interval`."""
        if self.grown_at < KEPT_ROWS:
            return self.seen >= max(FIRST_GROWTH, 2 * self.grown_at)
        return self.seen - self.grown_at >= REGROW_EVERY and now - self.grown_when >= interval
