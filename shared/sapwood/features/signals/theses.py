"""The four features of Wu (section 5.4.1) and of Tillenburg (section 5). Each is a whole set."""

import math

from sapwood.features.scratch import Scratch, set_linear
from sapwood.features.signal import DECLARED, FITTED, Signal
from sapwood.features.signals.drift import MEAN
from sapwood.features.signals.level import STEP, VALUE
from sapwood.jit import step
from sapwood.messages.wording import number
from sapwood.sensors.record import Sensor

_MEANINGS = {
    "value": ("level", DECLARED[VALUE].reason),
    "curvature": ("level", DECLARED[STEP].reason),
    "slope": ("level", DECLARED[STEP].reason),
    "mean_5": ("level", DECLARED[MEAN].reason),
    "spread_5": (
        "level",
        lambda it: (
            f"The last five readings spread by {number(it.observed)}, against the usual "
            f"{number(it.usual)}"
        ),
    ),
}


def signals_of(thesis: str) -> list[Signal]:
    return [Signal(name, *_MEANINGS[name], **limit) for name, limit in FITTED[thesis].items()]


@step
def measure(sensor: Sensor, out: Scratch, is_wu: bool) -> None:
    x, gap, recent = out.x, out.gap, sensor.recent
    mean = (x + recent[0] + recent[1] + recent[2] + recent[3]) / 5
    squares = (x - mean) ** 2
    for back in range(4):
        squares += (recent[back] - mean) ** 2
    if is_wu:
        set_linear(out, 0, recent[0] + sensor.last_slope * gap, gap * gap)
    else:
        set_linear(out, 0, 0.0, 1.0)
    set_linear(out, 1, recent[0], gap)
    out.value[2], out.value[3] = mean, math.sqrt(squares / 5)
    sensor.mean_16 += (recent[0] - sensor.mean_16) / 16
    sensor.last_slope = (x - recent[0]) / gap
