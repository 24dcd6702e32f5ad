"""What the feature kernel holds of one reading while it works on it."""

from typing import Annotated

from sapwood.arrays import Floats
from sapwood.records import F4, layout
from sapwood.sensors.record import BySignal

LINEAR = 3  # The first signals may be linear in the reading, and so bound what is expected.


class Scratch:
    """For a linear signal, reading = `base` + `unit` * signal. Others have a unit of 0."""

    value: BySignal  # in the sensor's own units; NaN if it cannot be told yet
    floor: BySignal  # the least excursion that means anything
    base: Annotated[Floats, "<f8", LINEAR]
    unit: Annotated[Floats, "<f8", LINEAR]
    above: BySignal  # the limits, from the centre
    below: BySignal
    excursion: BySignal  # from the centre; 0 for a signal that is not judged
    share: BySignal  # of the limit, with the excursion's sign
    past_third: BySignal  # the excursion over the third-highest peak
    past_recent: BySignal  # and over the most of the last few hundred readings
    home: F4  # the usual value at this time
    gap: F4  # since the last reading, in periods


SCRATCH = layout(Scratch)
