"""What is known of a table's sensors beyond their readings: the catalog, and messages' units."""

from collections.abc import Callable, Sequence

import numpy as np

from sapwood.arrays import Ints
from sapwood.messages.reading import Batch, Reading
from sapwood.sensors.arrivals import UNIT_BYTES
from sapwood.sensors.catalog import NOTHING, Catalog, Entry
from sapwood.sensors.registry import KIND_HASH, Names
from sapwood.sensors.table import SensorTable

Units = Callable[[Ints], list[str]]  # of these rows of a batch
AT_ONCE = 4096  # slots


class Descriptions:
    """A sensor's record holds the kind and type that it was given, so a page is whole by itself.

    A new sensor is given them before its first reading. After a change of the catalog, `catch_up`
    goes through the others.
    """

    def __init__(self, table: SensorTable) -> None:
        self.catalog, self._table = Catalog(), table
        self._next, self._end, self._revision = 0, 0, table.registry.revision

    def take(self, catalog: Catalog) -> None:
        if catalog is not self.catalog:
            self.catalog = catalog
            self._rescan()

    def _rescan(self) -> None:
        table = self._table
        has_any = table.sensors["declared"].any() or table.registry.entries["is_pinned"].any()
        self._next, self._end = (
            0,
            table.registry.slots if self.catalog.shapes_sensors or has_any else 0,
        )

    @property
    def is_behind(self) -> bool:
        return self._next < self._end

    def catch_up(self, most: int = AT_ONCE) -> Ints:
        """Go through so many more slots. Gives those that changed."""
        slots = np.arange(self._next, min(self._next + most, self._end))
        self._next += len(slots)
        return self._shape(slots[self._table.registry.entries["lengths"][slots, 0] > 0])

    def _shape(self, slots: Ints) -> Ints:
        table, entries = self._table, self._table.registry.entries
        names = table.registry.names_of(slots)
        said = [self.catalog.about(each.sensor, each.group) for each in names]
        types = np.array([each.declared for each in said], np.uint8)
        is_pinned = np.array([bool(each.kind) for each in said], bool)
        is_other = np.array([a.kind != b.kind for a, b in zip(said, names, strict=True)], bool)
        is_renamed = (is_pinned != entries["is_pinned"][slots]) | (is_pinned & is_other)
        is_changed = is_renamed | (types != table.sensors["declared"][slots])
        table.sensors["declared"][slots] = types
        if len(rows := np.flatnonzero(is_renamed)):
            entries["is_pinned"][slots[rows]] = entries["hashes"][slots[rows], KIND_HASH] = 0
            table.admit(Batch.of([Reading(names[at].sensor, 0, 0, said[at].kind) for at in rows]))
            table.registry.entries["is_pinned"][slots] = is_pinned
            table.arrivals["is_pinned"][slots] = is_pinned
        return slots[is_changed]

    def describe(self, slots: Ints, rows: Ints | None, units: Units | None) -> None:
        """Call it before a batch is scored. `rows` are its rows of `slots`, if not all are."""
        table = self._table
        if self.catalog.shapes_sensors and (
            table.has_dismissed or self._revision != table.registry.revision
        ):
            self._shape(np.unique(slots[table.sensors["readings"][slots] == 0]))
            self._revision = table.registry.revision
        if units and len(new := np.flatnonzero(table.arrivals["unit_size"][slots] == 0)):
            new = new[np.unique(slots[new], return_index=True)[1]]
            texts = [
                each.encode()[:UNIT_BYTES] for each in units(new if rows is None else rows[new])
            ]
            table.arrivals["unit_size"][slots[new]] = [len(each) + 1 for each in texts]
            padded = np.array(texts, f"S{UNIT_BYTES}").view(np.uint8)
            table.arrivals["unit"][slots[new]] = padded.reshape(len(new), -1)

    def of(self, slots: Ints, names: Sequence[Names]) -> list[Entry]:
        """The catalog's unit outranks a message's."""
        arrivals, found = self._table.arrivals, [NOTHING] * len(slots)
        if len(self.catalog):
            found = [self.catalog.about(each.sensor, each.group) for each in names]
        for at in np.flatnonzero(arrivals["unit_size"][slots] > 1).tolist():
            unit = arrivals["unit"][slots[at]].tobytes().rstrip(b"\0").decode(errors="ignore")
            found[at] = found[at]._replace(unit=found[at].unit or unit)
        return found

    def about(self, sensor: str) -> Entry:
        if (slots := self._table.find([sensor]))[0] < 0:
            return self.catalog.about(sensor)
        return self.of(slots, self._table.registry.names_of(slots))[0]
