"""What is kept of each sensor beside its features: its latest readings, and when they came."""

from typing import Annotated, NamedTuple

import numpy as np

from sapwood.arrays import Array, Flags, Floats, Ints
from sapwood.jit import kernel, prefetch, step
from sapwood.messages.times import SECOND
from sapwood.records import F4, F8, I8, U1, layout
from sapwood.sensors import clock, period
from sapwood.sensors.resolved import Resolved

CONTEXT = 16  # readings
UNIT_BYTES = 24
NEVER = np.iinfo(np.int64).max
DISMISSED = 1  # as the time at which a sensor was last heard
LIVE_WITHIN = 300 * SECOND
GAP_FADES_IN = 30 * 86_400.0  # seconds, to about a third
Context = list[tuple[int, float]]


class ArrivalLog:
    offset: I8  # the sensor's readings up to this offset are in its state
    heard: I8  # by the wall clock
    last_valid: I8  # likewise, but not counting resends and wrong times
    wait: I8  # the silence allowed after that, or 0 if the sensor was not seen live
    count: I8
    shift: I8  # by which a change of `timezone` may move its next reading
    is_on_change: U1  # Its format says that it reports only when its value changes.
    is_pinned: U1  # Its kind is the catalog's, whatever its readings say.
    unit_size: U1  # 1 + the length of `unit`, or 0 until a message has been looked at
    usual_wait: F4  # seconds of silence that its gaps so far allow, whether it is live or not
    longest_gap: F8  # seconds, fading; unlike the sensor's own, it takes in any outage in full
    gaps_since: I8  # the time of the first reading that `longest_gap` rests on
    # What `pace` keeps.
    arrived: I8  # when its latest reading reached Kafka
    lag: I8  # that, less the reading's time
    window_start: I8  # `arrived` and ...
    window_lag: I8  # ... `lag`, as they were when the window began
    delay: I8  # the most by which the lag has risen at once in this window ...
    last_delay: I8  # ... and in the one before
    delivery_wait: I8  # the silence that those allow
    was_steady: U1
    context: Annotated[Floats, "<f8", CONTEXT, 2]  # a ring of times and values
    unit: Annotated[Array, "u1", UNIT_BYTES]


ARRIVAL_LOG = layout(ArrivalLog)


class Arrival(NamedTuple):
    """When and where a batch was read. Readings timed from `live_from` to `now` are live.

    Others are live once `pace` finds them so.
    """

    now: int = 0
    live_from: int = NEVER
    offset: int = 0


class Columns(NamedTuple):
    """A table's arrays, by slot. `due` is the wall time at which each sensor falls silent."""

    sensors: Array
    arrivals: Array
    due: Ints


@step
def _note_gap(log: ArrivalLog, ts: int) -> None:
    gap = (ts - log.context[(log.count - 1) % CONTEXT, 0]) / SECOND
    if not log.gaps_since or not 0 <= gap <= clock.LEAP_SECONDS:
        log.gaps_since = ts
    else:
        log.longest_gap = max(log.longest_gap / (1 + gap / GAP_FADES_IN), gap)


@kernel
def note_gaps(logs: Array, times: Ints) -> None:
    """Bring the longest gap of a copy of one sensor's log up to these scored readings."""
    for ts in times:
        _note_gap(logs[0], ts)
        logs[0].context[logs[0].count % CONTEXT, 0] = ts
        logs[0].count += 1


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
        log.last_valid = log.last_valid or log.heard  # Version 1 had no such field.
        log.offset, log.heard = offset, now
        log.usual_wait = period.allowed_wait(table.sensors[slots[row]])
        if outcomes[row] in (clock.ACCEPTED, clock.ABSURD):
            _note_gap(log, times[row])
            at = log.count % CONTEXT
            log.context[at, 0], log.context[at, 1] = times[row], values[row]
            log.count += 1
            wait = period.allowed_wait(table.sensors[slots[row]]) * SECOND
            is_live = live_from <= times[row] + LIVE_WITHIN <= now + 2 * LIVE_WITHIN
            is_watched = wait < 1e18 and (is_live or log.wait)
            log.wait = max(int(wait), least_wait, log.delivery_wait) if is_watched else 0
        elif outcomes[row] not in (clock.BACKLOG, clock.TOO_CLOSE):
            continue  # Resends and wrong times do not show that the sensor is well.
        log.last_valid = now
        table.due[slots[row]] = now + log.wait if log.wait else NEVER


class Contexts(NamedTuple):
    """The latest readings of several sensors: the first `counts` of each row, oldest first."""

    times: Ints
    values: Floats
    counts: Ints

    def lists(self) -> list[Context]:
        rows = zip(self.times.tolist(), self.values.tolist(), self.counts.tolist(), strict=True)
        return [list(zip(times[:count], values, strict=False)) for times, values, count in rows]


@kernel
def _look_back(
    logs: Array, slots: Ints, order: Ints, places: Ints, batch: Resolved, scored: Flags,
    out: Contexts,
) -> None:  # fmt: skip
    for at in range(len(slots)):
        log, times, values = logs[slots[at]], out.times[at], out.values[at]
        free, place = CONTEXT, places[at] - 1
        while free and place >= 0 and batch.slots[order[place]] == slots[at]:
            if scored[order[place]]:
                free -= 1
                times[free], values[free] = batch.times[order[place]], batch.values[order[place]]
            place -= 1
        for back in range(min(free, log.count)):
            free -= 1
            pair = log.context[(log.count - 1 - back) % CONTEXT]
            times[free], values[free] = pair[0], pair[1]
        out.counts[at] = CONTEXT - free
        for each in range(free, CONTEXT):
            times[each - free], values[each - free] = times[each], values[each]


def _contexts(
    logs: Array, slots: Ints, order: Ints, places: Ints, batch: Resolved, scored: Flags
) -> Contexts:
    shape = len(slots), CONTEXT
    out = Contexts(np.zeros(shape, np.int64), np.zeros(shape), np.zeros(len(slots), np.int64))
    _look_back(logs, slots, order, places, batch, scored, out)
    return out


def latest(logs: Array, slots: Ints) -> list[Context]:
    """Each sensor's latest readings."""
    none = np.zeros(0, np.int64)
    empty = Resolved.timed(none, none, np.zeros(0))
    return _contexts(logs, slots, none, np.zeros_like(slots), empty, empty.on_arrival).lists()


def before(logs: Array, batch: Resolved, outcomes: Array, rows: Ints) -> Contexts:
    """The readings that came before each of `rows` of a batch whose arrival is not yet noted."""
    order = np.argsort(batch.slots, kind="stable")
    places = np.empty_like(order)
    places[order] = np.arange(len(order))
    return _contexts(logs, batch.slots[rows], order, places[rows], batch, clock.is_scored(outcomes))
