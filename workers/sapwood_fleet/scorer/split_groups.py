"""Noticing the groups whose readings' keys do not keep them in one partition."""

import logging
from collections.abc import Sequence

from confluent_kafka import Message

from sapwood.messages.reading import Batch
from sapwood.messages.times import SECOND
from sapwood.messages.wording import counted
from sapwood_fleet import metrics

log = logging.getLogger(__name__)

LOOKED_AT = 16  # readings of each batch
# A group counts as split for three of the gaps at which it is seen, within these bounds.
REMEMBERED, LONGEST_REMEMBERED = 600 * SECOND, 86_400 * SECOND
MOST_GROUPS = 100_000
MOST_NAMED = 10


class SplitGroups:
    """`found` has until when each counts as split. A sensor without a group is its own."""

    def __init__(self) -> None:
        self.found: dict[str, int] = {}
        self._keys: dict[str, tuple[int, int]] = {}  # each group's latest key's hash, and when
        self._turn = 0

    def look(self, messages: Sequence[Message], batch: Batch, now: int) -> None:
        """For a topic of several partitions. Each call looks at other rows."""
        if messages[0].key() is None:
            metrics.UNKEYED.inc()
        if len(self._keys) > MOST_GROUPS:
            self._keys = {}
        self._turn, step = self._turn + 1, len(batch) // LOOKED_AT + 1
        for row in range(self._turn % step, len(batch), step):
            reading, key = batch.reading(row), messages[batch.source[row]].key()
            group = reading.key
            is_by_sensor = group != reading.sensor and key == reading.sensor.encode()
            before, seen = self._keys.get(group, (hash(key), now))
            self._keys[group] = hash(key), now
            has_room = group in self.found or len(self.found) < MOST_GROUPS
            if (key is None or is_by_sensor or before != hash(key)) and has_room:
                lasts = min(max(3 * (now - seen), REMEMBERED), LONGEST_REMEMBERED)
                self.found[group] = max(self.found.get(group, 0), now + lasts)

    def report(self, now: int) -> None:
        self.found = {group: until for group, until in self.found.items() if now < until}
        metrics.SPLIT_GROUPS.set(len(self.found))
        if self.found:
            log.warning(
                "Cannot judge %s rightly, as their readings have no key or several, and so reach "
                "several partitions: %s. Key them by group, or set rekey",
                counted(len(self.found), "group"),
                ", ".join(sorted(self.found)[:MOST_NAMED]) + ", …" * (len(self.found) > MOST_NAMED),
            )
