"""Whether a sensor's readings keep pace with their arrival, however far off their times are.

A reading's lag is its arrival less its time. A wrong clock or a late gateway has a steady lag,
and in a replay the lag falls. It is compared across windows of half the sensor's wait, from the
end of one delivery to the end of another. Two steady windows in a row show that it is live.
"""

from sapwood.arrays import Array, Flags, Ints
from sapwood.jit import kernel, step
from sapwood.messages.times import SECOND
from sapwood.sensors import clock, period
from sapwood.sensors.arrivals import ArrivalLog, Columns
from sapwood.sensors.resolved import Resolved

STEADY_WITHIN = 0.25  # of a window's length, by which the lag may change
DELAY_MARGIN = 2.5  # times the delay between deliveries, that a sensor may be silent


@step
def _close_window(log: ArrivalLog) -> bool:
    """Whether this window and the one before were steady."""
    is_steady = abs(log.lag - log.window_lag) <= STEADY_WITHIN * (log.arrived - log.window_start)
    is_live = is_steady and log.was_steady > 0
    if is_live:  # The shorter delay, so that one outage does not allow the next.
        log.delivery_wait = int(DELAY_MARGIN * min(log.delay, log.last_delay))
    log.window_start, log.window_lag, log.was_steady = log.arrived, log.lag, is_steady
    log.last_delay, log.delay = log.delay, 0
    return is_live


@kernel
def note(
    table: Columns, readings: Resolved, outcomes: Array, arrived: Ints, least_wait: int,
    became_live: Flags,
) -> None:  # fmt: skip
    for row, slot in enumerate(readings.slots):
        if outcomes[row] not in (clock.ACCEPTED, clock.ABSURD):
            continue
        log: ArrivalLog = table.arrivals[slot]
        lag, wait = arrived[row] - readings.times[row], max(log.usual_wait * SECOND, least_wait)
        if not log.arrived:
            log.window_start, log.window_lag = arrived[row], lag
        else:
            pause, delay = arrived[row] - log.arrived, lag - log.lag
            # Within a delivery, readings arrive in under half the time between their stamps.
            is_new_delivery = pause >= -delay
            is_window_over = log.arrived - log.window_start >= wait / 2
            if is_new_delivery and is_window_over and _close_window(log):
                became_live[row] = log.wait == 0
                allowed = int(period.allowed_wait(table.sensors[slot]) * SECOND)
                log.wait = max(allowed, least_wait, log.delivery_wait)
                table.due[slot] = log.last_valid + log.wait
            log.delay = max(log.delay, delay)
        log.arrived, log.lag = arrived[row], lag
