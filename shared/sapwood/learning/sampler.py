"""Setting near misses aside for the evolver."""

from collections import defaultdict

import numpy as np

from sapwood import rng
from sapwood.arrays import Array, Ints, Rows
from sapwood.decision.decider import Decider
from sapwood.features.feature_sets import FEATURE_SETS
from sapwood.features.observed import Observed
from sapwood.jit import kernel
from sapwood.learning.samples import Sample
from sapwood.sensors.record import CELLS

MOST_WAITING = 1024  # rows; a fast engine has no need to send more
MEMBERS_NAMED = 8  # in each sample
SAMPLE_ALL_UNTIL = 512
WIDEST_STRIDE = 64


@kernel
def _choose(entries: Array, slots: Ints, details: Array, seen: Array, chosen: Ints) -> int:
    """Pick a neighbourhood's first rows, and then ever fewer. Gives how many."""
    count = 0
    for row in range(len(slots)):
        if details[row].mature and details[row].is_near:
            at = (entries[slots[row]].kind * CELLS + details[row].cell) % len(seen)
            seen[at] += 1
            stride = min(seen[at] // SAMPLE_ALL_UNTIL + 1, WIDEST_STRIDE)
            # Mixed, because a plain stride would fall in step with the sensors' turns.
            draw = rng.mix(np.uint64(seen[at])) >> np.uint64(40)
            if draw * np.uint64(stride) < np.uint64(1 << 24):
                chosen[count] = row
                count += 1
    return count


class Sampler:
    """`waiting` counts the rows that `take` would give."""

    def __init__(self, decider: Decider) -> None:
        self.waiting = 0
        self._decider = decider
        self._seen = np.zeros(CELLS * 1024, np.int64)
        self._parts: dict[str, list[tuple[Ints, Rows]]] = defaultdict(list)

    def offer(self, observed: Observed) -> None:
        if self.waiting >= MOST_WAITING:
            return
        slots, entries = observed.readings.slots, self._decider.registry.entries
        chosen = np.empty(len(slots), np.int64)
        chosen = chosen[: _choose(entries, slots, observed.details, self._seen, chosen)]
        self.waiting += len(chosen)
        for neighbourhood, rows in self._decider.by_neighbourhood(observed, chosen):
            self._parts[neighbourhood.id].append((slots[rows], observed.features[rows]))

    def take(self) -> list[Sample]:
        """The rows set aside since the last call."""
        samples, columns = [], FEATURE_SETS[self._decider.config.features].features
        for name, parts in self._parts.items():
            slots, rows = map(np.concatenate, zip(*parts, strict=True))
            latest = set(slots[-MEMBERS_NAMED:].tolist())
            members = [self._decider.registry.names(slot).sensor for slot in latest]
            samples.append(Sample(name, columns, rows, list(filter(None, members))))
        self._parts.clear()
        self.waiting = 0
        return samples
