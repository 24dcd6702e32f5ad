"""Learning a sensor's course: its trend, daily rhythm and refills. `decision/forecast.py` uses it.

It rests on the changes between hourly means of the values as they were reported. The rhythm of
the signals holds levels, which a trend or a refill bends, and a meter's signals see only its rate.
"""

import math

from sapwood.arrays import Rows
from sapwood.features.observed import Detail
from sapwood.jit import step
from sapwood.lanes import load, store
from sapwood.sensors.record import DAY_HOURS, Sensor

# The places in `course`. Times are hours since the latest hour began, and paces are per hour.
RHYTHM_POINTS = 12  # It starts with what the rhythm adds after 0, 2, 4 ... hours.
(
    TREND,  # 0 unless it stands out from the changes between days
    EXCESS,  # the pace beyond that of the last few hours, if it is unusual ...
    EXCESS_LASTS,  # ... and for how long it is taken to go on
    DOUBT,  # how far the rhythm alone must reach into a range
    REFILL_SIDE,  # 1 if refills raise the value, -1 if they lower it, and 0 if none is known
    REFILL_LEVEL,  # from which they usually start ...
    REFILL_MARGIN,  # ... give or take this
    REFILL_DUE,  # negative once its usual time has passed
    REFILL_LATE,  # when it counts as missed
    REFILL_PACE,  # the usual pace between refills
    SINCE_REFILL,
    ELAPSED,  # of the hour, at this reading
) = range(RHYTHM_POINTS, 2 * RHYTHM_POINTS)

HOUR = 3_600_000_000
KNOWN_AFTER = 2 * DAY_HOURS  # one day shows the rhythm, and the next how well it repeats
TREND_HOURS, NOISE_HOURS, RHYTHM_DAYS, REFILLS = 72, 168, 5, 8  # that the averages rest on
CLEAR_TREND = 1.5  # times the usual difference between a day's change and the trend
UNUSUAL = 4.0  # times the usual change in an hour, or a usual miss
EXCESS_AFTER = 3  # unusual hours in a row; a step makes only two
EXCESS_REACH = 4.0  # times as long as it has lasted
LONGEST_EXCESS = 240.0


@step
def _clip(value: float, reach: float) -> float:
    return min(max(value, -reach), reach)


@step
def _total(of_hours: Rows) -> float:
    """In four parts, which the processor adds side by side."""
    first = second = third = fourth = 0.0
    for at in range(0, DAY_HOURS, 4):
        first, second = first + of_hours[at], second + of_hours[at + 1]
        third, fourth = third + of_hours[at + 2], fourth + of_hours[at + 3]
    return (first + second) + (third + fourth)


@step
def _average(known: Rows, value: float, count: float, least: float) -> None:
    """A mean and its usual miss. One missed refill must not make the next one usual."""
    if count == 1:
        known[0], known[1] = value, least
        return
    miss = _clip(value - known[0], 3 * max(known[1], least))
    known[0] += miss / min(count, REFILLS)
    known[1] += (abs(miss) - known[1]) / min(count, REFILLS)


@step
def _note_refill(sensor: Sensor, change: float) -> None:
    side = math.copysign(1.0, change)
    if side != sensor.course[REFILL_SIDE]:
        sensor.refills, sensor.course[REFILL_SIDE] = 0, side
    sensor.refills += 1
    gap = sensor.course[SINCE_REFILL]
    _average(sensor.refill_level, sensor.hour_before, sensor.refills, 3 * abs(sensor.trend))
    _average(sensor.refill_pace, sensor.trend, sensor.refills, abs(sensor.trend) / 10)
    if sensor.refills > 1:
        _average(sensor.refill_gap, gap, sensor.refills - 1, gap / 16)


@step
def _follow_excess(sensor: Sensor, miss: float, hours: int) -> None:
    if miss * math.copysign(1.0, sensor.excess) <= sensor.hourly_miss / 2:
        sensor.excess_run = sensor.excess_hours = 0
    if sensor.excess_run or abs(miss) > sensor.hourly_miss:
        sensor.excess_run, sensor.excess_hours = sensor.excess_run + 1, sensor.excess_hours + hours
        # The least of the first hours, so that a step does not pass for a pace.
        if sensor.excess_run == 1 or (
            sensor.excess_run <= EXCESS_AFTER and abs(miss) < abs(sensor.excess)
        ):
            sensor.excess = miss
        elif sensor.excess_run > EXCESS_AFTER:
            sensor.excess += _clip(miss - sensor.excess, 2 * abs(sensor.excess)) / 4


@step
def _has_excess(sensor: Sensor) -> bool:
    """The longer it has lasted, the less it takes to be no chance."""
    if sensor.excess_run < EXCESS_AFTER:
        return False
    least = max(UNUSUAL * math.sqrt(EXCESS_AFTER / sensor.excess_run), 1.5)
    return abs(sensor.excess) > least * sensor.hourly_miss


@step
def _learn(sensor: Sensor, change: float, hours: int, resolution: float) -> None:
    """From the `change` an hour over the `hours` that end with the sensor's `hour`."""
    changes, rhythm, seen = sensor.hourly_changes, sensor.hourly_rhythm, sensor.course_hours
    span, expected = min(hours, DAY_HOURS), 0.0
    for back in range(span):
        expected += sensor.trend + rhythm[(sensor.hour - back) % DAY_HOURS] * (seen >= DAY_HOURS)
    expected /= span
    miss, reach = change - expected, max(UNUSUAL * sensor.hourly_miss, resolution / hours)
    sensor.course[SINCE_REFILL] += hours
    is_against = change * sensor.trend < 0 and abs(miss) > reach
    is_large = seen >= 3 and abs(change) > UNUSUAL * sensor.hourly_change
    goes_on = sensor.is_refilling > 0 and change * sensor.course[REFILL_SIDE] > 0
    if goes_on or (is_against and is_large):
        if not sensor.is_refilling:
            _note_refill(sensor, change)
        # An hour's mean shows part of a refill, and the next one the rest.
        sensor.is_refilling, sensor.course[SINCE_REFILL], miss = is_against, 0, 0.0
    else:
        sensor.is_refilling = False
        count = min(seen + span, NOISE_HOURS)
        most = UNUSUAL * max(sensor.hourly_change, resolution) if seen > DAY_HOURS else math.inf
        sensor.hourly_change += (min(abs(change), most) - sensor.hourly_change) * span / count
        if seen >= DAY_HOURS:
            _follow_excess(sensor, miss, hours)
            reach = reach if seen >= KNOWN_AFTER else math.inf
            count = min(seen + span - DAY_HOURS, NOISE_HOURS)
            sensor.hourly_miss += (min(abs(miss), reach) - sensor.hourly_miss) * span / count
            reach = max(reach, 2 * abs(sensor.excess) * (sensor.excess_run >= EXCESS_AFTER))
            # A step is no trend. But an expected change that stays away counts in full, or one
            # that was learned by mistake would be expected for ever.
            miss = min(max(miss, min(-expected, 0) - reach), max(-expected, 0) + reach)
            if seen >= KNOWN_AFTER and sensor.excess_hours <= KNOWN_AFTER and _has_excess(sensor):
                miss = 0.0  # A leak is no trend yet, or it would be expected after it is mended.
    for back in range(span - 1, -1, -1):
        at = (sensor.hour - back) % DAY_HOURS
        changes[at] = sensor.trend + rhythm[at] * (seen >= DAY_HOURS) + miss
    sensor.course_hours = min(seen + span, 1e6)
    day = _total(changes) / min(sensor.course_hours, DAY_HOURS)
    if seen < DAY_HOURS:
        sensor.trend = day
        for at in range(DAY_HOURS):
            rhythm[at] = changes[at] - day
        return
    for back in range(span):
        at, days = (sensor.hour - back) % DAY_HOURS, min(int(seen) // DAY_HOURS + 1, RHYTHM_DAYS)
        rhythm[at] += (changes[at] - day - rhythm[at]) / days
    count = sensor.course_hours - DAY_HOURS
    apart = abs(day - sensor.trend)
    if sensor.excess_run >= EXCESS_AFTER and seen >= KNOWN_AFTER:  # A leak is no noise.
        apart = min(apart, 3 * sensor.daily_miss + resolution / DAY_HOURS)
    sensor.daily_miss += (apart - sensor.daily_miss) * span / min(count, NOISE_HOURS)
    sensor.trend += (day - sensor.trend) * span / min(sensor.course_hours, TREND_HOURS)


@step
def _project(sensor: Sensor, hour: int) -> None:
    """Fill in `course`, from the start of this hour."""
    course, rhythm, added = sensor.course, sensor.hourly_rhythm, 0.0
    at, mean = hour % DAY_HOURS, _total(rhythm) / DAY_HOURS
    for point in range(RHYTHM_POINTS):
        course[point] = added
        middle = at + 1 if at < DAY_HOURS - 1 else 0
        after = middle + 1 if middle < DAY_HOURS - 1 else 0
        # The hours' means lie at the half hours.
        added += (rhythm[at] + rhythm[after]) / 2 + rhythm[middle] - 2 * mean
        at = after
    has_excess = _has_excess(sensor)
    has_trend = abs(sensor.trend) > CLEAR_TREND * sensor.daily_miss
    has_trend |= has_excess and sensor.excess * sensor.trend > 0
    course[TREND], course[EXCESS] = sensor.trend * has_trend, sensor.excess * has_excess
    course[EXCESS_LASTS] = min(EXCESS_REACH * sensor.excess_hours, LONGEST_EXCESS) * has_excess
    course[DOUBT] = 2 * DAY_HOURS * sensor.daily_miss
    gap, slack = sensor.refill_gap[0], UNUSUAL * sensor.refill_gap[1] + 2
    is_timed = sensor.refills > 1
    course[REFILL_DUE] = gap - course[SINCE_REFILL] if is_timed else 0.0
    course[REFILL_LATE] = course[REFILL_DUE] + slack if is_timed else math.inf
    course[REFILL_LEVEL], course[REFILL_PACE] = sensor.refill_level[0], sensor.refill_pace[0]
    course[REFILL_MARGIN] = UNUSUAL * sensor.refill_level[1] + 2 * abs(sensor.refill_pace[0])


@step
def follow(sensor: Sensor, detail: Detail, ts: int, resolution: float) -> None:
    """Learn from a reading at the local time `ts`, and give it its sensor's course."""
    value, last, hour = detail.value, sensor.last_values, ts // HOUR
    if not sensor.hour_count:
        last[0] = last[1] = value
        sensor.hour = hour
    # The median of three, so that one stray reading sets no course.
    level = max(min(value, last[0]), min(max(value, last[0]), last[1]))
    last[0], last[1] = value, last[0]
    if hour != sensor.hour and sensor.hour_count:
        mean = sensor.hour_sum / sensor.hour_count
        if sensor.hours_apart > 0:
            hours = sensor.hours_apart
            _learn(sensor, (mean - sensor.hour_before) / hours, hours, resolution)
        if sensor.course_hours >= KNOWN_AFTER:
            _project(sensor, hour)
        sensor.hours_apart = min(hour - sensor.hour, 10**6)
        sensor.hour, sensor.hour_before, sensor.hour_sum, sensor.hour_count = hour, mean, 0, 0
    sensor.hour_sum, sensor.hour_count = sensor.hour_sum + level, sensor.hour_count + 1
    if sensor.course_hours >= KNOWN_AFTER and not sensor.turn:
        store(detail.course, load(sensor.course))
        detail.course[ELAPSED], detail.course_level = (ts - hour * HOUR) / HOUR, level
