"""What is kept of each sensor beside its features: its latest readings, and when they came."""

from typing import Annotated, NamedTuple

import numpy as np

from sapwood.arrays import Array, Floats, Ints
from sapwood.jit import kernel, prefetch
from sapwood.messages.times import SECOND
from sapwood.records import I8, layout
from sapwood.sensors import clock
from sapwood.sensors.resolved import Resolved

CONTEXT = 16  # readings
NEVER = np.iinfo(np.int64).max
LIVE_WITHIN = 300 * SECOND
Context = list[tuple[int, float]]


class ArrivalLog:
    offset: I8  # the sensor's readings up to this offset are in its state
    heard: I8  # by the wall clock
    wait: I8  # the silence allowed after that, or 0 if the sensor was not seen live
    count: I8
    context: Annotated[Floats, "<f8", CONTEXT, 2]  # a ring of times and values


ARRIVAL_LOG = layout(ArrivalLog)


class Arrival(NamedTuple):
    """When and where a batch was read. Readings timed from `live_from` to `now` are live."""

    now: int = 0
    live_from: int = NEVER
    offset: int = 0


class Columns(NamedTuple):
    """A table's arrays, by slot. `due` is the wall time at which each sensor falls silent."""

    sensors: Array
    arrivals: Array
    due: Ints


@kernel
def note(
    table: Columns, readings: Resolved, outcomes: Array, arrival: Arrival, least_wait: int
) -> None:
    slots, times, values, _ = readings
    now, live_from, offset = arrival
    for row in range(len(slots)):
        if row + 4 < len(slots):
            prefetch(table.arrivals, slots[row + 4], 0)
        log: ArrivalLog = table.arrivals[slots[row]]
        log.offset, log.heard = offset, now
        if outcomes[row] in (clock.ACCEPTED, clock.ABSURD):
            at = log.count % CONTEXT
            log.context[at, 0], log.context[at, 1] = times[row], values[row]
            log.count += 1
            wait = clock.allowed_wait(table.sensors[slots[row]]) * SECOND
            live = wait < 1e18 and live_from <= times[row] + LIVE_WITHIN <= now + 2 * LIVE_WITHIN
            log.wait = max(int(wait), least_wait) if live else 0
        table.due[slots[row]] = now + log.wait if log.wait else NEVER


def context_of(log: Array) -> Context:
    """A sensor's latest readings, oldest first."""
    count, ring = int(log["count"]), log["context"].tolist()
    return [
        (int(ring[at % CONTEXT][0]), ring[at % CONTEXT][1])
        for at in range(max(0, count - CONTEXT), count)
    ]
