"""All the sensors of one engine."""

import numpy as np

from sapwood.arrays import Array, Flags, Ints, grown
from sapwood.errors import MessageError
from sapwood.messages.reading import Batch
from sapwood.messages.zones import zone_named
from sapwood.sensors import arrivals, pace
from sapwood.sensors.arrivals import ARRIVAL_LOG, DISMISSED, NEVER, Arrival, Columns, Context
from sapwood.sensors.record import DEFAULT_SHAPES, SENSOR, no_shapes
from sapwood.sensors.registry import (
    NO_LIMIT,
    NO_ROOM,
    SENSOR_HASH,
    Registry,
    hashes_of,
    name_hashes,
)
from sapwood.sensors.resolved import Resolved

Refusal = tuple[int, MessageError]  # a row of a batch, and the limit that it passed


class SensorTable:
    """Parallel arrays, indexed by the slots of a registry.

    `least_wait` is the shortest silence that counts, in microseconds.
    """

    def __init__(
        self, least_wait: int = 0, timezone: str = "UTC", shapes: int = DEFAULT_SHAPES
    ) -> None:
        self.least_wait, self.timezone, self.zone = least_wait, timezone, zone_named(timezone)
        self.has_dismissed = self.has_shifts = False  # They may be true in vain.
        self.registry = Registry()
        self.sensors, self.shapes = np.zeros(0, SENSOR), no_shapes(0, shapes)
        self.arrivals = np.zeros(0, ARRIVAL_LOG)
        self.due = np.zeros(0, np.int64)

    def __len__(self) -> int:
        return len(self.registry)

    def resolve(self, batch: Batch, most: int) -> tuple[Resolved, Array, list[Refusal]]:
        """Look the sensors up. A new one is taken in while there are fewer than `most`.

        Also gives the hashes of the names in each reading that was not refused.
        """
        hashes = hashes_of(batch.text, batch.spans)
        slots = self.registry.resolve(batch, hashes, most)
        self.make_room()
        readings, refused = Resolved.of(batch, slots), []
        if len(slots) and slots.min() < 0:
            refused = [(row, _refusal(slots[row])) for row in np.flatnonzero(slots < 0).tolist()]
            readings, hashes = readings.only(slots >= 0), hashes[slots >= 0]
        if self.zone:
            self._settle_repeated_hour(readings, self.zone.repeated_after(readings.times))
        return readings, hashes, refused

    def _settle_repeated_hour(self, readings: Resolved, later: Ints) -> None:
        """When the clocks go back, a local time is the one nearer to its sensor's next."""
        if not later.any():
            return
        slots, times, _, on_arrival = readings
        for slot in np.unique(slots[(later > 0) & ~on_arrival]).tolist():
            last, step = int(self.sensors["last_ts"][slot]), self.sensors["period"][slot] * 1e6
            for row in np.flatnonzero(slots == slot).tolist():
                if last and last + step - times[row] > later[row] / 2:
                    times[row] += later[row]
                step, last = step or (times[row] - last) * bool(last), max(last, int(times[row]))

    def admit(self, batch: Batch) -> Ints:
        """Take these readings' sensors in, whatever the limits. Gives their slots."""
        slots = self.registry.resolve(batch, hashes_of(batch.text, batch.spans), NO_LIMIT)
        self.make_room()
        return slots

    def note_on_change(self, batch: Batch) -> None:
        """The sensors of these readings report only when their values change."""
        slots = self.registry.find(hashes_of(batch.text, batch.spans)[:, SENSOR_HASH])
        self.arrivals["is_on_change"][slots[slots >= 0]] = 1

    def follow_zone(self, readings: Resolved) -> None:
        """After a change of `timezone`, move the past of each sensor whose times name no zone."""
        if not self.has_shifts:
            return
        slots, rows = np.unique(readings.slots, return_index=True)
        shifts, sensors = self.arrivals["shift"][slots], self.sensors
        off = readings.times[rows] - sensors["last_ts"][slots] - sensors["period"][slots] * 1e6
        has_moved = (np.abs(off - shifts) < np.abs(off)) & ~readings.on_arrival[rows]
        self.arrivals["shift"][slots] = 0
        slots, shifts = slots[has_moved], shifts[has_moved]
        for name in ("last_ts", "first_ts", "trusted_ts"):
            sensors[name][slots] += shifts
        self.arrivals["context"][slots, :, 0] += shifts[:, None]

    def is_unseen(self, slots: Ints, offsets: Ints) -> Flags:
        """Which of a replay's readings their sensors' records do not rest on yet."""
        return (self.arrivals["heard"][slots] == 0) | (offsets > self.arrivals["offset"][slots])

    def note_arrival(self, readings: Resolved, outcomes: Array, arrival: Arrival) -> None:
        columns = Columns(self.sensors, self.arrivals, self.due)
        arrivals.note(columns, readings, outcomes, arrival, self.least_wait)

    def note_pace(self, readings: Resolved, outcomes: Array, arrived: Ints) -> Ints:
        """After `note_arrival`, with the time at which each reading reached Kafka.

        Gives the slots of the sensors that this has shown to be live.
        """
        columns = Columns(self.sensors, self.arrivals, self.due)
        became_live = np.zeros(len(arrived), bool)
        pace.note(columns, readings, outcomes, arrived, self.least_wait, became_live)
        return readings.slots[became_live]

    def context(self, slot: int) -> Context:
        return arrivals.latest(self.arrivals, np.array([slot]))[0]

    def find(self, sensors: list[str]) -> Ints:
        """Each sensor's slot, or a negative number for one that is unknown."""
        return self.registry.find(name_hashes(sensors))

    def make_room(self) -> None:
        """Give every slot of the registry a row in each array."""
        if (before := len(self.due)) < self.registry.slots:
            for name in ("sensors", "shapes", "arrivals", "due"):
                setattr(self, name, grown(getattr(self, name), self.registry.slots))
            self.due[before:] = NEVER

    def unheard_since(self, time: int) -> Ints:
        heard = self.arrivals["heard"][: self.registry.slots]
        return np.flatnonzero((heard > 0) & (heard < time))

    def dismiss(self, slots: Ints) -> None:
        """Empty their records, but for the offset that keeps a replay from filling them again."""
        offsets = self.arrivals["offset"][slots]
        self.sensors[slots], self.arrivals[slots] = np.zeros((), SENSOR), np.zeros((), ARRIVAL_LOG)
        self.arrivals["offset"][slots], self.arrivals["heard"][slots] = offsets, DISMISSED
        self.registry.entries["is_pinned"][slots] = self.shapes[slots] = 0
        self.due[slots], self.has_dismissed = NEVER, True

    def count_dismissed(self) -> int:
        count = np.count_nonzero(self.arrivals["heard"] == DISMISSED) if self.has_dismissed else 0
        self.has_dismissed = bool(count)
        return int(count)

    def seen_once(self) -> Ints:
        """The longest unheard first."""
        logs = self.arrivals[: self.registry.slots]
        slots = np.flatnonzero((logs["count"] == 1) & (logs["heard"] > DISMISSED))
        return slots[np.argsort(logs["heard"][slots], kind="stable")]

    def forget(self, slots: Ints) -> None:
        self.sensors[slots] = np.zeros((), SENSOR)
        self.arrivals[slots] = np.zeros((), ARRIVAL_LOG)
        self.due[slots], self.shapes[slots] = NEVER, 0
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
