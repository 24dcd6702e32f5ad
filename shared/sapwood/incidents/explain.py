"""The sentence that says why an alert fired, in the sensor's own units."""

import math
from functools import lru_cache

from sapwood.features.observe import LARGEST_VALUE
from sapwood.features.observed import Detail
from sapwood.sensors.registry import Names

WRONG_CLOCK = (
    "This sensor's clock has stepped back or stands still. Its readings are judged in the order "
    "in which they arrive"
)
NO_NEW_TIMES = "Readings arrive, but none has a new time: the sensor's clock looks wrong"
_OF_ONE_READING = (
    "value",
    "step",
    "slope",
    "curvature",
    "off_rhythm",
    "off_week",
    "error",
    "surprise",
)


def number(value: float, fineness: float = 0.0) -> str:
    """Write a value with three digits, or with enough to show a difference of `fineness`."""
    if value == 0 or not math.isfinite(value):
        return f"{value + 0.0:g}"
    size = math.floor(math.log10(abs(value)))
    digits = 3
    if 0 < fineness < math.inf:
        digits = min(max(3, size - math.floor(math.log10(fineness)) + 2), 12)
    return f"{value:.{max(digits, size + 1 if size < 12 else 0)}g}"


def _exp(power: float) -> float:
    return math.exp(min(power, 700))


def duration(seconds: float) -> str:
    for unit, size in (("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * size:
            return f"{round(seconds / size, 1):g} {unit}"
    return f"{round(seconds, 1):g} seconds"


def sentence(feature: str, value: float, previous: float, detail: Detail) -> str:
    """`feature` is the signal that drives the reading."""
    if abs(value) > LARGEST_VALUE:
        return f"Read {value:g}, which no sensor measures"
    observed, usual, spread = detail.observed, detail.usual, detail.spread
    origin, offset = detail.origin, observed - usual
    way = "above" if offset > 0 else "below"
    more = "more" if offset > 0 else "less"
    meter = bool(detail.is_meter)
    level = "rate" if meter else "level"

    def shown(amount: float) -> str:
        return number(amount, abs(offset))

    if feature in _OF_ONE_READING and meter:
        verb = "Rose" if value >= previous else "Fell"
        low, high = number(detail.low - previous), number(detail.high - previous)
        return (
            f"{verb} by {number(abs(value - previous))} since the last reading; a rise of {low} "
            f"to {high} was expected"
        )
    match feature:
        case "value":
            scatter = f" ± {number(spread)}" if spread else ""
            return f"Read {shown(value)}, far {way} the usual {shown(origin + usual)}{scatter}"
        case "step" | "slope" | "curvature":
            verb = "Rose" if value >= previous else "Fell"
            step = number(detail.usual_step)
            return (
                f"{verb} by {number(abs(value - previous))} in one reading; the usual step is "
                f"{step}"
            )
        case "off_rhythm":
            return (
                f"Read {shown(value)}; about {shown(value - offset)} is usual at this time of day"
            )
        case "off_week":
            return (
                f"Read {shown(value)}; about {shown(value - offset)} is usual at this time of "
                f"the week"
            )
        case "error":
            return (
                f"Read {shown(value)}, some {number(abs(observed))} {way} where its last readings "
                f"were heading; the usual miss is {number(spread)}"
            )
        case "surprise":
            return (
                f"Went from {number(previous, abs(value - previous))} to "
                f"{number(value, abs(value - previous))}, which misses its course by "
                f"{number(abs(observed))} times as much as it has lately"
            )
        case "errors" | "misfit" | "off_cycle":
            course = {"errors": "expected course", "misfit": "daily and weekly rhythm"}.get(
                feature, "usual cycle"
            )
            return (
                f"The {level} strays {more} from its {course}: by {number(observed)} on average, "
                f"against the usual {number(usual)}"
            )
        case "lull" | "calm":
            what = "step" if feature == "lull" else "miss of its course"
            return (
                f"The signal has become {'calmer' if offset > 0 else 'livelier'}: its average "
                f"{what} "
                f"is about {number(_exp(-observed))}, against the usual {number(_exp(-usual))}"
            )
        case "shape" | "shapes":
            return (
                f"The last readings, now at {shown(value)}, lie {number(observed)} from the "
                f"nearest "
                f"shape that this sensor has shown; {number(usual)} is usual"
            )
        case "overdue":
            return (
                f"No cycle has begun for {math.sqrt(observed) * detail.cycle_length:.0f} "
                f"readings; one usually "
                f"begins every {detail.cycle_length:.0f}"
            )
        case "off_rhythm_short" | "off_rhythm_long":
            span = "few readings" if feature.endswith("short") else "few dozen readings"
            return (
                f"The {level} has run about {number(abs(offset))} {way} its daily and weekly "
                f"rhythm for the last {span}"
            )
        case "shift":
            return (
                f"The {level} moved {'up' if offset > 0 else 'down'} by at least "
                f"{number(abs(observed))} from its recent average, and stayed"
            )
        case "trend":
            return (
                f"The {level} has drifted at least {number(abs(observed))} "
                f"{'above' if observed > 0 else 'below'} its long-run average"
            )
        case "mean" | "mean_5":
            return (
                f"The average {level} has moved to about {shown(origin + observed)}; it is "
                f"usually {shown(origin + usual)}"
            )
        case "balance":
            return f"Recent readings lie {way} the usual {level} more steadily than before"
        case "noise":
            return (
                f"The signal is {more} noisy: a typical step is {number(observed**2)}, against "
                f"the usual {number(usual**2)}"
            )
        case "activity" | "burst":
            return (
                f"The signal moves {more}: the average step is {number(observed)}, against the "
                f"usual {number(usual)}"
            )
        case "spread_5":
            return (
                f"The last five readings spread by {number(observed)}, against the usual "
                f"{number(usual)}"
            )
        case _:
            held = (
                "The rate has not changed"
                if meter
                else f"Stuck at {number(value, abs(value) * 1e-5)}"
            )
            return f"{held} for {observed + 1:.0f} readings"


@lru_cache(1024)
def silence(wait: float) -> str:
    return f"No reading for {duration(wait)}, which is longer than this sensor's usual gaps"


def apart(names: Names, value: float, shortfall: float, partners: list[tuple[str, float]]) -> str:
    """For a sensor that has left its partners, which are named without their group."""
    beside = " and ".join(
        f"{name.removeprefix(names.group + '/')} at {number(theirs)}" for name, theirs in partners
    )
    own, usual = (number(each, abs(shortfall)) for each in (value, value + shortfall))
    return f"Read {own}; with {beside or 'the rest of its group as it is'}, about {usual} is usual"
