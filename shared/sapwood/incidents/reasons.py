"""The sentence that says why an alert fired, in the sensor's own units."""

from functools import lru_cache

from sapwood.features.observed import LARGEST_VALUE, Detail
from sapwood.features.signal import Signal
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
