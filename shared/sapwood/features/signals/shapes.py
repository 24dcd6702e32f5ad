"""The signals of an odd shape: how far the latest window is from the nearest that it has had.

A window is a few points, each the mean of some readings, less their mean. It is scaled halfway to
its sensor's usual size, so that a quiet stretch counts too, and is then kept at a byte a point. A
novel one is remembered once it no longer overlaps the latest, in place of the longest unused.

Its memory is too large for a sensor's record, and has a size that a setting chooses. So the kernel
calls this file by itself, and not through FILES.
"""

import math
import operator
from functools import partial

import numpy as np

from sapwood.arrays import Array
from sapwood.constants import CONSTANTS
from sapwood.features.observed import Detail
from sapwood.features.scratch import Scratch
from sapwood.features.signal import declare
from sapwood.features.signals.level import value_spread
from sapwood.jit import prefetch, step
from sapwood.lanes import WIDTH, bits, largest, load_bytes
from sapwood.sensors.record import MOST_POINTS, SHAPE_POINTS, SHAPE_READINGS, Sensor

HOP = 2  # points, from one window to the next
ALL_HOPS = HOP * math.lcm(*SHAPE_READINGS)  # readings
UNIT = 24.0  # of a byte, for a window of the usual size
QUIETEST = 0.1  # of the usual size; a quieter window is scaled up no further
NOVEL = 1.4  # times the usual distance, from which a window is remembered
UNRESOLVED = 0.75  # of a digit; a smaller distance counts for little
MARGINS = (0.55, 0.45, 0.3)  # over the highest distance lately; short windows vary more
ALONE = (0.0, 0.25, 0.0)  # further, to alert without the forest; weather often passes the second
UNSETTLED = 100  # readings after three windows, in which all is new
LONG_GAP = 4.0  # periods, which no window spans
WEEK = 7 * 86_400  # seconds; till then, a usual Monday would be new to a late memory
TICK, FIRST_TICK = 16, 64  # windows, by which the last use of a shape is dated in one byte


def _reason(span: int, it: Detail) -> str:
    if not it.shape_points:  # A precedent chose this signal.
        return f"Its last {span} readings have an unusual shape"
    nearest = "the nearest" if it.has_shape else "a flat line, and no nearer to any other"
    usual = it.shape_distance * it.usual / (it.observed or 1)
    before = f"{it.amount(usual)} is usual" if it.usual * UNIT > 0.5 else "it usually repeats one"
    return (
        f"Its last {span} readings have a shape that it has not had: they lie about "
        f"{it.amount(it.shape_distance)} from {nearest}, where {before}"
    )


LANES = tuple(
    declare(
        f"shape_{span}", "shape", partial(_reason, span), span=span, heavy_reach=3, own_reach=3,
        two_sided=False, clarity=0.4, hold=0,
    )
    for span in map(operator.mul, SHAPE_POINTS, SHAPE_READINGS)
)  # fmt: skip
# In a sensor's memory, each width has a row for each of its points, and one for their last use.
FIRST_ROWS = tuple(sum(SHAPE_POINTS[:at]) + at for at in range(len(LANES)))


@step
def _centred(sensor: Sensor, width: int, end: int, out: Scratch) -> tuple[float, float]:
    """Put the window that ends so many points ago in `out`. Gives its mean, and its mean size."""
    count, points = SHAPE_POINTS[width], sensor.points[width]
    first, mean, size = 2 * MOST_POINTS - end - count, 0.0, 0.0
    for at in range(count):
        mean += points[first + at]
    for at in range(count):
        out.window[at] = points[first + at] - mean / count
        size += abs(out.window[at])
    return mean / count, size / count


@step
def _unit(sensor: Sensor, width: int, size: float, resolution: float) -> float:
    """What a byte's step stands for, in a window of this size."""
    usual = max(np.float64(sensor.shape_size[width]), resolution, 1e-30)
    return math.sqrt((size + QUIETEST * usual) * usual) / UNIT


@step
def _now(sensor: Sensor, width: int) -> int:
    return int(sensor.windows[width] // TICK + FIRST_TICK)


@step
def _remember(sensor: Sensor, width: int, memory: Array, out: Scratch) -> None:
    """The window before the latest."""
    count, first, now = SHAPE_POINTS[width], FIRST_ROWS[width], _now(sensor, width)
    unit = _unit(sensor, width, _centred(sensor, width, count, out)[1], out.resolution)
    oldest, most = 0, -1
    for shape in range(memory.shape[1]):
        age = (now - memory[first + count, shape]) & 255
        if age > most:
            oldest, most = shape, age
    for at in range(count):
        memory[first + at, oldest] = np.rint(min(max(out.window[at] / unit, -127), 127))
    memory[first + count, oldest] = now


@step
def _nearest(width: int, memory: Array, out: Scratch) -> tuple[int, float]:
    """The shape, and the sum of its squared distances from the window in `out`."""
    first, nearest, least = FIRST_ROWS[width], 0, math.inf
    for start in range(0, memory.shape[1], WIDTH):
        squares = load_bytes(memory[first, start:]) * 0
        for at in range(SHAPE_POINTS[width]):
            apart = load_bytes(memory[first + at, start:]) - out.window[at]
            squares -= apart * apart
        if -largest(squares) < least:
            least, nearest, found = -largest(squares), start, bits(squares == largest(squares))
            while found > 1 and not found & 1:
                found, nearest = found >> 1, nearest + 1
    return nearest, least


@step
def _compare(sensor: Sensor, width: int, memory: Array, out: Scratch) -> None:
    count, lane = SHAPE_POINTS[width], LANES[width]
    if not sensor.windows[width]:
        sensor.seen[lane] = sensor.memory[lane] = sensor.pending_side[lane] = 0
        sensor.novel[width] = 0
    seen = sensor.windows[width] = sensor.windows[width] + 1
    if sensor.novel[width] >> (count // HOP - 1) & 1:
        _remember(sensor, width, memory, out)
    size, usual = _centred(sensor, width, 0, out)[1], sensor.shape_size[width]
    kept = min(size, 8 * max(usual, out.resolution)) if seen > 50 else size
    sensor.shape_size[width] += (kept - usual) / min(seen, 2000)
    unit = _unit(sensor, width, size, out.resolution)
    for at in range(count):
        out.window[at] = min(max(out.window[at] / unit, -1e4), 1e4)
    nearest, squares = _nearest(width, memory, out)
    sensor.nearest[width], memory[FIRST_ROWS[width] + count, nearest] = nearest, _now(sensor, width)
    distance, usual = math.sqrt(min(squares, 1e12) / count) / UNIT, sensor.shape_distance[width]
    kept = min(distance, 3 * usual + 1 / UNIT) if seen > 30 else distance
    sensor.shape_distance[width] += (kept - usual) / min(seen, 200)
    is_novel = distance > max(NOVEL * usual, 1 / UNIT) or 2 * seen < memory.shape[1]
    sensor.novel[width] = (sensor.novel[width] << 1 | is_novel) & 0xFFFF
    if seen * HOP * SHAPE_READINGS[width] > 2 * count * SHAPE_READINGS[width] + UNSETTLED:
        unresolved = UNRESOLVED * out.resolution / (unit * UNIT)
        sensor.memory[lane] = distance * min(distance / max(unresolved, 1e-9), 1) ** 2 + 1e-6


@step
def fetch(sensor: Sensor, memories: Array, slot: int) -> None:
    """Ask ahead for the shapes that a sensor's next reading will be compared with."""
    for width in range(len(LANES)):
        if (sensor.beats + 1) % (HOP * SHAPE_READINGS[width]) == 0:
            start = FIRST_ROWS[width] * memories.shape[2]
            for line in range(0, (SHAPE_POINTS[width] + 1) * memories.shape[2], 64):
                prefetch(memories, slot, start + line)


@step
def _skip(sensor: Sensor, periods: float) -> None:
    """Windows stay in step with the clock, or each of a schedule's would then look new."""
    sensor.beats, sensor.unbroken = (sensor.beats + round(min(periods, 1e15))) % ALL_HOPS, 0


@step
def keep_time(sensor: Sensor, summer: float) -> None:
    """No window spans a change of the clocks, whose day is an hour longer or shorter."""
    if summer != sensor.summer and sensor.period:
        _skip(sensor, (summer - sensor.summer) / sensor.period)


@step
def _add(sensor: Sensor, width: int, memory: Array, out: Scratch) -> None:
    readings, points, sums = SHAPE_READINGS[width], sensor.points[width], sensor.point_sums[width]
    phase = (sensor.beats - 1) % (HOP * readings)
    so_far = sums[phase // readings] if phase % readings else 0
    sums[phase // readings] = so_far + out.x / readings
    if phase == HOP * readings - 1:
        for at in range(len(points) - 2 * SHAPE_POINTS[width], len(points) - HOP):
            points[at] = points[at + HOP]
        for at in range(HOP):
            points[len(points) - HOP + at] = sums[at]
        if sensor.unbroken >= readings * SHAPE_POINTS[width]:
            _compare(sensor, width, memory, out)
        else:
            sensor.novel[width] = sensor.memory[LANES[width]] = 0


@step
def measure(sensor: Sensor, out: Scratch, memory: Array) -> None:
    """A reading stands in for the few that are missing before it. A signal keeps its value from
    one window to the next."""
    widths = len(LANES) * (memory.shape[1] > 0)
    if out.beats > LONG_GAP:
        _skip(sensor, out.beats - 1)
    for _ in range(1 if out.beats > LONG_GAP else round(out.beats)):
        sensor.beats, sensor.unbroken = (sensor.beats + 1) % ALL_HOPS, sensor.unbroken + 1
        for width in range(widths):
            _add(sensor, width, memory, out)
    for width in range(widths):
        lane = LANES[width]
        is_whole = sensor.unbroken >= SHAPE_READINGS[width] * SHAPE_POINTS[width]
        if is_whole and sensor.memory[lane] and sensor.windows[width]:
            out.value[lane], out.least[lane] = sensor.memory[lane], 0.1


@step
def judge(sensor: Sensor, scratch: Scratch) -> None:
    """Once the limits are measured. A shape counts only by how far it passes its margin."""
    for width in range(len(LANES)):
        lane, past = LANES[width], 0.0
        if scratch.excursion[lane] > 0:
            highest = max(sensor.peaks[0, 0, lane], 1.5 * sensor.centre[lane], scratch.least[lane])
            readings = sensor.windows[width] * HOP * SHAPE_READINGS[width]
            is_early = sensor.shapes_are_late and readings * sensor.period < WEEK
            settled = 0.0 if is_early else min(readings / CONSTANTS.record_age, 1)
            past = min(scratch.value[lane] / highest - 1, 1e6) * settled - MARGINS[width]
        scratch.past_margins[width] = max(past, 0)
        scratch.share[lane] = max(scratch.share[lane], 1) * (past > 0)
        scratch.excursion[lane] *= past > 0


@step
def note_odd(sensor: Sensor, scratch: Scratch, detail: Detail, driver: int) -> int:
    """Noise has no shape, so only that of a smooth sensor which repeats itself can be odd. Gives
    the driver, which is that shape unless the present one is past its own limit."""
    if sensor.usual_step >= CONSTANTS.smooth_below * value_spread(sensor, scratch):
        return driver
    is_settled = abs(scratch.share[driver]) >= 1
    for width in range(len(LANES)):
        is_plain = scratch.value[LANES[width]] > CONSTANTS.odd_distance
        is_plain &= sensor.shape_distance[width] < CONSTANTS.repeats_within
        score = 1 + scratch.past_margins[width] - ALONE[width]
        if is_plain and score > max(detail.odd_shape, 1):
            detail.odd_shape = score
            driver = driver if is_settled else LANES[width]
    return driver


@step
def note_nearest(sensor: Sensor, scratch: Scratch, memory: Array, detail: Detail) -> None:
    """For a reading that one of these signals drives. The shape is drawn at the window's level."""
    for width in range(len(LANES)):
        if detail.driver == LANES[width] and scratch.excursion[detail.driver]:
            mean, size = _centred(sensor, width, 0, scratch)
            unit, readings = _unit(sensor, width, size, scratch.resolution), SHAPE_READINGS[width]
            shape = min(sensor.nearest[width], memory.shape[1] - 1)
            for at in range(SHAPE_POINTS[width]):
                detail.nearest[at] = mean + unit * memory[FIRST_ROWS[width] + at, shape]
            detail.shape_points, detail.shape_readings = SHAPE_POINTS[width], readings
            detail.shape_lag = sensor.beats % (HOP * readings)
            detail.shape_distance = detail.observed * unit * UNIT
