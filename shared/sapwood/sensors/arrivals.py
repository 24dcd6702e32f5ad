"""What an engine keeps of each sensor beside its features: context, position, and wall times."""

from typing import NamedTuple

import numpy as np

from sapwood import rng
from sapwood.arrays import Array, Floats, Ints
from sapwood.features.profile import CELLS
from sapwood.jit import kernel, prefetch
from sapwood.messages.times import SECOND
from sapwood.sensors import clock

CONTEXT = 16  # readings
NEVER = np.iinfo(np.int64).max
LIVE_WITHIN = 300 * SECOND
ARRIVAL = np.dtype(
    [
        ("offset", "i8"),  # the sensor's readings up to this offset are in its state
        ("heard", "i8"),  # by the wall clock
        ("wait", "i8"),  # the silence allowed after that, or 0 if the sensor was not seen live
        ("count", "i8"),
        ("context", "f8", (CONTEXT, 2)),  # a ring of times and values
    ]
)
SAMPLE_ALL_UNTIL = 1024
WIDEST_STRIDE = 512


class Arrival(NamedTuple):
    """When and where a batch was read. Readings timed from `live_from` to `now` are live."""

    now: int = 0
    live_from: int = NEVER
    offset: int = 0


@kernel
def record(
    arrivals: Array,
    due: Ints,
    sensors: Array,
    slots: Ints,
    times: Ints,
    values: Floats,
    outcomes: Array,
    now: int,
    live_from: int,
    offset: int,
    least_wait: int,
) -> None:
    """Note a batch in its sensors' arrivals. `due` is the wall time at which each falls silent."""
    for row in range(len(slots)):
        if row + 4 < len(slots):
            prefetch(arrivals, slots[row + 4], 0)
        slot = slots[row]
        latest, sensor = arrivals[slot], sensors[slot]
        latest.offset, latest.heard = offset, now
        if outcomes[row] in (clock.ACCEPTED, clock.ABSURD):
            at = latest.count % CONTEXT
            latest.context[at, 0], latest.context[at, 1] = times[row], values[row]
            latest.count += 1
            wait = clock.allowed_wait(sensor) * SECOND
            live = wait < 1e18 and live_from <= times[row] + LIVE_WITHIN <= now + 2 * LIVE_WITHIN
            latest.wait = max(int(wait), least_wait) if live else 0
        due[slot] = now + latest.wait if latest.wait else NEVER


@kernel
def choose_samples(entries: Array, slots: Ints, details: Array, seen: Array, chosen: Ints) -> int:
    """Pick rows for the evolver: a neighbourhood's first, then ever fewer. Gives how many."""
    count = 0
    for row in range(len(slots)):
        if details[row].mature:
            at = (entries[slots[row]].kind * CELLS + details[row].cell) % len(seen)
            seen[at] += 1
            stride = min(seen[at] // SAMPLE_ALL_UNTIL + 1, WIDEST_STRIDE)
            # Mixed, because a plain stride would fall in step with the sensors' turns.
            if (rng.mix(np.uint64(seen[at])) >> np.uint64(40)) * np.uint64(stride) < np.uint64(
                1 << 24
            ):
                chosen[count] = row
                count += 1
    return count


def context_of(latest: Array) -> list[tuple[int, float]]:
    """A sensor's latest readings, oldest first."""
    count, ring = int(latest["count"]), latest["context"].tolist()
    return [
        (int(ring[at % CONTEXT][0]), ring[at % CONTEXT][1])
        for at in range(max(0, count - CONTEXT), count)
    ]
