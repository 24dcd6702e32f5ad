"""All the sensors of one engine, and their snapshots."""

from typing import Any

import numpy as np

from sapwood import envelope
from sapwood.arrays import Array, Ints, grown
from sapwood.features.profile import CELLS
from sapwood.messages.fields import MAX_NAME_BYTES
from sapwood.messages.reading import Batch, Reading
from sapwood.messages.times import EARLIEST, LATEST
from sapwood.sensors.arrivals import ARRIVAL, NEVER
from sapwood.sensors.record import SENSOR
from sapwood.sensors.registry import Registry

FORMAT_VERSION = 1
PAGE = 256  # slots in a snapshot; about 650 KB
MAX_PAGES = 1 << 16
_TYPES: dict[str, Any] = {"names": "u1", "lengths": "<i2", "sensors": SENSOR, "traces": ARRIVAL}


class SensorTable:
    """Parallel arrays, indexed by the slots of a registry."""

    def __init__(self, features: str) -> None:
        self.features = features
        self.registry = Registry()
        self.sensors = np.zeros(0, SENSOR)
        self.arrivals = np.zeros(0, ARRIVAL)
        self.due = np.zeros(0, np.int64)
        self.watched = np.zeros(0, bool)  # has an incident that its next reading matters to

    def __len__(self) -> int:
        return len(self.registry)

    @property
    def pages(self) -> int:
        return -(-self.registry.slots // PAGE)

    def resolve(self, batch: Batch, most: int) -> Ints:
        slots = self.registry.resolve(batch, most)
        self._make_room()
        return slots

    def find(self, sensors: list[str]) -> Ints:
        """Each sensor's slot, or a negative number for one that is unknown."""
        return self.registry.resolve(Batch.of([Reading(name, 0, 0.0) for name in sensors]), 0)

    def _make_room(self) -> None:
        if (before := len(self.due)) < self.registry.slots:
            for name in ("sensors", "traces", "due", "watched"):
                setattr(self, name, grown(getattr(self, name), self.registry.slots))
            self.due[before:] = NEVER

    def forget(self, slots: Ints) -> None:
        self.sensors[slots] = np.zeros((), SENSOR)
        self.arrivals[slots] = np.zeros((), ARRIVAL)
        self.due[slots], self.watched[slots] = NEVER, False
        self.registry.remove(slots)
        self.registry.reindex()

    def snapshot(self, page: int) -> bytes:
        first, end = page * PAGE, min((page + 1) * PAGE, self.registry.slots)
        names, lengths = self.registry.export(first, end)
        arrays = {
            "names": names,
            "lengths": lengths,
            "sensors": self.sensors[first:end],
            "traces": self.arrivals[first:end],
        }
        return envelope.pack(
            "snapshot",
            FORMAT_VERSION,
            {"page": page, "features": self.features},
            arrays,
            squeeze=False,
        )

    def load(self, data: bytes) -> tuple[int, bool]:
        """Take a snapshot in, or raise FormatError. Call `registry.reindex` after the last one.

        Gives its page, and False if it was made with other features: its sensors then start afresh.
        """
        meta, arrays = envelope.unpack(data, "snapshot", FORMAT_VERSION, _TYPES)
        with envelope.reading("snapshot"):
            _validate(int(meta["page"]), **arrays)
            first, same = int(meta["page"]) * PAGE, meta["features"] == self.features
        self.registry.place(first, arrays["names"], arrays["lengths"])
        self._make_room()
        own, arrivals = slice(first, first + len(arrays["traces"])), arrays["traces"]
        self.arrivals[own] = arrivals
        self.sensors[own].view(np.uint8)[:] = arrays["sensors"].view(np.uint8) if same else 0
        self.due[own] = np.where(arrivals["wait"] > 0, arrivals["heard"] + arrivals["wait"], NEVER)
        return first // PAGE, bool(same)


def _validate(page: int, names: Array, lengths: Array, sensors: Array, arrivals: Array) -> None:
    def require(holds: object, problem: str) -> None:
        envelope.require(holds, "snapshot", problem)

    def within(values: Array, low: float, high: float) -> bool:
        return bool(((low <= values) & (values <= high)).all())

    count = len(sensors)
    require(0 <= page < MAX_PAGES and count <= PAGE, "a bad page")
    require(
        sensors.shape == arrivals.shape == (count,) and lengths.shape == (count, 3), "uneven arrays"
    )
    require(within(lengths, 0, MAX_NAME_BYTES) and names.shape == (lengths.sum(),), "bad names")
    require(
        within(sensors["cell"], 0, CELLS - 1) and within(sensors["is_meter"], 0, 1), "a bad profile"
    )
    counts = (
        sensors["readings"],
        sensors["warm"],
        sensors["age"],
        arrivals["count"],
        arrivals["wait"],
        arrivals["heard"],
    )
    require(all(within(each, 0, 2**61) for each in counts), "a bad count")
    require(within(sensors["last_ts"], EARLIEST, 2 * LATEST), "a bad time")
    require(np.isfinite(arrivals["context"]).all(), "a bad reading")
