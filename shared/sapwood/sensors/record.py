"""The record that holds one sensor. It follows from the sensor's readings alone."""

import numpy as np

MAX_FEATURES = 12
WARM_UP = 8
DAY_BINS = 48
WEEK_BINS = 168

# Columns of `stats`: what a sensor knows of one feature. Peaks are the three highest
# excursions above the centre, then the three lowest below it with their sign turned.
CENTRE, SPREAD, TAIL, SEEN, PENDING, PENDING_SIDE, PENDING_FROM, PENDING_LAST, PEAKS = range(9)
PEAK_COUNT = 3

SENSOR = np.dtype(
    [
        ("last_ts", "i8"),  # microseconds since 1970, like every time in the library
        ("anchor_ts", "i8"),  # where the latest long gap began ...
        ("gap_end_ts", "i8"),  # ... and ended
        ("readings", "i8"),
        ("period", "f8"),  # seconds
        ("long_gaps", "f4", 2),
        ("last_value", "f8"),
        ("rises", "f4"),
        ("falls", "f4"),
        ("is_meter", "i4"),
        ("cell", "i4"),
        ("first_gaps", "f4", WARM_UP),
        # Everything from here on is learned again when a sensor turns out (not) to be a meter.
        ("warm", "i8"),  # readings of the warm-up so far
        ("age", "i8"),  # readings since
        ("lived", "f8"),  # seconds
        ("origin", "f8"),  # subtracted from values, so that float32 keeps their digits
        ("recent", "f8", WARM_UP),  # newest first
        ("resolution", "f8"),
        ("smallest_step", "f8"),
        ("changes", "i8"),
        ("run", "f4"),
        ("repeats", "f4"),
        ("slack", "f4"),
        ("mean_16", "f4"),
        ("mean_64", "f4"),
        ("mean_256", "f4"),
        ("balance", "f4"),
        ("noise", "f4"),
        ("activity", "f4"),
        ("usual_step", "f4"),
        ("last_slope", "f4"),
        ("rhythm_4", "f4"),
        ("rhythm_24", "f4"),
        ("stats", "f4", (MAX_FEATURES, PEAKS + 2 * PEAK_COUNT)),
        ("day", "f4", (DAY_BINS, 2)),  # mean, and how much it rests on
        ("week", "f4", WEEK_BINS),  # what each hour of the week adds to the day's mean
    ],
    align=True,
)

# What the kernel says of each reading, beside its features.
OBSERVATION = np.dtype(
    [
        ("low", "f8"),  # the values that the features of a single reading would let pass
        ("high", "f8"),
        ("origin", "f8"),
        ("number", "i8"),  # the sensor's count of readings, this one included
        ("observed", "f4"),  # the strongest feature before it is normalised ...
        ("usual", "f4"),  # ... its centre ...
        ("spread", "f4"),  # ... and its usual distance from that
        ("usual_step", "f4"),
        ("gap", "f4"),  # seconds since the sensor's previous reading
        ("wait", "f4"),  # seconds of silence that were allowed before this reading
        ("driver", "u1"),  # the strongest feature
        ("cell", "u1"),
        ("is_meter", "u1"),
        ("mature", "u1"),
    ],
    align=True,
)
