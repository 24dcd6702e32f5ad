"""What the feature kernel holds of one reading while it works on it."""

from typing import Annotated

from sapwood.arrays import Floats, Rows
from sapwood.jit import step
from sapwood.records import F8, I8, layout
from sapwood.sensors.record import MOST_POINTS, WIDTHS, BySignal

LINEAR = 3  # The first signals may be linear in the reading, and so bound what is expected.


class Scratch:
    """A signal's file reads the first fields, and fills its own lanes of `value` and `least`."""

    x: F8  # the reading, or a meter's rise per period, less the sensor's `origin`
    ts: I8  # by the local clock
    gap: F8  # since the last reading, in periods
    step: F8  # away from the last readings, for each period of a gap
    resolution: F8  # the smallest change that means anything
    clipped: F8  # `x`, but no further from the centre than `reach`
    reach: F8
    median: F8  # of the last three, each clipped
    moved: F8  # the size of the clipped step
    home: F8  # the usual value at this time
    value: BySignal  # in the sensor's own units; NaN if it cannot be told yet
    least: BySignal  # the smallest excursion that means anything; `resolution` unless it is set
    base: Annotated[Floats, "<f8", LINEAR]  # For a linear signal, x = `base` + `unit` * signal.
    unit: Annotated[Floats, "<f8", LINEAR]  # Others have a unit of 0.
    usual: BySignal  # each signal's centre; filled in only for a trace
    above: BySignal  # the limits, from the centre
    below: BySignal
    excursion: BySignal  # from the centre; 0 for a signal that is not judged
    share: BySignal  # of the limit, with the excursion's sign
    past_third: BySignal  # the excursion over the third-highest peak
    beats: F8  # `gap`, by the period from before it; these three are `signals.shapes`'s
    window: Annotated[Rows, "<f4", MOST_POINTS]
    past_margins: Annotated[Rows, "<f4", WIDTHS]


SCRATCH = layout(Scratch)


@step
def set_linear(out: Scratch, signal: int, base: float, unit: float) -> None:
    out.value[signal], out.base[signal], out.unit[signal] = (out.x - base) / unit, base, unit
