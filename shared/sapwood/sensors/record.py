"""The record that holds one sensor. It follows from the sensor's readings alone."""

from typing import Annotated

from sapwood.arrays import Floats, Rows
from sapwood.records import F4, F8, I4, I8, layout

MAX_FEATURES = 12
WARM_UP = 8
DAY_BINS = 48
WEEK_BINS = 168

# The grid of profiles, in which a sensor's `cell` lies.
TEXTURES = ("smooth", "wavy", "noisy", "stepped")
PACES = ("seconds", "minutes", "hours")
CELLS = len(TEXTURES) * len(PACES)

# Columns of `stats`: what a sensor knows of one feature. Peaks are the three highest
# excursions above the centre, then the three lowest below it with their sign turned.
CENTRE, SPREAD, TAIL, SEEN, PENDING, PENDING_SIDE, PENDING_FROM, PENDING_LAST, PEAKS = range(9)
PEAK_COUNT = 3


class Sensor:
    last_ts: I8  # microseconds since 1970, like every time in the library
    anchor_ts: I8  # where the latest long gap began ...
    gap_end_ts: I8  # ... and ended
    readings: I8
    period: F8  # seconds
    long_gaps: Annotated[Rows, "<f4", 2]
    last_value: F8
    rises: F4
    falls: F4
    is_meter: I4
    cell: I4
    first_gaps: Annotated[Rows, "<f4", WARM_UP]
    # Everything from here on is learned again when a sensor turns out (not) to be a meter.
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
    stats: Annotated[Rows, "<f4", MAX_FEATURES, PEAKS + 2 * PEAK_COUNT]
    day: Annotated[Rows, "<f4", DAY_BINS, 2]  # mean, and how much it rests on
    week: Annotated[Rows, "<f4", WEEK_BINS]  # what each hour of the week adds to the day's mean


SENSOR = layout(Sensor)
