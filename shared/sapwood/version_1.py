"""What version 1 of the stored formats left unsaid: its layouts and its features' names.

Frozen. Released bytes are read by these, whatever today's records look like.
"""

import numpy as np

FEATURES = {
    "multiscale": (
        "value", "step", "off_rhythm", "shift", "off_rhythm_short", "off_rhythm_long",
        "trend", "mean", "balance", "noise", "activity", "flat",
    ),
    "wu": ("curvature", "slope", "mean_5", "spread_5"),
    "tillenburg": ("value", "slope", "mean_5", "spread_5"),
}  # fmt: skip

SENSOR = np.dtype(
    [
        ("last_ts", "<i8"), ("anchor_ts", "<i8"), ("gap_end_ts", "<i8"), ("readings", "<i8"),
        ("period", "<f8"), ("long_gaps", "<f4", 2), ("last_value", "<f8"), ("rises", "<f4"),
        ("falls", "<f4"), ("is_meter", "<i4"), ("cell", "<i4"), ("first_gaps", "<f4", 8),
        ("warm", "<i8"), ("age", "<i8"), ("lived", "<f8"), ("origin", "<f8"), ("recent", "<f8", 8),
        ("resolution", "<f8"), ("smallest_step", "<f8"), ("changes", "<i8"), ("run", "<f4"),
        ("repeats", "<f4"), ("slack", "<f4"), ("mean_16", "<f4"), ("mean_64", "<f4"),
        ("mean_256", "<f4"), ("balance", "<f4"), ("noise", "<f4"), ("activity", "<f4"),
        ("usual_step", "<f4"), ("last_slope", "<f4"), ("rhythm_4", "<f4"), ("rhythm_24", "<f4"),
        ("stats", "<f4", (12, 14)), ("day", "<f4", (48, 2)), ("week", "<f4", 168),
    ],
    align=True,
)  # fmt: skip

# The first columns of `stats`. Three peaks above the centre follow, and then three below it.
STATS = (
    "centre",
    "spread",
    "tail",
    "seen",
    "pending",
    "pending_side",
    "pending_from",
    "pending_last",
)

ARRIVAL_LOG = np.dtype(
    [
        ("offset", "<i8"), ("heard", "<i8"), ("wait", "<i8"), ("count", "<i8"),
        ("context", "<f8", (16, 2)),
    ]
)  # fmt: skip
