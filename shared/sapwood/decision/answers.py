"""The answered precedents of a whole fleet, which the evolver publishes for its scorers."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, Self

import msgspec
import numpy as np

from sapwood import envelope, records
from sapwood.arrays import Array, Flags
from sapwood.decision.policy import NOT_REAL
from sapwood.decision.signature import FAMILIES, Signature
from sapwood.features.observed import APART
from sapwood.records import I4, I8, U1, U8, layout

FORMAT_VERSION = 2
NAME = "accepted"
MOST = 100_000  # the latest
_KIND = "list of accepted incidents"
_VERSION_1 = {"sensors": "<u8", "opened": "<i8", "given": "<i8", "stands": "u1"}


class Answer(Signature):
    """What people's verdicts on one event add up to."""

    sensor: U8  # the hash of its name
    opened: I8
    given: I8
    answer: U1  # REAL or NOT_REAL
    kind: U8  # "Not real" on a recurring incident also serves this kind, or none if it is 0 ...
    cells: I4  # ... in the cells that have a bit here ...
    site: U8  # ... or in this group


ANSWER = layout(Answer)


class Lookup(NamedTuple):
    """For kernels. `own` is by sensor and then by time given, and `shared` by kind."""

    own: Array
    shared: Array


@dataclass(frozen=True, eq=False)
class Answers:
    version: int = 0
    rows: Array = field(default_factory=lambda: np.zeros(0, ANSWER))
    id = NAME

    def replaced(self, rows: Iterable[Array]) -> Self:
        """The next version, or this one if it has the same rows."""
        latest = np.array(list(rows), ANSWER)
        latest = np.sort(latest, order=["given", "sensor", "opened"])[-MOST:]
        return self if np.array_equal(latest, self.rows) else type(self)(self.version + 1, latest)

    @cached_property
    def lookup(self) -> Lookup:
        own = self.rows[np.argsort(self.rows["sensor"], kind="stable")]
        shared = self.rows[self.rows["kind"] > 0]
        return Lookup(own, shared[np.argsort(shared["kind"], kind="stable")])

    @cached_property
    def _sensors(self) -> Array:
        return np.append(np.unique(self.rows["sensor"]), np.uint64(2**64 - 1))

    def concern(self, sensors: Array) -> Flags:
        return np.asarray(self._sensors[self._sensors.searchsorted(sensors)] == sensors)

    def to_bytes(self) -> bytes:
        meta = {"version": self.version, "layout": msgspec.to_builtins(records.describe(ANSWER))}
        return envelope.pack(_KIND, FORMAT_VERSION, meta, {"rows": records.as_bytes(self.rows)})

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        is_first = envelope.version_of(data) == 1
        types = _VERSION_1 if is_first else {"rows": "u1"}
        meta, arrays = envelope.unpack(data, _KIND, FORMAT_VERSION, types)
        with envelope.reading(_KIND):
            rows = _of_version_1(arrays) if is_first else records.opened(
                arrays["rows"], meta["layout"], ANSWER, _KIND
            )  # fmt: skip
            is_sound = (rows["signal"] <= APART) & (rows["family"] < len(FAMILIES))
            envelope.require(is_sound.all(), _KIND, "a bad index")
            return cls(int(meta["version"]), rows)


def _of_version_1(arrays: dict[str, Array]) -> Array:
    """It had no signatures, so these end their own incidents and no more."""
    stands = arrays["stands"] > 0
    rows = np.zeros(np.count_nonzero(stands), ANSWER)
    rows["sensor"], rows["answer"] = arrays["sensors"][stands], NOT_REAL
    rows["opened"], rows["given"] = arrays["opened"][stands], arrays["given"][stands]
    return rows
