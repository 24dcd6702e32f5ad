"""The record that holds one sensor. It follows from the sensor's readings alone."""

from typing import Annotated

import numpy as np

from sapwood.arrays import Array, Floats, Ints, Rows
from sapwood.lanes import WIDTH
from sapwood.records import F4, F8, I4, I8, U1, describe, layout

WARM_UP = 8
DAY_BINS = 48
WEEK_BINS = 168
DAY_HOURS = 24

# The grid of profiles, in which a sensor's `cell` lies.
TEXTURES = ("smooth", "wavy", "noisy", "stepped")
PACES = ("seconds", "minutes", "hours")
CELLS = len(TEXTURES) * len(PACES)

# A sensor's `declared` type is 1 + its place here, or 0 while Sapwood guesses.
TYPES = ("gauge", "meter", "state", "angle")
METER, ANGLE_IN_DEGREES, ANGLE_IN_RADIANS = 2, 4, 5

PEAK_COUNT = 3
RANGE_BLOCKS = 4
TAPS = 8
PRINTS, MARKS, FAULTS, OLDER_GAPS = 12, 48, 4, 2
# The widths of a sensor's shapes: each has so many points, each the mean of some readings.
SHAPE_POINTS, SHAPE_READINGS = (8, 16, 16), (1, 2, 6)
WIDTHS, MOST_POINTS = len(SHAPE_POINTS), max(SHAPE_POINTS)
SHAPE_ROWS = sum(SHAPE_POINTS) + WIDTHS  # bytes for a shape of each width, with their last use
DEFAULT_SHAPES = 120  # of each width
BySignal = Annotated[Rows, "<f4", WIDTH]


class Sensor:
    """What most readings touch comes first, so that it can be fetched ahead."""

    last_ts: I8  # microseconds since 1970, like every time in the library
    anchor_ts: I8  # where the latest long gap began ...
    gap_end_ts: I8  # ... and ended
    readings: I8
    period: F8  # seconds
    long_gaps: Annotated[Rows, "<f4", 2]
    first_ts: I8
    skew: I8  # added to the stamps of a clock that is wrong
    nudge: I8  # and to those that several readings share; both are in `last_ts`
    old_ts: I8  # the stamp of the latest reading that was set aside
    undone: Annotated[Ints, "<i8", 2]  # the stamps after a gap that turned out to be none
    shared: I8  # readings that had the stamp of the one before
    burst: I4  # of those, in a row
    usual_burst: F4
    old_run: I4  # readings with old stamps since the last live one, resends apart
    resend_left: I4  # old readings for which the last sign of a resend still counts
    is_wrong: U1
    is_frozen: U1
    repeats_run: U1  # copies of recent readings since the last live one, up to 255
    next_print: U1
    prints: Annotated[Array, "<i4", PRINTS]  # a ring of the latest readings' fingerprints
    last_value: F8
    rises: F4
    falls: F4
    is_meter: I4
    declared: I4
    cell: I4
    ranged: I8  # readings that the next two have taken in
    highs: Annotated[Floats, "<f8", RANGE_BLOCKS]  # of the latest blocks of readings, as reported
    lows: Annotated[Floats, "<f8", RANGE_BLOCKS]
    first_gaps: Annotated[Rows, "<f4", WARM_UP]
    last_values: Annotated[Floats, "<f8", 2]  # These six, and those from `hour_before`, are
    hour: I8  # what `features.course` keeps. This is hours since 1970, by the local clock.
    hour_sum: F8
    hour_count: I8
    course_hours: F4  # that it has learned from
    course: Annotated[Rows, "<f4", WIDTH]
    # Everything from here on, but for the course, is learned again when a sensor turns out (not) to
    # be a meter.
    warm: I8  # readings of the warm-up so far
    age: I8  # readings since
    lived: F8  # seconds
    origin: F8  # subtracted from values, so that float32 keeps their digits
    recent: Annotated[Floats, "<f8", WARM_UP]  # newest first
    resolution: F8
    smallest_step: F8
    changes: I8
    run: F4
    repeats: F4
    slack: F4
    mean_16: F4
    mean_64: F4
    mean_256: F4
    balance: F4
    noise: F4
    activity: F4
    usual_step: F4
    last_slope: F4
    rhythm_4: F4
    rhythm_24: F4
    activity_8: F4
    activity_48: F4
    error_8: F4
    error_48: F4
    misfit: F4
    taps: Annotated[Rows, "<f4", TAPS]  # predict a step from the `steps` before it
    steps: Annotated[Rows, "<f4", TAPS]
    restarts: F4  # of a meter
    rises_since: F4  # its latest restart
    turn: F4  # an angle's full circle, or 0
    lowest: F4  # of the values as they were reported
    highest: F4
    cycle_length: F4  # readings
    cycle_jitter: F4  # as a share of that
    cycle_position: F4  # readings since the latest cycle began
    cycle_height: F4
    cycle_base: F4
    cycle_side: F4  # 1 if a cycle begins by rising, and -1 if by falling
    cycle_armed: F4
    summer: F4  # seconds by which summer time had moved the last reading's clock
    restless: F4  # the share of recent readings that passed a peak
    lately: F4  # the strongest excursion of the last dozen readings or so
    followed: I8  # like `age`, but since the signals that release 0.1 lacked began
    rest: F4  # the level at which it idles, if it does ...
    rest_noise: F4
    rested: F4  # ... and how many readings those rest on
    duty: F4  # the share of its readings that are away from there
    pause: F4  # readings at rest in a row
    run_length: F4  # of the run under way, or 0
    run_side: F4
    runs: F4
    slide: F4  # the furthest that it has been from its recent mean, on a refill's slow side
    jump: F4  # the largest step of the jump under way, or 0
    recorded: I8  # readings that `features.extremes` has taken in
    records: Annotated[Rows, "<f4", 2, 5]
    settled: Annotated[Rows, "<f4", 2]  # the highest and the negated lowest, as they were
    paces: Annotated[Rows, "<f4", 2, 3]  # at which those grew, in three parts of its youth
    late_steps: Annotated[Rows, "<f4", 2]  # newest first
    unbroken: I8  # readings since a long gap; this and the next eight are `signals.shapes`'s
    shapes_are_late: I8  # Their memory began after the sensor did.
    beats: I8  # periods, counted round, by which windows end
    windows: Annotated[Ints, "<i8", WIDTHS]  # that have been compared
    point_sums: Annotated[Rows, "<f4", WIDTHS, 2]
    shape_size: Annotated[Rows, "<f4", WIDTHS]
    shape_distance: Annotated[Rows, "<f4", WIDTHS]
    novel: Annotated[Array, "<u2", WIDTHS]  # a bit for each of the latest windows
    nearest: Annotated[Array, "<u2", WIDTHS]
    # What the sensor knows of each signal.
    centre: BySignal
    spread: BySignal
    tail: BySignal
    seen: BySignal
    pending_side: BySignal
    peaks: Annotated[Rows, "<f4", 2, PEAK_COUNT, WIDTH]  # by side, highest first
    # The rest is touched now and then, or in one place only.
    pending: BySignal
    memory: BySignal  # one number that a signal may keep between readings
    pending_from: BySignal
    pending_last: BySignal
    points: Annotated[Rows, "<f4", WIDTHS, 2 * MOST_POINTS]  # of two windows, newest last
    run_height: F4
    last_pause: F4
    of_runs: Annotated[Rows, "<f4", 3, 4]  # as `habits` numbers them
    jumps: Annotated[Rows, "<f4", 2, 2]  # by side, the two largest
    trusted_ts: I8  # the last stamp before the clock went wrong
    gap_at: I8  # the count of readings when the latest long gap ended
    older_gaps: Annotated[Ints, "<i8", OLDER_GAPS, 2]
    old_value: F8  # of the latest reading that was set aside
    ascending: I4  # how many such in a row were each later than the one before
    marked: I4
    marks: Annotated[Array, "<i4", MARKS + 1]  # a ring of fingerprints far apart, then the first
    fault_times: Annotated[Ints, "<i8", FAULTS, 2]  # of the latest gross faults, newest first
    fault_values: Annotated[Rows, "<f4", FAULTS, 2]
    wraps: I4  # steps that suggest an angle, less those that speak against it
    day: Annotated[Rows, "<f4", DAY_BINS, 2]  # mean, and how much it rests on
    week: Annotated[Rows, "<f4", WEEK_BINS]  # what each hour of the week adds to the day's mean
    hour_before: F8  # the mean of the last hour that had readings ...
    hours_apart: I8  # ... and how long before `hour` that was
    trend: F4  # per hour, without refills
    hourly_change: F4  # the usual size of an hour's change ...
    hourly_miss: F4  # ... and of its distance from the trend and the rhythm
    daily_miss: F4  # the same of a day's pace from the trend
    excess: F4  # the miss of the latest hours, while they all miss one way ...
    excess_run: F4  # ... how many those are ...
    excess_hours: F4  # ... and the time that they span
    refills: F4
    is_refilling: U1
    refill_level: Annotated[Rows, "<f4", 2]  # a mean and its usual miss, as are the next two
    refill_gap: Annotated[Rows, "<f4", 2]
    refill_pace: Annotated[Rows, "<f4", 2]
    hourly_changes: Annotated[Rows, "<f4", DAY_HOURS]  # of the last day, without refills
    hourly_rhythm: Annotated[Rows, "<f4", DAY_HOURS]  # what each hour usually adds to the trend


SENSOR = layout(Sensor)
OFFSETS = {each.name: each.offset for each in describe(SENSOR)}
HOT_BYTES = OFFSETS["pending"]
BY_SIGNAL = frozenset((
    "centre", "spread", "tail", "seen", "pending_side", "peaks", "pending", "memory",
    "pending_from", "pending_last",
))  # fmt: skip
# Earlier releases stored these fields and signals. They are dropped as a page is opened.
RETIRED = frozenset((
    "lately_most", "block_most", "held_most", "shapes", "next_shapes", "shape_gaps", "novelty",
    "cycle", "cycle_misfit", "refilled", "furthest",
))  # fmt: skip
RETIRED_SIGNALS = frozenset(("shape", "shapes", "off_cycle", "burst"))


def no_shapes(sensors: int, shapes: int) -> Array:
    """Empty memories. They hold whole vectors, so the count is rounded up."""
    return np.zeros((sensors, SHAPE_ROWS, -(-shapes // WIDTH) * WIDTH), np.int8)
