"""The signals of how much a sensor moves: more than it does, less, or not at all."""

import math

from sapwood.features.scratch import Scratch
from sapwood.features.signal import declare
from sapwood.features.signals.level import STEP
from sapwood.jit import step
from sapwood.sensors.record import Sensor

NOISE = declare(
    "noise",
    "motion",
    lambda it: (
        f"The signal is {it.more_or_less} noisy: a typical step is {it.amount(it.observed**2)}, "
        f"against the usual {it.amount(it.usual**2)}"
    ),
)
ACTIVITY = declare(
    "activity",
    "motion",
    lambda it: (
        f"The signal moves {it.more_or_less}: the average step is {it.amount(it.observed)}, "
        "against "
        f"the usual {it.amount(it.usual)}"
    ),
)
FLAT = declare(
    "flat",
    "stillness",
    lambda it: it.frozen(it.observed + 1),
)
LULL = declare(
    "lull",
    "stillness",
    lambda it: it.calmer("step"),
    span=8,
    heavy_reach=8,
    two_sided=False,
    clarity=0.8,
)


@step
def measure(sensor: Sensor, out: Scratch) -> None:
    first = 1 / sensor.age
    # The square root tames heavy tails, so this moves only when many readings agree.
    sensor.noise += max(first, 1 / 48) * (math.sqrt(out.moved) - sensor.noise)
    sensor.activity += max(first, 1 / 24) * (out.moved - sensor.activity)
    outward = min(out.moved, abs(out.value[STEP]))
    sensor.activity_8 += max(1 / (sensor.followed + 1), 1 / 8) * (outward - sensor.activity_8)
    out.value[FLAT] = sensor.run if sensor.changes > 8 else 0.0
    out.value[ACTIVITY] = sensor.activity if sensor.age > 32 else math.nan
    out.value[NOISE] = sensor.noise if sensor.age > 96 else math.nan
    if sensor.followed > 48:
        least = max(sensor.usual_step / 50, out.resolution / 20)
        out.value[LULL] = -math.log(sensor.activity_8 + least)
    out.least[ACTIVITY], out.least[NOISE] = out.resolution / 2, 0.3 * math.sqrt(out.resolution)
    # One that mostly stands still is judged only once it has shown some of its pauses.
    is_untried = 8 < sensor.changes <= 32 and sensor.repeats > 0.9
    out.least[FLAT], out.least[LULL] = 1e9 if is_untried else 4.0, 0.3
