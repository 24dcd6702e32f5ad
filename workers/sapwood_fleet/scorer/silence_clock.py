"""Up to which moment a partition has been read in full. Only then is a quiet sensor silent."""

from collections import deque

import numpy as np

from sapwood.arrays import Array, Ints
from sapwood.messages.times import SECOND

LONGEST_PAUSE = 5 * SECOND  # from one answer to the next, or Kafka or the scorer was away
MOST_WAITING = 1200  # answers; an open transaction upstream can hide 15 minutes of readings
MOST_SPELLS = 2000


class SilenceClock:
    """`ends` holds end offsets that have not been reached yet, and when each was asked for."""

    def __init__(self, now: int) -> None:
        self.ends: deque[tuple[int, int]] = deque(maxlen=MOST_WAITING)
        self.reached = self.listening_since = 0
        self._started = now
        self._spells: deque[tuple[int, int]] = deque(maxlen=MOST_SPELLS)  # of earlier listening

    def advance(self, position: int) -> bool:
        """Whether `reached` has moved."""
        before = self.reached
        while self.ends and self.ends[0][0] <= position:
            asked = self.ends.popleft()[1]
            if asked - self.reached > LONGEST_PAUSE:
                self._pause(self.reached, asked)
            self.reached = max(self.reached, asked)
        return self.reached > before

    def note_commit(self, began: int, now: int) -> None:
        """While Kafka waits for a lost replica, it still says where a partition ends, but holds
        new readings back. It holds commits back too."""
        if now - began > LONGEST_PAUSE:
            self._pause(min(began, self.reached), now)

    def _pause(self, began: int, ended: int) -> None:
        if 0 < self.listening_since < began:
            self._spells.append((self.listening_since, began))
        self.listening_since = max(self.listening_since, ended)

    def listened(self, since: Ints) -> Array:
        """For how long in all, from each of these moments until `reached`."""
        if not len(since):
            return since
        latest = self.listening_since, max(self.reached, self.listening_since)
        edges = np.ravel([*self._spells, latest])
        # Every other stretch between two edges is a pause.
        so_far = np.cumsum([0, *np.diff(edges) * (np.arange(1, len(edges)) % 2)])
        return np.asarray(so_far[-1] - np.interp(since, edges, so_far))

    def delay(self, now: int) -> int:
        return now - max(self.reached, self._started)
