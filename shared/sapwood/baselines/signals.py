"""The few numbers that are watched of each sensor of a machine, and the record of their limits.

A sensor is set against two predictions: from its partners (its residual), and from the machine's
inputs alone (its level), which without inputs is its healthy mean. Each distance is watched as it
is, and as running means over 8 and 32 rows.
"""

import math
from typing import Annotated

import numpy as np

from sapwood.arrays import Floats, Rows
from sapwood.baselines.columns import Column
from sapwood.jit import step
from sapwood.records import F4, F8, layout

SIGNALS = ("residual", "residual_8", "residual_32", "level", "level_8", "level_32", "frozen")
RESIDUAL, LEVEL, FROZEN = map(SIGNALS.index, ("residual", "level", "frozen"))
# In place of a signal: a fault that shows only in a sensor's partners, and a mode that is new.
MISFIT, MODE = range(len(SIGNALS), len(SIGNALS) + 2)
BY_PARTNERS, BY_INPUTS = range(2)  # the two predictions
SPANS = (4, 8, 32)  # of the running means; the first only bounds the others
STILL_THERE = 1.5  # A mean counts for at most so many times the latest rows' own.
ABOVE, BELOW = range(2)
BINS = 16
ROUNDING = 1e-4  # of a sensor's spread
MOTION_SPAN = 6  # rows, against whose mean a prediction's motion is measured
# An allowance is what a "not real" lets a sensor do: how far ABOVE and BELOW each of the two
# predictions it may be, while its level is in a range, for so many rows.
MOST_ALLOWANCES = 4
LOWEST, HIGHEST, ROWS, ALLOWANCE_WIDTH = range(4, 8)


class Gauge(Column):
    """All that a baseline knows of one sensor, but its predictors. Amounts are in its own units,
    and pairs are by prediction."""

    centre: F8
    scale: F8
    lowest: F8  # of its healthy levels
    highest: F8
    rest: F8  # the level at which it has stood still or nearly so, as in a stop; or NaN
    never_started: F4  # 1 if its healthy rows end at that level, and never leave it
    jump: F8  # the largest change of its residual from one healthy row to the next
    longest_still: F4  # rows without a change, also for one that often stands still
    deviation: Annotated[Floats, "<f8", 2]  # of the misses, about a member's own offset
    spread: Annotated[Floats, "<f8", 2]  # of the offsets of a class's members; or 0
    memory: Annotated[Rows, "<f4", 2]  # rows for each independent miss
    error: F4  # of the prediction from its partners, in standard scores
    bend: F4  # how far the prediction from the inputs is from a straight line, likewise
    edges: Annotated[Rows, "<f4", 2, BINS - 1]  # of the predicted standard score ...
    noise: Annotated[Rows, "<f4", 2, BINS]  # ... and how large misses are there, against the usual
    usual_motion: Annotated[Rows, "<f4", 2]  # of a prediction, as a standard score ...
    gains: Annotated[Rows, "<f4", 2]  # ... and by how much any more adds to that noise
    clips: Annotated[Floats, "<f8", 2]  # the most that a distance adds to its means
    limits: Annotated[Floats, "<f8", len(SIGNALS), 2]  # by side, as distances
    reached: Annotated[Floats, "<f8", len(SIGNALS), 2]  # by healthy rows that the fit did not see
    allowances: Annotated[Floats, "<f8", MOST_ALLOWANCES, ALLOWANCE_WIDTH]


GAUGE = layout(Gauge)


@step
def noise_at(gauge: Gauge, by: int, predicted: float, motion: float) -> float:
    """Both are standard scores. A machine is harder to predict while it starts or changes load."""
    at, more = 0, max(abs(motion) - gauge.usual_motion[by], 0.0)
    for edge in range(BINS - 1):
        at += np.float32(predicted) > gauge.edges[by, edge]
    return widened(np.float64(gauge.noise[by, at]), gauge.gains[by] * more)


@step
def widened(limit: float, doubt: float) -> float:
    return math.sqrt(limit * limit + doubt * doubt) if doubt else limit


@step
def excess(gauge: Gauge, level: float) -> float:
    """How far a level is outside the healthy ones, as a signed standard score."""
    outside = (level - min(max(level, gauge.lowest), gauge.highest)) / gauge.scale
    return float(outside) if abs(outside) > ROUNDING else 0.0


@step
def is_at_rest(gauge: Gauge, level: float) -> bool:
    return bool(abs(level - gauge.rest) <= gauge.resolution / 2)


@step
def allowed(gauge: Gauge, level: float, rows: int, by: int, side: int) -> float:
    """The distance that verdicts allow a sensor that has been off for so many rows."""
    most = 0.0
    for each in gauge.allowances:
        if not each[ROWS]:
            break
        if rows < each[ROWS] and each[LOWEST] <= level <= each[HIGHEST]:
            most = max(most, each[2 * by + side])
    return most


@step
def advance(means: Floats, distance: float, clip: float, out: Floats) -> None:
    """Fold a row into `means`, and give the three signals. Clipping and the bound let an incident
    end soon after its fault."""
    for at in range(len(SPANS)):
        means[at] += (min(max(distance, -clip), clip) - means[at]) * (1 / SPANS[at])
    out[0], most = distance, STILL_THERE * means[0]
    for at in range(1, len(SPANS)):
        out[at] = min(max(means[at], min(most, 0.0)), max(most, 0.0))
