"""The anomalies that were lately called "not real", which the evolver publishes for scorers."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from sapwood import envelope
from sapwood.arrays import Array, Ints
from sapwood.messages.times import SECOND
from sapwood.sensors.registry import name_hashes

FORMAT_VERSION = 1
NAME = "accepted"
KEPT = 7 * 86_400 * SECOND  # for a scorer that is away
MOST = 100_000
_KIND = "list of accepted incidents"
_TYPES = {"sensors": "<u8", "opened": "<i8", "given": "<i8", "stands": "u1"}


class Answer(NamedTuple):
    """It `stands` while the verdicts on the incident add up to "not real"."""

    sensor: str
    opened: int
    given: int
    stands: bool


class Accepted(NamedTuple):
    """A column for each field of the `Answer`s, oldest first. Sensors are hashes of names."""

    version: int = 0
    sensors: Array = np.zeros(0, "<u8")
    opened: Ints = np.zeros(0, np.int64)
    given: Ints = np.zeros(0, np.int64)
    stands: Array = np.zeros(0, np.uint8)

    @property
    def id(self) -> str:
        return NAME

    def after(self, answers: Collection[Answer], now: int) -> "Accepted":
        """The next version, or this one if the answers change nothing."""
        rows = {row[:2]: row for row in zip(*(each.tolist() for each in self[1:]), strict=True)}
        hashes, is_changed = name_hashes(each.sensor for each in answers).tolist(), False
        for sensor, (_, opened, given, stands) in zip(hashes, answers, strict=True):
            if stands != rows.get((sensor, opened), (False,))[-1] and given > now - KEPT:
                rows.pop((sensor, opened), None)
                rows[sensor, opened], is_changed = (sensor, opened, given, stands), True
        if not is_changed:
            return self
        kept = [row for row in rows.values() if row[2] > now - KEPT][-MOST:]
        columns = map(np.array, zip(*kept, strict=True), _TYPES.values())
        return Accepted(self.version + 1, *columns)

    def to_bytes(self) -> bytes:
        arrays = dict(zip(_TYPES, self[1:], strict=True))
        return envelope.pack(_KIND, FORMAT_VERSION, {"version": self.version}, arrays)

    @classmethod
    def from_bytes(cls, data: bytes) -> "Accepted":
        meta, arrays = envelope.unpack(data, _KIND, FORMAT_VERSION, _TYPES)
        with envelope.reading(_KIND):
            shapes = {each.shape for each in arrays.values()}
            envelope.require(shapes == {(len(arrays["sensors"]),)}, _KIND, "a bad shape")
            return cls(int(meta["version"]), *(arrays[name] for name in _TYPES))
