"""Signals of a sensor that has habits: each objects to a reading that breaks one. None quiets any.

A *refill* is a jump that always goes one way, with a slow way back, so a fast way back is a leak.
A sensor that is mostly idle has *runs*, and each is judged against the others, by its height, its
length and the pause before it.
"""

import math

from sapwood.arrays import Rows
from sapwood.constants import CONSTANTS
from sapwood.features.observed import Detail
from sapwood.jit import step
from sapwood.relations.member import Related
from sapwood.sensors.record import Sensor

HEIGHT, LENGTH, PAUSE = range(3)  # of a run
MEAN, SQUARES, LEAST, MOST = range(4)  # of the logarithms
# How a reading is unlike its sensor's habits.
TOO_HIGH, TOO_LOW, TOO_LONG, OVERDUE, LEFT_OUT, TOO_FAST = range(1, 7)
OUT_OF_NOISE = 8.0  # times the usual step, or the noise at rest
RUN_ENDS_AFTER = 3  # readings at rest
MOST_RUNS = 64  # that the statistics rest on


@step
def forget(sensor: Sensor) -> None:
    sensor.runs = sensor.run_length = sensor.pause = sensor.rested = sensor.duty = 0
    sensor.rest_noise = sensor.jump = sensor.run_side = sensor.rest = 0
    sensor.slide = 0
    for side in range(2):
        sensor.jumps[side, 0] = sensor.jumps[side, 1] = 0


@step
def _object(detail: Detail, how: int, amount: float, limit: float, record: float) -> None:
    share = limit / amount if how == TOO_LOW else amount / limit
    if share > max(detail.habit, 1):
        detail.habit, detail.broken_habit = min(share, 1e6), how
        detail.habit_amount, detail.habit_record = amount, record


@step
def _note_jump(sensor: Sensor, x: float, resolution: float) -> None:
    moved = x - sensor.recent[0]
    is_jump = abs(moved) > OUT_OF_NOISE * max(sensor.usual_step, resolution) and sensor.age > 16
    if sensor.jump and not (is_jump and moved * sensor.jump > 0):  # The last one is over.
        own = sensor.jumps[int(sensor.jump < 0)]
        own[0], own[1] = max(own[0], abs(sensor.jump)), max(own[1], min(own[0], abs(sensor.jump)))
        sensor.jump = 0
    if is_jump:
        sensor.jump = math.copysign(max(abs(sensor.jump), abs(moved)), moved)


@step
def _judge_way_back(sensor: Sensor, detail: Detail, x: float) -> None:
    """Refills dull a sensor's other signals, so its pace between them is judged here."""
    side = int(sensor.jumps[1, 0] > sensor.jumps[0, 0])
    if not sensor.jumps[side, 0] > CONSTANTS.worse_factor**2 * sensor.jumps[1 - side, 0]:
        return
    sign = 1 - 2 * side
    slid = min(sign * (sensor.mean_16 - x), sign * (sensor.mean_16 - sensor.recent[0]))
    most = CONSTANTS.worse_factor * max(sensor.slide, OUT_OF_NOISE * sensor.usual_step)
    size = sensor.jumps[side, 1]
    slides_back = 16 * size < sensor.slide * sensor.age  # A setpoint jumps, and never slides.
    if size > 2 * most and slides_back and abs(sensor.jump) < size / 4:
        _object(detail, TOO_FAST, slid, most, -sign * sensor.slide)
    if slid > sensor.slide and not (detail.broken_habit == TOO_FAST or sensor.jump):
        sensor.slide += (slid - sensor.slide) / 16


@step
def _limit(known: Rows, runs: float, sign: int, grain: float, margin: float) -> float:
    """By Student's t on the logarithms. It lies `margin` past the record, and at most a gross
    way."""
    freedom, quantile = max(runs - 1, 2), CONSTANTS.run_quantile
    t = math.sqrt(freedom * math.expm1(quantile**2 * (freedom - 1.5) / (freedom - 1) ** 2))
    spread = math.sqrt(known[SQUARES] + (grain / math.exp(known[MEAN])) ** 2 / 4)
    record = sign * known[MOST if sign > 0 else LEAST]
    furthest = max(sign * known[MEAN] + t * spread, record + math.log(margin))
    return math.exp(sign * min(furthest, record + math.log(CONSTANTS.gross_limits)))


@step
def _learn(known: Rows, runs: float, amount: float, most: float) -> None:
    """A fault counts only as far as the limit that it passed."""
    logarithm = math.log(min(amount, most) if runs > CONSTANTS.runs_known else amount)
    if runs == 1:
        known[MEAN] = known[LEAST] = known[MOST] = logarithm
        known[SQUARES] = 0
    offset = logarithm - known[MEAN]
    known[MEAN] += offset / runs
    known[SQUARES] += (offset * (logarithm - known[MEAN]) - known[SQUARES]) / runs
    known[LEAST], known[MOST] = min(known[LEAST], logarithm), max(known[MOST], logarithm)


@step
def _longest(sensor: Sensor, which: int) -> float:
    limit = _limit(sensor.of_runs[which], sensor.runs, 1, 1.0, CONSTANTS.like_factor)
    return max(limit, float(CONSTANTS.calm_readings))


@step
def _height_limit(sensor: Sensor, sign: int, resolution: float) -> float:
    return _limit(sensor.of_runs[HEIGHT], sensor.runs, sign, resolution, CONSTANTS.run_margin)


@step
def _end_run(sensor: Sensor, resolution: float) -> None:
    highest, longest = _height_limit(sensor, 1, resolution), _longest(sensor, LENGTH)
    longest_pause, sensor.runs = _longest(sensor, PAUSE), min(sensor.runs + 1, MOST_RUNS)
    _learn(sensor.of_runs[HEIGHT], sensor.runs, sensor.run_height, highest)
    _learn(sensor.of_runs[LENGTH], sensor.runs, sensor.run_length, longest)
    _learn(sensor.of_runs[PAUSE], sensor.runs, max(sensor.last_pause, 1), longest_pause)
    sensor.run_length = 0


@step
def _judge(
    sensor: Sensor, detail: Detail, related: Related, height: float, resolution: float
) -> None:
    """`height` is 0 for a reading at rest."""
    known, records = sensor.of_runs, sensor.of_runs[:, MOST]
    detail.rest, detail.is_resting = sensor.origin + sensor.rest, not height
    if height:
        if height > math.exp(records[HEIGHT]):
            _object(
                detail,
                TOO_HIGH,
                height,
                _height_limit(sensor, 1, resolution),
                math.exp(records[HEIGHT]),
            )
        if sensor.run_length > CONSTANTS.calm_readings:
            _object(
                detail,
                TOO_LONG,
                sensor.run_length,
                _longest(sensor, LENGTH),
                math.exp(records[LENGTH]),
            )
        is_under_way = sensor.run_length >= max(math.exp(known[LENGTH, MEAN]) * 2 / 3, 2)
        if is_under_way and sensor.run_height < math.exp(known[HEIGHT, LEAST]):
            lowest = _height_limit(sensor, -1, resolution)
            _object(detail, TOO_LOW, sensor.run_height, lowest, math.exp(known[HEIGHT, LEAST]))
    elif not sensor.run_length and sensor.runs > 2 * CONSTANTS.runs_known:
        if sensor.pause > math.exp(records[PAUSE]):
            _object(
                detail, OVERDUE, sensor.pause, _longest(sensor, PAUSE), math.exp(records[PAUSE])
            )
        missed = min(related.shortfall * sensor.run_side, related.lately * sensor.run_side)
        if related.is_known and sensor.pause > CONSTANTS.calm_readings and missed > resolution:
            _object(
                detail, LEFT_OUT, missed, CONSTANTS.run_missed * math.exp(known[HEIGHT, MEAN]), 0.0
            )


@step
def _follow_runs(
    sensor: Sensor, detail: Detail, related: Related, x: float, resolution: float
) -> bool:
    """Gives whether the sensor is mostly idle, and this reading at rest or on its runs' side."""
    away, noise = x - sensor.rest, sensor.rest_noise if sensor.rested > 16 else sensor.spread[0]
    is_running = abs(away) > max(
        OUT_OF_NOISE * noise, resolution / 2, abs(sensor.origin + sensor.rest) / 2
    )
    sensor.duty += (is_running - sensor.duty) / min(sensor.rested + sensor.run_length + 16, 4000)
    detail.is_running = is_running
    if not is_running:
        sensor.rested, sensor.pause = min(sensor.rested + 1, 1e6), min(sensor.pause + 1, 1e7)
        sensor.rest += away / min(sensor.rested, 64)
        sensor.rest_noise += (abs(away) - sensor.rest_noise) / min(sensor.rested, 256)
        if sensor.run_length and sensor.pause >= RUN_ENDS_AFTER:
            _end_run(sensor, resolution)
    elif sensor.duty > 0.5:  # What was taken for rest is not.
        forget(sensor)
        sensor.rest = x
    elif away * sensor.run_side >= 0 or sensor.runs < CONSTANTS.runs_known:
        if not sensor.run_length:
            sensor.runs *= away * sensor.run_side > 0
            sensor.run_side, sensor.run_height = math.copysign(1, away), 0
            sensor.last_pause, sensor.pause = sensor.pause, 0
        sensor.run_length, sensor.pause = sensor.run_length + sensor.pause + 1, 0
        sensor.run_height = max(sensor.run_height, abs(away))
    else:
        return False
    if sensor.runs < CONSTANTS.runs_known or (
        sensor.duty > CONSTANTS.most_duty and not sensor.run_length
    ):
        return False
    if math.exp(sensor.of_runs[HEIGHT, MEAN]) < CONSTANTS.run_clear * sensor.rest_noise:
        return False  # Those runs are only the tail of its noise.
    _judge(sensor, detail, related, abs(away) * is_running, resolution)
    if sensor.run_length and detail.habit <= 1:
        detail.runs, detail.run_length = sensor.runs, _longest(sensor, LENGTH)
        detail.run_height = sensor.run_side * _height_limit(sensor, 1, resolution)
    return True


@step
def follow(sensor: Sensor, detail: Detail, related: Related, x: float, resolution: float) -> None:
    """Set the reading's `habit`, and learn it. The state ignores `related`."""
    is_idle = not sensor.turn and _follow_runs(sensor, detail, related, x, resolution)
    _note_jump(sensor, x, resolution)
    if not (is_idle or sensor.is_meter):
        _judge_way_back(sensor, detail, x)
    if is_idle:  # Its distance from its partners has no spread to be measured in.
        related.is_known = related.is_near = 0
