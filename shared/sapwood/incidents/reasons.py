"""The sentence that says why an alert fired, in the sensor's own units."""

import math
from functools import lru_cache

from sapwood.arrays import Array
from sapwood.constants import CONSTANTS
from sapwood.features import habits
from sapwood.features.observed import LARGEST_VALUE, Detail
from sapwood.features.signal import Signal
from sapwood.incidents import memory
from sapwood.messages import markers
from sapwood.messages.times import SECOND, format_time
from sapwood.messages.wording import duration, number, with_unit
from sapwood.sensors.catalog import About
from sapwood.sensors.registry import Names

MARKER_SCATTERS = 30  # how far from the usual a logger's marker lies, at least
WRONG_CLOCK = (
    "This sensor's clock has stepped back or stands still. Its readings are judged in the order "
    "in which they arrive"
)
NOT_REAL = 'Answered "not real". This is now taken as normal.'
NOT_REAL_RECURRING = 'Answered "not real", on this sensor or one like it. Its repeats stay quiet.'
NOT_REAL_ELSEWHERE = 'Its like has been answered "not real" on similar sensors.'
GONE = "Its source says that it has gone offline"
NO_NEW_TIMES = "Readings arrive, but none has a new time: the sensor's clock looks wrong"


def driven_by(signal: Signal, detail: Detail, offset: float = 0, reach: float = 0) -> str:
    if abs(detail.value) > LARGEST_VALUE:
        return f"Read {detail.value:g}, which no sensor measures"
    if detail.is_meter and signal.span == 1 and signal.family in ("level", "jump"):
        step = max(detail.resolution, abs(detail.value - detail.previous) / 1000)
        # Resets widen its lower limit, but a fall is never expected.
        ends = (max(each - detail.previous, 0) for each in (detail.low, detail.high))
        rise = detail.measured(" to ".join(number(each, 0, step) for each in ends))
        return f"{detail.change} since the last reading; a rise of {rise} was expected"
    return signal.describe(detail, offset, reach)


@lru_cache(1024)
def silence(wait: float) -> str:
    return f"No reading for {duration(wait)}, which is longer than this sensor's usual gaps"


def beside(names: Names, partners: list[tuple[str, float]], about: About) -> str:
    """Partners are named without their group. Their values have passed through a float32."""
    named = (
        f"{about(name).name or name.removeprefix(names.group + '/')} at "
        + with_unit(number(theirs, abs(theirs) / 100), about(name).unit)
        for name, theirs in partners
    )
    return " and ".join(named) or "the rest of its group as it is"


def apart(detail: Detail, partners: str) -> str:
    """For a sensor that has left its partners. What they predict is called usual only if the sensor
    has been there, and its digits tell that from the reading."""
    usual, distance = detail.value - detail.observed, abs(detail.observed)
    return f"{detail.read}; with {partners}, " + (
        f"about {detail.measured(number(usual, distance, detail.resolution))} is usual"
        if detail.lowest <= usual <= detail.highest and distance > 0.51 * detail.resolution
        else "it has lately been out of step with its group"
    )


def plain(detail: Detail) -> str:
    low, high = map(detail.reading, (detail.lowest, detail.highest))
    was = (
        f"its recent readings, which were all {low}"
        if low == high
        else f"the range of its recent readings, {low} to {high}"
    )
    return f"{detail.read}, far {'from' if low == high else 'outside'} {was}"


def record(detail: Detail) -> str:
    if detail.record_step:
        way = "up" if detail.record_step > 0 else "down"
        return (
            f"The {detail.quantity} stepped {way} by {detail.amount(detail.record_step)} two "
            f"readings ago, and stayed; its earlier such steps were at most "
            f"{detail.amount(detail.record_before)}"
        )
    before = detail.origin + detail.record_before
    is_above, was = detail.level > before, detail.shown(before)
    read = f"Its rate is {detail.shown(detail.level)} a reading" if detail.is_meter else detail.read
    if detail.settled_reach:
        has_crept = 4 * abs(detail.level - detail.mean) < 3 * abs(detail.level - before)
        read += ", and has crept there" * has_crept
        return f"{read}; it used to go no {'higher' if is_above else 'lower'} than {was}"
    way = "above the highest" if is_above else "below the lowest"
    lately = " lately" * (detail.number > 2 * CONSTANTS.record_block)
    return f"{read}, well {way} that it has had{lately}, {was}"


def habit(detail: Detail, partners: str) -> str:
    """For a sensor that has left its habits."""
    how, side = detail.broken_habit, math.copysign(1, detail.level - detail.rest)
    if how == habits.TOO_FAST:
        way = "Falling" if math.copysign(1, detail.habit_record) < 0 else "Rising"
        amount = detail.amount(detail.habit_amount)
        return f"{way} far faster than it does between refills: {amount} from its recent average"
    if how == habits.LEFT_OUT:
        return f"Still steady; with {partners}, it usually moves too"
    # A pump that is mostly on rests while it works, and its "runs" are its stops.
    doing, event = ("running", "run") if side > 0 else ("low", "dip")
    if how in (habits.TOO_LONG, habits.OVERDUE):
        lasted, record = (
            duration(each * detail.period) for each in (detail.habit_amount, detail.habit_record)
        )
        if how == habits.OVERDUE:
            return f"It has been steady for {lasted}; its longest usual steady spell is {record}"
        return (
            f"It has been {doing} for {lasted}, with short breaks at most; its longest usual "
            f"{event} is {record}"
        )
    reached, record = (
        detail.shown(detail.rest + side * each)
        for each in (detail.habit_amount, detail.habit_record)
    )
    if how == habits.TOO_HIGH:
        return f"This {event} has reached {reached}; its others went no further than {record}"
    return f"This {event} has reached only {reached}; its others all reached {record}"


_STILL = {
    memory.LIVELINESS: "Still livelier or calmer than before",
    memory.NO_PULSE: "Its pulse is still missing",
    memory.AT_REST: "Still steady",
    memory.SLOW: "Still off its earlier course",
}


def _against(detail: Detail, usual: float, reach: float) -> tuple[str, str]:
    """The reading and the remembered level, in words that follow "Still" and "where"."""
    fineness = max(abs(detail.level - usual), reach)
    now, before = (
        detail.measured(number(each, fineness, detail.resolution))
        for each in (detail.level, usual * (abs(usual) > 1e-7 * fineness))  # a float32's rounding
    )
    now, before = (
        (detail.reading(detail.value), detail.shown(usual)) if detail.turn else (now, before)
    )
    return (f"rising by {now} a reading" if detail.is_meter else f"at {now}"), before


def still(detail: Detail, decision: Array, anomaly: Array) -> str:
    """For a fault that lasts, against the range that its anomaly remembers."""
    usual, reach = detail.level - float(decision["offset"]), float(anomaly["reach"])
    symptom = int(anomaly["symptom"])
    if abs(detail.value) > LARGEST_VALUE:
        return f"Still reads {detail.value:g}, which no sensor measures"
    if anomaly["is_meter"] != detail.is_meter or math.isnan(detail.level):
        course = "rises like a meter" if detail.is_meter else "no longer rises like a meter"
        return f"At {detail.measured(number(detail.value))}, and it {course}"
    now, before = _against(detail, usual, reach)
    if detail.broken_habit in (habits.TOO_LONG, habits.OVERDUE):
        return f"Still {now}, far longer than it usually is"
    if symptom == memory.FROZEN and detail.value == detail.previous:
        return detail.measured(f"Still frozen at {detail.value:.12g}")
    if abs(detail.level - usual) <= reach:
        return _STILL.get(symptom, "Still unsteady")
    return f"Still {now}, where {before} was usual"


def recurring(precedent: Array) -> str:
    count, began = int(precedent["count"]), int(precedent["began"])
    since = f" since {format_time(began)}" if began else ""
    return (
        f". This has now happened {count} times{since}, "
        "and its repeats are counted into this incident."
    )


def with_marker_advice(reason: str, detail: Detail) -> str:
    """If the sensor has had this very value before, and none further, it may be no reading."""
    is_repeat = detail.value in (detail.lowest, detail.highest) and detail.value != 0
    if is_repeat and 0 < MARKER_SCATTERS * detail.scatter < abs(detail.value - detail.home):
        return f"{reason.rstrip('.')}. {markers.advice(detail.value)}"
    return reason


def stopped_recurring(precedent: Array, now: int) -> str:
    since = duration((now - int(precedent["times"][0])) / SECOND)
    return f"It happened {precedent['count']} times, and has not been repeated for {since}"


def healthy_again(share: float) -> str:
    return f"It is back inside its healthy range, at {share:.2f} of its limits"


def back(detail: Detail, decision: Array) -> str:
    usual, reach = detail.level - float(decision["offset"]), float(decision["reach"])
    now, _ = _against(detail, usual, reach)
    if detail.turn:
        return f"The readings have settled: {now}, back in their earlier range"
    low, high = (number(each, reach, detail.resolution) for each in (usual - reach, usual + reach))
    return detail.measured(
        f"The readings have settled: {now}, inside their earlier range of {low} to {high}"
    )
