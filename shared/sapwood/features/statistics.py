"""What a sensor learns of each signal: its centre, spread, tail and highest peaks."""

from sapwood.arrays import Rows
from sapwood.features.limits import FIRST_JUDGED, HOLD, SPAN
from sapwood.features.scratch import Scratch
from sapwood.jit import step
from sapwood.lanes import (
    Mask,
    bits,
    larger,
    load,
    size,
    smaller,
    store,
    where,
    whole,
)
from sapwood.sensors.record import PEAK_COUNT, Sensor

TAIL_FROM = 3.5  # spreads
NO_PEAK = -3e38
FORGETTING = 7e-5  # per reading
FADE_EVERY = 64  # readings


@step
def _keep_peak(sensor: Sensor, signal: int) -> None:
    peaks, peak = sensor.peaks[1 if sensor.pending_side[signal] < 0 else 0], sensor.pending[signal]
    at = PEAK_COUNT - 1
    while at > 0 and peaks[at - 1, signal] < peak:
        peaks[at, signal] = peaks[at - 1, signal]
        at -= 1
    peaks[at, signal] = peak
    sensor.pending_side[signal] = 0


@step
def _follow_peaks(sensor: Sensor, signal: int, value: float, table: Rows) -> None:
    """An excursion becomes a peak only once it has ended or lasted, so that a fault which
    builds up slowly is judged against the time before it."""
    # float32 counts exactly only so far, and the margins have long stopped shrinking.
    if sensor.seen[signal] > 2**20:
        sensor.seen[signal] -= 2**19
        sensor.pending_from[signal] -= 2**19
        sensor.pending_last[signal] -= 2**19
    seen = sensor.seen[signal]
    if seen == 1:
        sensor.centre[signal] = value
        for at in range(PEAK_COUNT):
            sensor.peaks[0, at, signal] = sensor.peaks[1, at, signal] = NO_PEAK
    side = 0 if value >= sensor.centre[signal] else 1
    sign = 1 - 2 * side
    if sign * value > sensor.peaks[side, PEAK_COUNT - 1, signal]:
        if sensor.pending_side[signal] == -sign:
            _keep_peak(sensor, signal)
        if sensor.pending_side[signal] == 0:
            sensor.pending_side[signal], sensor.pending[signal] = sign, sign * value
            sensor.pending_from[signal] = seen
        sensor.pending[signal] = max(sensor.pending[signal], sign * value)
        sensor.pending_last[signal] = seen
    if sensor.pending_side[signal] != 0:
        lasted = seen - sensor.pending_from[signal] + 1 >= min(seen / 10, table[HOLD, signal])
        if lasted or seen - sensor.pending_last[signal] >= table[SPAN, signal] + 2:
            _keep_peak(sensor, signal)


@step
def _fade_peaks(sensor: Sensor, which: Mask) -> None:
    for side in range(2):
        centre = load(sensor.centre) * (1 - 2 * side)
        for at in range(PEAK_COUNT):
            peak = load(sensor.peaks[side, at])
            faded = peak - FADE_EVERY * FORGETTING * (peak - centre)
            store(sensor.peaks[side, at], where(which & (peak > NO_PEAK / 2), faded, peak))


@step
def learn(sensor: Sensor, scratch: Scratch, table: Rows) -> None:
    """Fold each signal that is not NaN into what is known of it."""
    value = load(scratch.value)
    is_known = size(value) >= 0
    store(sensor.seen, load(sensor.seen) + where(is_known, 1, 0))
    seen = load(sensor.seen)
    third = PEAK_COUNT - 1
    is_high = (value > load(sensor.peaks[0, third])) | (0 - value > load(sensor.peaks[1, third]))
    is_due = (size(load(sensor.pending_side)) > 0) | (seen == 1) | (seen > 2**20)
    waiting, signal = bits(is_known & (is_high | is_due)), 0
    while waiting:
        if waiting & 1:
            _follow_peaks(sensor, signal, scratch.value[signal], table)
        waiting, signal = waiting >> 1, signal + 1
    fading = is_known & (whole(seen * (1 / FADE_EVERY)) * FADE_EVERY == seen)
    if bits(fading):
        _fade_peaks(sensor, fading)

    centre, spread, tail = load(sensor.centre), load(sensor.spread), load(sensor.tail)
    weight = where(is_known, larger(1 / seen, 1 / 2000), 0)
    offset = where(is_known, value - centre, 0)
    is_settled = seen > FIRST_JUDGED + load(table[SPAN])
    usual = larger(spread, load(scratch.least) * 0.5)
    in_tail = smaller(larger(size(offset) / usual - TAIL_FROM, 0), 2)
    # A choice between the new and the old would be compiled to a masked store, which is slow.
    store(sensor.tail, tail + where(is_settled, weight, 0) * (in_tail - tail))
    offset = where(is_settled, smaller(larger(offset, -2 * usual), 2 * usual), offset)
    store(sensor.centre, centre + weight * offset)
    store(sensor.spread, spread + weight * (size(offset) - spread))
