"""A sensor's own time, and what becomes of readings with untidy stamps.

A stamp is the time that a reading carries. The sensor's time is the same, unless several
readings share a stamp or the clock is wrong: then it is moved on, so that no two are equal.
docs/connecting.md states the evidence for each outcome.
"""

import numpy as np

from sapwood.arrays import Array, Flags, Ints
from sapwood.jit import step
from sapwood.sensors import period, resends
from sapwood.sensors.record import WARM_UP, Sensor

ACCEPTED, LATE, REPEATED, TOO_CLOSE, LEAP, ABSURD, BACKLOG, RESENT = range(8)
OUTCOMES = ("accepted", "late", "repeated", "too_close", "leap", "absurd")
LEAP_SECONDS = 30 * 86_400.0

# Old readings in a row after which the clock is wrong, by where their stamps lie.
WRONG_IF_ANCIENT = 12  # a leap before the sensor's first
WRONG_IF_MARKED = resends.MARK_EVERY + 2
WRONG_IF_UNMARKED = 1024
WRONG_IF_BACKLOG = 4096

FROZEN_AFTER = 12  # readings with one stamp, and four times as many as are usual
FROZEN_FROM_BIRTH = 4096
UNDONE_AFTER = 32  # readings that go on in order from before a gap ...
UNDONE_WITHIN = 3  # ... after no more than these came behind it


def is_scored(outcomes: Array) -> Flags:
    """Which readings count as their sensor's next. The others teach nothing."""
    return (outcomes == ACCEPTED) | (outcomes == ABSURD)


def counted(outcomes: Array) -> Ints:
    """How many readings have each of OUTCOMES."""
    counts = np.bincount(outcomes, minlength=RESENT + 1)
    counts[LATE] += counts[BACKLOG] + counts[RESENT]
    return counts[: len(OUTCOMES)]


@step
def _last_stamp(sensor: Sensor) -> int:
    return sensor.last_ts - sensor.skew - sensor.nudge


@step
def _accept(sensor: Sensor, ts: int, digest: int, gap: float) -> tuple[int, float, int]:
    sensor.last_ts = ts
    sensor.readings += 1
    sensor.old_run = sensor.resend_left = sensor.repeats_run = 0
    resends.note(sensor, digest)
    resends.mark(sensor, digest)
    return ACCEPTED, gap, ts


@step
def _move_to(sensor: Sensor, stamp: int, digest: int, gap: float) -> tuple[int, float, int]:
    weight = max(1 / max(period.stamps(sensor), 1), 1 / 8)
    sensor.usual_burst += weight * (sensor.burst * (1 - sensor.is_frozen) - sensor.usual_burst)
    sensor.nudge = sensor.burst = sensor.is_frozen = 0
    period.learn(sensor, gap)
    return _accept(sensor, stamp + sensor.skew, digest, gap)


@step
def _start(sensor: Sensor, stamp: int, digest: int) -> tuple[int, float, int]:
    sensor.readings = sensor.shared = sensor.burst = sensor.nudge = 0
    sensor.period = sensor.long_gaps[0] = sensor.long_gaps[1] = 0
    sensor.first_ts = stamp
    return _accept(sensor, stamp + sensor.skew, digest, 0.0)


@step
def _distrust(sensor: Sensor) -> None:
    if not sensor.is_wrong:
        sensor.is_wrong, sensor.trusted_ts = 1, _last_stamp(sensor)


@step
def _periods(sensor: Sensor, count: int) -> int:
    """In microseconds, and one more, so that a time made up is none that a clock would give."""
    return int(count * sensor.period * 1e6) + 1


@step
def _repeat(sensor: Sensor, stamp: int) -> tuple[int, float, int]:
    sensor.repeats_run = min(sensor.repeats_run + 1, 255)
    return REPEATED if stamp >= _last_stamp(sensor) else RESENT, 0.0, stamp + sensor.skew


@step
def _share(sensor: Sensor, stamp: int, digest: int) -> tuple[int, float, int]:
    """A reading with the stamp of the last."""
    later = 1
    if sensor.is_frozen:
        later = _periods(sensor, 1)
    else:
        is_resend = resends.is_latest(sensor, digest) or sensor.resend_left > 0
        sensor.burst += not is_resend
        most = max(FROZEN_AFTER, 4 * (1 + sensor.usual_burst))
        if sensor.burst >= (most if period.stamps(sensor) > WARM_UP else FROZEN_FROM_BIRTH):
            _distrust(sensor)
            sensor.is_frozen, later = 1, _periods(sensor, sensor.burst)
        elif is_resend or resends.is_recent(sensor, digest):
            return _repeat(sensor, stamp)
    sensor.nudge += later
    sensor.shared += 1
    return _accept(sensor, sensor.last_ts + later, digest, sensor.period * sensor.is_frozen)


@step
def _set_aside(sensor: Sensor, stamp: int, digest: int) -> None:
    sensor.ascending = sensor.ascending + 1 if sensor.old_run and stamp > sensor.old_ts else 1
    sensor.old_ts = stamp
    resends.note(sensor, digest)


@step
def _is_resend(sensor: Sensor, stamp: int, digest: int, is_unmarked: bool) -> bool:
    if resends.is_marked(sensor, digest):
        sensor.resend_left, sensor.old_run = 2 * resends.MARK_EVERY + 2, 0
    elif sensor.resend_left > 0 and not (is_unmarked or period.is_in_gap(sensor, stamp)):
        sensor.resend_left -= 1
    return sensor.resend_left > 0


@step
def _undoes_gap(sensor: Sensor, stamp: int) -> bool:
    """Whether the latest long gap was no outage, but a stamp or two that were too late."""
    is_leap = sensor.gap_end_ts - sensor.anchor_ts > LEAP_SECONDS * 1e6
    is_fresh = sensor.readings - sensor.gap_at <= UNDONE_WITHIN and not sensor.undone[1]
    is_inside = sensor.anchor_ts < stamp < (sensor.anchor_ts + sensor.gap_end_ts) // 2
    return sensor.ascending >= UNDONE_AFTER and is_inside and (is_leap or is_fresh)


@step
def _old(sensor: Sensor, stamp: int, digest: int) -> tuple[int, float, int]:
    """A reading from before the last: resent, delayed, or from a clock that is wrong."""
    last = _last_stamp(sensor)
    is_ancient = stamp < sensor.first_ts - LEAP_SECONDS * 1e6
    is_stuck = (
        stamp == sensor.old_ts and sensor.old_run > 0 and not resends.is_latest(sensor, digest)
    )
    if resends.is_recent(sensor, digest) and not is_stuck:
        return _repeat(sensor, stamp)
    is_unmarked = sensor.first_ts <= stamp < last - resends.horizon(sensor) * 1e6
    is_resend = _is_resend(sensor, stamp, digest, is_unmarked)
    _set_aside(sensor, stamp, digest)
    ts = stamp + sensor.skew
    if is_resend:
        return RESENT, 0.0, ts + resends.is_fault_time(sensor, stamp)
    sensor.old_run += 1
    if period.stamps(sensor) < period.KNOWN_AT and sensor.old_run == 1 and sensor.warm < WARM_UP:
        _start(sensor, stamp, digest)  # It is too early to tell which time is wrong.
        sensor.old_run = 1
        return LATE, 0.0, ts
    is_backlog = period.is_in_gap(sensor, stamp)
    if is_backlog and _undoes_gap(sensor, stamp):
        sensor.undone[0], sensor.undone[1], sensor.gap_end_ts = sensor.gap_end_ts, last, stamp
        return _move_to(sensor, stamp, digest, sensor.period)
    enough = WRONG_IF_UNMARKED if is_unmarked else WRONG_IF_MARKED
    enough = WRONG_IF_BACKLOG if is_backlog else WRONG_IF_ANCIENT if is_ancient else enough
    estimate = sensor.last_ts + _periods(sensor, sensor.old_run)
    if sensor.old_run >= enough:
        _distrust(sensor)
        period.forget_gaps(sensor)
        sensor.first_ts, sensor.skew = stamp, estimate - stamp
        sensor.nudge = sensor.burst = sensor.is_frozen = 0
        sensor.shared += 1
        return _accept(sensor, estimate, digest, sensor.period)
    if is_backlog:
        return BACKLOG, 0.0, ts
    # An incident may have opened at this very stamp, and an alert's id rests on it.
    may_collide = sensor.old_run > period.LONG_GAP or resends.is_fault_time(sensor, stamp)
    return LATE, 0.0, estimate if is_ancient else ts + may_collide


@step
def _new(sensor: Sensor, stamp: int, digest: int) -> tuple[int, float, int]:
    """A reading from after the last."""
    last, is_young = _last_stamp(sensor), period.stamps(sensor) <= WARM_UP
    gap = (stamp - last) / 1e6
    if sensor.is_wrong and stamp > sensor.trusted_ts:
        sensor.is_wrong = sensor.skew = 0
        period.forget_gaps(sensor)
        sensor.first_ts = min(sensor.first_ts, sensor.trusted_ts)
        return _move_to(sensor, stamp, digest, max(sensor.period, 1e-6))
    is_long = gap > period.LONG_GAP * sensor.period and period.stamps(sensor) > 1
    if sensor.is_wrong and is_long and resends.is_marked(sensor, digest):
        return _repeat(sensor, stamp)
    is_close = not is_young and gap < sensor.period / 100
    is_leap = gap > LEAP_SECONDS and (is_long or gap > 12 * LEAP_SECONDS)
    if sensor.is_wrong and is_leap and stamp > sensor.trusted_ts - resends.horizon(sensor) * 1e6:
        _set_aside(sensor, stamp, digest)  # It is from before the clock went wrong.
        return RESENT, 0.0, stamp + resends.is_fault_time(sensor, stamp)
    is_confirmed = is_leap and last < sensor.old_ts < stamp < sensor.old_ts + LEAP_SECONDS * 1e6
    is_undone = sensor.undone[1] and sensor.undone[0] <= stamp <= sensor.undone[1]
    if is_close or is_undone or (is_leap and not is_confirmed):
        if resends.is_recent(sensor, digest):
            return _repeat(sensor, stamp)
        _set_aside(sensor, stamp, digest)
        return TOO_CLOSE if is_close else LATE if is_undone else LEAP, 0.0, stamp + sensor.skew
    if is_leap and period.stamps(sensor) < period.KNOWN_AT:
        return _start(sensor, stamp, digest)
    if is_long:
        period.note_gap(sensor, last, stamp)
    if sensor.undone[1] and stamp > sensor.undone[1]:  # It was an outage after all, and has ended.
        gap, sensor.undone[1] = min(gap, (stamp - sensor.undone[1]) / 1e6), 0
        sensor.gap_at -= UNDONE_WITHIN
    return _move_to(sensor, stamp, digest, gap)


@step
def advance(sensor: Sensor, stamp: int, value: float, on_arrival: bool) -> tuple[int, float, int]:
    """Gives a reading's outcome, the seconds since the last, and its time.

    A stamp taken `on_arrival` is only as fine as the broker's clock, so it is never untidy.
    """
    digest = resends.fingerprint(stamp, value)
    if sensor.readings == 0:
        return _start(sensor, stamp, digest)
    last = _last_stamp(sensor)
    if on_arrival:
        stamp = max(stamp, last + 1000)
        return _move_to(sensor, stamp, digest, (stamp - last) / 1e6)
    if stamp > last:
        return _new(sensor, stamp, digest)
    return _share(sensor, stamp, digest) if stamp == last else _old(sensor, stamp, digest)
