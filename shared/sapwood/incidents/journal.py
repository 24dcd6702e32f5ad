"""The stored form of incidents and episodes: a journal of what changed, cleaned from its old end.

A record for each incident would cost more than scoring does in a storm, and a record for each
page would be rewritten whole for one change. An entry holds just the rows that changed.
"""

from collections.abc import Iterable
from typing import NamedTuple

import msgspec
import numpy as np

from sapwood import envelope, records
from sapwood.arrays import Array
from sapwood.decision.policy import STEPS
from sapwood.decision.signature import FAMILIES
from sapwood.features.observed import APART
from sapwood.incidents.episodes import Episode
from sapwood.incidents.records import (
    ANOMALY,
    LAYOUTS,
    MOST_FEATURES,
    NONE,
    PRECEDENTS,
    SORTS,
    STATUSES,
)
from sapwood.incidents.table import IncidentTable

FORMAT_VERSION = 3
KEYS = 4096  # Entries take their turn at these, so that tombstones do not pile up.
MOST_ENTRIES = 512
ROWS_IN_ENTRY = 4000  # of each sort, and episodes; at most about 6 MB
SLACK = 1000  # outdated rows that are always let be
KIND = "journal of incidents"


class Header(msgspec.Struct):
    number: int
    layouts: dict[str, list[records.Field]]
    episodes: dict[str, Episode | None]


class Entry(NamedTuple):
    number: int
    rows: list[Array]  # by sort
    episodes: dict[str, Episode | None]

    def size(self) -> int:
        return sum(map(len, self.rows)) + len(self.episodes)

    def to_bytes(self) -> bytes:
        present = {sort: rows for sort, rows in zip(SORTS, self.rows, strict=True) if len(rows)}
        layouts = {sort: records.describe(rows.dtype) for sort, rows in present.items()}
        header = msgspec.to_builtins(Header(self.number, layouts, self.episodes))
        arrays = dict(zip(SORTS, map(records.as_bytes, self.rows), strict=True))
        return envelope.pack(KIND, FORMAT_VERSION, header, arrays, squeeze=False)

    @classmethod
    def from_bytes(cls, data: bytes) -> "Entry":
        """For today's version. `sapwood.upgrading` opens any."""
        meta, arrays = envelope.unpack(data, KIND, FORMAT_VERSION, dict.fromkeys(SORTS, "u1"))
        with envelope.reading(KIND):
            header = msgspec.convert(meta, Header)
            rows = [
                records.opened(arrays[sort], meta["layouts"][sort], layout, KIND)
                if sort in header.layouts
                else np.zeros(0, layout)
                for sort, layout in zip(SORTS, LAYOUTS, strict=True)
            ]
            return cls(header.number, rows, header.episodes).checked()

    def checked(self) -> "Entry":
        """Kernels check no index."""
        anomalies, signed = self.rows[ANOMALY], [self.rows[at] for at in (ANOMALY, *PRECEDENTS)]
        bounds = [
            *((each["status"], len(STATUSES) - 1) for each in self.rows),
            *((each["signal"], APART) for each in signed),
            *((each["family"], len(FAMILIES) - 1) for each in signed),
            (anomalies["width"], MOST_FEATURES), (anomalies["symptom_signal"], APART),
            (anomalies["excused_by"], len(STEPS) - 1),
        ]  # fmt: skip
        is_sound = all((values <= most).all() for values, most in bounds)
        envelope.require(is_sound and 0 < self.number < 2**61, KIND, "a bad incident")
        return self


class Journal:
    def __init__(self, incidents: IncidentTable) -> None:
        self._incidents = incidents
        self._sizes: dict[int, int] = {}  # of the stored entries, oldest first
        self._next, self._rewrite = 1, False

    def __len__(self) -> int:
        return len(self._sizes)

    def rewrite(self) -> None:
        """Replace every stored entry at the next `take`."""
        self._rewrite = True

    @property
    def has_news(self) -> bool:
        incidents = self._incidents
        return (
            self._rewrite
            or bool(incidents.episodes.changed)
            or any(each.changed.any() for each in incidents.pools)
        )

    def take(self) -> dict[int, bytes | None]:
        """What to store under each key, in one transaction, so that all changes are saved."""
        incidents, stored = (
            self._incidents,
            dict.fromkeys(number % KEYS for number in self._clean()),
        )
        # A forgotten sensor that came back has two rows, and the empty one must come first.
        changed = [np.flatnonzero(pool.changed) for pool in incidents.pools]
        changed = [
            own[np.argsort(pool.rows["status"][own] != NONE, kind="stable")]
            for pool, own in zip(incidents.pools, changed, strict=True)
        ]
        keys, latest = sorted(incidents.episodes.changed), incidents.episodes.latest
        for start in range(0, max(len(keys), *map(len, changed)), ROWS_IN_ENTRY):
            part, rows = slice(start, start + ROWS_IN_ENTRY), []
            for pool, own in zip(incidents.pools, changed, strict=True):
                pool.saved_in[own[part]] = self._next
                rows.append(
                    records.as_bytes(pool.rows)[own[part]].view(pool.rows.dtype).reshape(-1)
                )
            entry = Entry(self._next, rows, {key: latest.get(key) for key in keys[part]})
            for episode in filter(None, entry.episodes.values()):
                episode.saved_in = self._next
            stored[self._next % KEYS], self._sizes[self._next] = entry.to_bytes(), entry.size()
            self._next += 1
        incidents.episodes.changed.clear()
        for sort, (pool, own) in enumerate(zip(incidents.pools, changed, strict=True)):
            pool.changed[own] = False
            if len(gone := own[pool.rows["status"][own] == NONE]):
                incidents.release(sort, gone)
        return stored

    def _clean(self) -> list[int]:
        """Drop the oldest entries while there are too many, and mark what only they held."""
        incidents, dropped, freed = self._incidents, list[int](), 0
        live = sum(map(len, incidents.pools)) + len(incidents.episodes.latest)
        excess = sum(self._sizes.values()) - 2 * live - SLACK
        is_long = len(self._sizes) > MOST_ENTRIES
        for number, size in self._sizes.items():
            is_due = freed < excess or (is_long and len(dropped) < MOST_ENTRIES // 4)
            if not (self._rewrite or (is_due and freed < 8 * ROWS_IN_ENTRY)):
                break
            dropped.append(number)
            freed += size
        self._rewrite = False
        if dropped:
            for pool in incidents.pools:
                pool.changed |= (pool.saved_in > 0) & (pool.saved_in <= dropped[-1])
            episodes = incidents.episodes
            episodes.changed.update(
                key for key, each in episodes.latest.items() if each.saved_in <= dropped[-1]
            )
        for number in dropped:
            del self._sizes[number]
        return dropped

    def load(self, entries: Iterable[Entry]) -> int:
        """Take up the stored entries. Gives how many incidents have no sensor any more."""
        incidents, orphans = self._incidents, 0
        newest_first = sorted(entries, key=lambda each: -each.number)
        for entry in reversed(newest_first):
            self._sizes[entry.number], self._next = entry.size(), entry.number + 1
            for key, episode in entry.episodes.items():
                incidents.episodes.latest.pop(key, None)
                incidents.episodes.latest |= {key: episode} if episode else {}
        for sort, pool in enumerate(incidents.pools if newest_first else ()):
            parts = [each.rows[sort][::-1] for each in newest_first]
            rows = np.concatenate(parts)
            numbers = np.repeat([each.number for each in newest_first], list(map(len, parts)))
            latest = np.unique(rows["sensor"], return_index=True)[1]
            latest = latest[rows["status"][latest] != NONE]
            slots = incidents.sensors.registry.find(rows["sensor"][latest])
            orphans += int((slots < 0).sum())
            places = incidents.claim(sort, slots[slots >= 0])
            pool.rows[places], pool.saved_in[places] = (
                rows[latest[slots >= 0]],
                numbers[latest[slots >= 0]],
            )
        self._rewrite |= orphans > 0
        return orphans
