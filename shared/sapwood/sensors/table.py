"""All the sensors of one engine."""

import numpy as np

from sapwood.arrays import Array, Ints, grown
from sapwood.errors import MessageError
from sapwood.messages.reading import Batch, Reading
from sapwood.sensors import arrivals
from sapwood.sensors.arrivals import ARRIVAL_LOG, NEVER, Arrival, Columns, Context
from sapwood.sensors.record import SENSOR
from sapwood.sensors.registry import NO_ROOM, Registry
from sapwood.sensors.resolved import Resolved

Refusal = tuple[int, MessageError]  # a row of a batch, and the limit that it passed


class SensorTable:
    """Parallel arrays, indexed by the slots of a registry.

    `least_wait` is the shortest silence that counts, in microseconds.
    """

    def __init__(self, least_wait: int = 0) -> None:
        self.least_wait = least_wait
        self.registry = Registry()
        self.sensors = np.zeros(0, SENSOR)
        self.arrivals = np.zeros(0, ARRIVAL_LOG)
        self.due = np.zeros(0, np.int64)
        self.watched = np.zeros(0, bool)  # has an incident that its next reading matters to

    def __len__(self) -> int:
        return len(self.registry)

    def resolve(self, batch: Batch, most: int) -> tuple[Resolved, list[Refusal]]:
        """Look the sensors up. A new one is taken in while there are fewer than `most`."""
        slots = self.registry.resolve(batch, most)
        self.make_room()
        if not len(slots) or slots.min() >= 0:
            return Resolved.of(batch, slots), []
        refused = [(row, _refusal(slots[row])) for row in np.flatnonzero(slots < 0).tolist()]
        return Resolved.of(batch[slots >= 0], slots[slots >= 0]), refused

    def resolve_unseen(self, batch: Batch, offsets: Ints, most: int) -> Resolved:
        """Those of a replay's readings that their sensors' records do not rest on yet."""
        slots = self.registry.resolve(batch, most)
        self.make_room()
        rows = np.flatnonzero(slots >= 0)
        heard, seen_to = (self.arrivals[name][slots[rows]] for name in ("heard", "offset"))
        rows = rows[(heard == 0) | (offsets[rows] > seen_to)]
        return Resolved.of(batch[rows], slots[rows])

    def note_arrival(self, readings: Resolved, outcomes: Array, arrival: Arrival) -> None:
        columns = Columns(self.sensors, self.arrivals, self.due)
        arrivals.note(columns, readings, outcomes, arrival, self.least_wait)

    def context(self, slot: int) -> Context:
        return arrivals.context_of(self.arrivals[slot])

    def find(self, sensors: list[str]) -> Ints:
        """Each sensor's slot, or a negative number for one that is unknown."""
        return self.registry.resolve(Batch.of([Reading(name, 0, 0.0) for name in sensors]), 0)

    def make_room(self) -> None:
        """Give every slot of the registry a row in each array."""
        if (before := len(self.due)) < self.registry.slots:
            for name in ("sensors", "arrivals", "due", "watched"):
                setattr(self, name, grown(getattr(self, name), self.registry.slots))
            self.due[before:] = NEVER

    def unheard_since(self, time: int) -> Ints:
        heard = self.arrivals["heard"][: self.registry.slots]
        return np.flatnonzero((heard > 0) & (heard < time))

    def forget(self, slots: Ints) -> None:
        self.sensors[slots] = np.zeros((), SENSOR)
        self.arrivals[slots] = np.zeros((), ARRIVAL_LOG)
        self.due[slots], self.watched[slots] = NEVER, False
        self.registry.remove(slots)
        self.registry.reindex()


def _refusal(code: int) -> MessageError:
    if code == NO_ROOM:
        return MessageError(
            "too_many_sensors", "this scorer is full; add scorers, or raise max_sensors"
        )
    return MessageError(
        "too_many_kinds", "this partition already has 4,096 kinds; is the kind really an id?"
    )
