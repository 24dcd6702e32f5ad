"""The few numbers that are watched of each sensor of a machine, and the record of their limits.

A sensor is set against what its partners predict (its residual) and against its own healthy mean.
Each is watched as it is, and as running means over 8 and 32 rows.
"""

from typing import Annotated

from sapwood.arrays import Floats, Rows
from sapwood.baselines.columns import Column
from sapwood.jit import step
from sapwood.records import F8, layout

SIGNALS = ("residual", "residual_8", "residual_32", "level", "level_8", "level_32", "frozen")
RESIDUAL, LEVEL, FROZEN = map(SIGNALS.index, ("residual", "level", "frozen"))
MISFIT = len(SIGNALS)  # in place of a signal, for a fault that shows only in a sensor's partners
SPANS = (4, 8, 32)  # of the running means; the first only bounds the others
STILL_THERE = 1.5  # A mean counts for at most so many times the latest rows' own.
ABOVE, BELOW = range(2)
BINS = 8


class Gauge(Column):
    """All that a baseline knows of one sensor, but its predictor. Amounts are in its own units.

    An input's `limits` of the level are the range that is covered.
    """

    centre: F8
    scale: F8
    edges: Annotated[Rows, "<f4", BINS - 1]  # of the predicted standard score ...
    noise: Annotated[Rows, "<f4", BINS]  # ... and how large residuals are there, against the usual
    clips: Annotated[Floats, "<f8", 2]  # the most that a residual and a level add to their means
    limits: Annotated[Floats, "<f8", len(SIGNALS), 2]  # by side, as distances
    reached: Annotated[Floats, "<f8", len(SIGNALS), 2]  # by healthy rows that the fit did not see


GAUGE = layout(Gauge)


@step
def noise_at(gauge: Gauge, predicted: float) -> float:
    at = 0
    for edge in gauge.edges:
        at += predicted > edge
    return float(gauge.noise[at])


@step
def advance(means: Floats, distance: float, clip: float, out: Floats) -> None:
    """Fold a row into `means`, and give the three signals. Clipping and the bound let an incident
    end soon after its fault."""
    for at in range(len(SPANS)):
        means[at] += (min(max(distance, -clip), clip) - means[at]) * (1 / SPANS[at])
    out[0], most = distance, STILL_THERE * means[0]
    for at in range(1, len(SPANS)):
        out[at] = min(max(means[at], min(most, 0.0)), max(most, 0.0))
