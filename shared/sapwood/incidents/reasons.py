"""The sentence that says why an alert fired, in the sensor's own units."""

import math
from functools import lru_cache

from sapwood.features.observed import LARGEST_VALUE, Detail
from sapwood.features.signal import Signal
from sapwood.incidents import memory
from sapwood.messages.wording import duration, number
from sapwood.sensors.registry import Names

WRONG_CLOCK = (
    "This sensor's clock has stepped back or stands still. Its readings are judged in the order "
    "in which they arrive"
)
NO_NEW_TIMES = "Readings arrive, but none has a new time: the sensor's clock looks wrong"


def driven_by(signal: Signal, detail: Detail) -> str:
    if abs(detail.value) > LARGEST_VALUE:
        return f"Read {detail.value:g}, which no sensor measures"
    if detail.is_meter and signal.span == 1 and signal.family in ("level", "jump"):
        low, high = number(detail.low - detail.previous), number(detail.high - detail.previous)
        return f"{detail.change} since the last reading; a rise of {low} to {high} was expected"
    return signal.reason(detail)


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


def plain(detail: Detail) -> str:
    width = detail.highest - detail.lowest or abs(detail.value - detail.lowest)
    value, low, high = (
        number(each, width) for each in (detail.value, detail.lowest, detail.highest)
    )
    return f"Read {value}, far outside the range of its recent readings, {low} to {high}"


_STILL = {
    memory.LIVELINESS: "Still livelier or calmer than before",
    memory.NO_PULSE: "Its pulse is still missing",
    memory.SLOW: "Still off its earlier course",
}


def _against(detail: Detail, usual: float, reach: float) -> tuple[str, str]:
    """The reading and the remembered level, in words that follow "Still" and "where"."""
    fineness = max(abs(detail.level - usual), reach)
    now, before = (number(each, fineness) for each in (detail.level, usual))
    return (f"rising by {now} a reading" if detail.is_meter else f"at {now}"), before


def still(detail: Detail, usual: float, reach: float, symptom: int, was_meter: bool) -> str:
    """For a fault that lasts. `usual` and `reach` are the range that its incident remembers."""
    if abs(detail.value) > LARGEST_VALUE:
        return f"Still reads {detail.value:g}, which no sensor measures"
    if was_meter != detail.is_meter or math.isnan(detail.level):
        course = "rises like a meter" if detail.is_meter else "no longer rises like a meter"
        return f"At {number(detail.value)}, and it {course}"
    now, before = _against(detail, usual, reach)
    if symptom == memory.FROZEN and detail.value == detail.previous:
        return f"Still frozen at {detail.value:.12g}"
    if abs(detail.level - usual) <= reach:
        return _STILL.get(symptom, "Still unsteady")
    return f"Still {now}, where {before} was usual"


def back(detail: Detail, usual: float, reach: float) -> str:
    now, _ = _against(detail, usual, reach)
    low, high = (number(each, reach) for each in (usual - reach, usual + reach))
    return f"The readings have settled: {now}, inside their earlier range of {low} to {high}"
