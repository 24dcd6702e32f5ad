"""Which part of a date is the day, the month and the year, judged on the whole column."""

import re
from functools import cache

import numpy as np
import polars as pl

from sapwood.arrays import Array, Flags, Ints
from sapwood.messages.times import SECOND
from sapwood_fleet.files.summary import is_few

DAY = 86_400 * SECOND
NO_DATE = -(10**7)  # in place of a count of days
# A format for two digits of a year comes first, as that for four would take two as well.
_FORMATS = {
    "dmy": ["%d %m %y", "%d %m %Y", "%d %b %y"],
    "mdy": ["%m %d %y", "%m %d %Y", "%d %b %y"],
    "ymd": ["%y %m %d", "%y %b %d"],
}
_CERTAIN_FORMATS = ["%Y %m %d", "%Y %b %d", "%d %b %Y", "%b %d %y", "%b %d %Y"]
_LANGUAGES = "ru tr fi hu cs pl da nb sv pt it es fr nl de en"  # A later one outranks an earlier.
_FILLERS = "st nd rd th de of r 年 月 日 년 월 일"


@cache
def _words() -> dict[str, str]:
    """Each name of a month as Polars knows it, and "" for the other words that a date may hold."""
    from babel.dates import get_day_names, get_month_names

    months, others = dict[str, str](), _FILLERS.split()
    english = get_month_names("abbreviated", locale="en")
    for language in _LANGUAGES.split():
        for width in ("wide", "abbreviated"):
            others += get_day_names(width, locale=language).values()
            for context in ("format", "stand-alone"):
                names = get_month_names(width, context, language)
                months |= {name: english[number] for number, name in names.items()}
    words = dict.fromkeys(others, "") | months
    return {word.lower().rstrip("."): month for word, month in words.items()}


def _parts(date: str) -> str:
    found = re.findall(r"\d+|[^\W\d_]+", date.lower())
    parts = [each if each.isdigit() else _words().get(each, "?") for each in found]
    parts = list(filter(None, parts))
    is_weekday_first = len(parts) == 4 and parts[0].isalpha()  # "mar" is a Tuesday too.
    return " ".join(parts[is_weekday_first:])


def days_by_order(dates: pl.Series, given: str | None) -> dict[str, Ints]:
    """The days since 1970 in each order that fits about as many of the dates as the best does."""
    parts = pl.DataFrame({"date": map(_parts, dates)}, {"date": pl.String})

    def parsed(format: str) -> pl.Expr:
        date = pl.col("date").str.to_date(format, strict=False)
        return pl.when(date.dt.year() >= 1000).then(date.cast(pl.Int64))

    days = parts.select(
        pl.coalesce(map(parsed, _FORMATS[order] + _CERTAIN_FORMATS)).alias(order)
        for order in ([given] if given else _FORMATS)
    )
    least = min(each.null_count() for each in days)
    found: dict[str, Ints] = {}
    for column in sorted(days, key=pl.Series.null_count):
        own, more = column.fill_null(NO_DATE).to_numpy(), column.null_count() - least
        is_close = more <= (len(dates) > 2) or is_few(more, len(dates))  # One may be mistyped.
        if is_close and not any(np.array_equal(own, other) for other in found.values()):
            found[column.name] = own
    return found


def _unevenness(times: Ints) -> float:
    """The share of the steps from one date to another that break the pace of the readings."""
    steps, is_crossing = np.diff(times), np.diff(times // DAY) != 0
    within, crossing = np.abs(steps[~is_crossing]).max(initial=0), steps[is_crossing]
    if within and len(crossing):
        return float((np.abs(crossing) > 2 * within).mean())
    usual = np.median(crossing) if len(crossing) > 2 else 0
    return float((np.abs(crossing - usual) > 0.15 * abs(usual)).mean()) if usual else 1.0


def _runs_more_evenly(times: Ints, other: Ints) -> bool:
    return (own := _unevenness(times)) <= 0.5 and _unevenness(other) > 2 * own


def likely_orders(days: dict[str, Ints], codes: Array, clocks: Ints, is_series: bool) -> list[str]:
    """The orders that no other one beats. A row has the date that its code numbers, and a clock.

    The times of a series should run evenly. Those of a list need only lie in the same few years.
    """
    is_dated = np.all([each != NO_DATE for each in days.values()], axis=0)
    if len(days) == 1 or not is_dated.any():
        return list(days)[:1]
    rows = is_dated[codes]
    times = {order: own[codes[rows]] * DAY + clocks[rows] for order, own in days.items()}
    spans = {order: int(np.ptp(own[is_dated])) for order, own in days.items()}

    def is_evener(order: str, other: str) -> bool:
        return is_series and _runs_more_evenly(times[order], times[other])

    left = [order for order in days if not any(is_evener(other, order) for other in days)]
    if "ymd" in left and (others := [order for order in left if order != "ymd"]):
        shortest = min(spans[order] for order in others)
        if spans["ymd"] > 10 * shortest:
            left = others
        elif shortest > max(10 * spans["ymd"], 3650):  # A log may well span some years.
            left = ["ymd"]
    failures = {order: np.count_nonzero(days[order] == NO_DATE) for order in left}
    return [order for order in left if failures[order] == min(failures.values())]


def could_be_turned(times: Ints) -> Flags:
    return (pl.Series(times).cast(pl.Datetime("us")).dt.day() <= 12).to_numpy()


def turned(times: Ints) -> Ints:
    """With day and month exchanged wherever both are 12 at most, as a spreadsheet does when it
    opens the dates of another country."""
    days, date = times // DAY, pl.col("day").cast(pl.Date).dt
    calendar = pl.DataFrame({"day": np.arange(days.min(), days.max() + 1)})
    other = pl.date(date.year(), date.day().clip(1, 12), date.month()) - date.date()
    shifts = calendar.select(other.dt.total_days() * (date.day() <= 12)).to_series().to_numpy()
    return times + shifts[days - days.min()] * DAY


def were_turned(times: Ints, is_workbook: bool) -> bool:
    """Whether the times are in order only once they are `turned` back. In a text, dates that
    could all be turned mean what they say."""
    if not _unevenness(times):
        return False
    other = turned(times)
    is_better = _runs_more_evenly(other, times) or (not _is_sorted(times) and _is_sorted(other))
    return is_better and (is_workbook or not could_be_turned(times).all())


def _is_sorted(times: Ints) -> bool:
    """Whether the dates first appear in order, and are too many to do so by chance."""
    steps = np.diff(pl.Series(times // DAY).unique(maintain_order=True).to_numpy())
    return len(steps) >= 9 and bool((steps > 0).all() or (steps < 0).all())
