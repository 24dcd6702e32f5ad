"""The sentences that open and end the incident of an `alert` rule."""

import math

from sapwood.decision import forecast
from sapwood.decision.rule import Rule
from sapwood.features.course import HOUR, REFILL_LEVEL
from sapwood.features.observed import Detail
from sapwood.messages.times import SECOND, format_time
from sapwood.messages.wording import duration, number

MINUTE = 60 * SECOND


def _forecast(rule: Rule, detail: Detail) -> tuple[float, int]:
    """The hours to the rule's range, and how refills bear on them, as the rule found them."""
    asked = detail.course, detail.course_level, float(rule.low), float(rule.high)
    hours = forecast.hours_to(*asked, rule.within / HOUR, False)
    return hours, forecast.refill(*asked, hours, False)


def _edge(rule: Rule, detail: Detail) -> str:
    return detail.measured(f"{rule.low if detail.course_level < rule.low else rule.high:.12g}")


def _read(detail: Detail) -> str:
    return f"Read {detail.measured(f'{detail.value:.12g}')}"


def is_on_course(rule: Rule, detail: Detail) -> bool:
    hours, refill = _forecast(rule, detail) if rule.within else (math.inf, forecast.NO_REFILL)
    return hours < math.inf and refill != forecast.COMES_FIRST


def covered(rule: Rule, detail: Detail, ts: int) -> str:
    if not rule.within or rule.low <= detail.value <= rule.high:
        return f"{_read(detail)}, which is inside the rule: {rule}"
    return f"{on_course(rule, detail, ts)} The rule: {rule}"


def on_course(rule: Rule, detail: Detail, ts: int) -> str:
    hours, refill = _forecast(rule, detail)
    usual = detail.measured(number(float(detail.course[REFILL_LEVEL]), 0, detail.resolution))
    why = {
        forecast.IS_LATE: " Its refill is overdue.",
        forecast.IS_PASSED: f" It is usually refilled at about {usual}.",
        forecast.COMES_AFTER: " It is moving faster than usual, and its refill is not due by then.",
    }.get(refill, "")
    when = format_time((ts + round(hours * HOUR)) // MINUTE * MINUTE)
    return (
        f"{_read(detail)}, and on course to reach {_edge(rule, detail)} in about "
        f"{duration(hours * 3600)}, at {when}.{why}"
    )


def off_course(rule: Rule, detail: Detail) -> str:
    if math.isnan(detail.course_level):
        return f"{_read(detail)}, which is outside the rule's range"
    if _forecast(rule, detail)[0] < math.inf:
        return f"{_read(detail)}, and a refill is expected before it reaches {_edge(rule, detail)}"
    return (
        f"{_read(detail)}, and no longer on course to reach {_edge(rule, detail)} within "
        f"{duration(rule.within / SECOND)}"
    )
