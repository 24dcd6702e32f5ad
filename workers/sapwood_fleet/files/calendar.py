"""Times that are spread over several columns: a date and a clock, their parts, or a zone."""

import re

import polars as pl

from sapwood_fleet.files.grids import LINE
from sapwood_fleet.files.zones import ABBREVIATIONS

_DATE = re.compile(
    r"\s*([^\W\d]+\W+)?(\w+[-/. ]+(\d\d?|[^\W\d]+)[-/., ]+(\d\d?|\d{4})|(19|20)\d{6})"
    r"([ T]00:00(:00.*)?)?\s*"
)
_CLOCK = re.compile(r"\s*(\d\d?(:\d\d.*|[.h]\d\d(\.\d\d([.,]\d+)?)?)?|\d{4}|\d{6})\s*")
_CLOCK_NAME = re.compile(
    r"(local|utc)?(time|zeit|uhrzeit|tijd|hora|heure|ora|czas|godzina|hour|stunde)(ofday|stamp|utc)?"
)
_PARTS = {
    "year": "year yy yyyy yr jahr", "month": "month mo mon monat mm", "day": "day dd dy tag",
    "yearday": "doy jday dayofyear julianday", "hour": "hour hh hr hrs stunde hhmm hourminute time",
    "minute": "minute min mn mi mm", "second": "second sec ss sekunde",
}  # fmt: skip
_ZONE_NAMES = ("tz", "tzcd", "zone", "timezone", "utcoffset", "offset")


def key_of(name: str) -> str:
    """A header without its case, punctuation and unit."""
    return re.sub(r"[\W_]", "", re.sub(r"[(\[].*", "", name)).lower()


def _text(name: str) -> pl.Expr:
    return pl.col(name).cast(pl.String).str.strip_chars()


def _parts(table: pl.DataFrame) -> dict[str, str]:
    """Each part's column. Where two are named MM, the first is the month."""
    free, found = {name: key_of(name) for name in table.columns[:60]}, dict[str, str]()
    for part, words in _PARTS.items():
        is_lost = (
            part in ("minute", "second")
            and {"minute": "hour", "second": "minute"}[part] not in found
        )
        if not is_lost and (
            name := next((each for each, key in free.items() if key in words.split()), None)
        ):
            whole = (
                table[name]
                .head(200)
                .cast(pl.String)
                .str.contains(r"^\s*\d{1,4}(\.0+|:\d\d.*)?\s*$")
            )
            if whole.sum() > len(whole) / 2:
                found[part] = name
                del free[name]
    return (
        found
        if "year" in found and ("yearday" in found or {"month", "day"} <= found.keys())
        else {}
    )


def _from_parts(table: pl.DataFrame, parts: dict[str, str]) -> pl.Expr:
    def number(part: str) -> pl.Expr:
        return (
            _text(parts[part]).cast(pl.Float64, strict=False).cast(pl.Int64)
            if part in parts
            else pl.lit(0)
        )

    century = pl.when(number("year") < 70).then(2000).when(number("year") < 100).then(1900)
    year = number("year") + century.otherwise(0)
    is_by_month = {"month", "day"} <= parts.keys()
    first = [year, number("month"), number("day")] if is_by_month else [year, pl.lit(1), pl.lit(1)]
    day = pl.concat_str(first, separator="-").str.to_datetime("%Y-%m-%d", strict=False)
    day += pl.duration(days=0 if is_by_month else number("yearday") - 1)
    if "hour" in parts and table.select(_text(parts["hour"]).str.contains(":").any()).item():
        return day.dt.to_string("%Y-%m-%d ") + _text(parts["hour"])
    hour, minute = number("hour"), number("minute")
    if "hour" in parts and "minute" not in parts and (table.select(hour.median()).item() or 0) > 24:
        hour, minute = hour // 100, hour % 100
    day += pl.duration(hours=hour, minutes=minute, seconds=number("second"))
    return day.dt.to_string("%Y-%m-%d %H:%M:%S")


def joined(table: pl.DataFrame, whole_time: str | None) -> tuple[pl.DataFrame, str | None]:
    """With the time in one column, which is named, if it was in several. `whole_time` is a
    column whose heading says that it has all of it."""
    parts = _parts(table)
    if parts and (not whole_time or "hour" in parts):
        name = " ".join(parts.values())
        return table.with_columns(_from_parts(table, parts).alias(name)).drop(parts.values()), name
    head = {each.name: each.drop_nulls().to_list() for each in table[:12, :60] if each.name != LINE}

    def holding(pattern: re.Pattern[str]) -> list[str]:
        return [
            name
            for name, cells in head.items()
            if sum(bool(pattern.fullmatch(str(each))) for each in cells) > len(cells) / 2
        ]

    if not (date := next(iter(holding(_DATE)), None)):
        return table, None
    # Under any other heading, a time of day is known by its colon, where the dates repeat.
    is_repeated = len(set(head[date])) < len(head[date])
    others = [name for name in holding(_CLOCK) if name != date]
    clocks = [name for name in others if _CLOCK_NAME.fullmatch(key_of(name))]
    clocks += [name for name in others if is_repeated and ":" in str(head[name][-1])]
    has_own_clock = table.select(_text(date).str.contains(r"[1-9]\d?:\d\d").any()).item()
    if not clocks or has_own_clock or whole_time not in (None, date, clocks[0]):
        return table, None
    day = _text(date).str.replace(r"[ T]00:00.*", "")
    time = _text(clocks[0]).str.replace(r"^(\d\d?)$", "${1}:00")
    name = f"{date} {clocks[0]}"
    return table.with_columns((day + " " + time).alias(name)).drop(date, clocks[0]), name


def with_half_of_day(table: pl.DataFrame, time: str) -> pl.DataFrame:
    """If a column says AM or PM, with that put behind the times."""
    for each in table[:3, :12]:
        if (
            each.dtype == pl.String
            and each.str.contains(r"(?i)^\s*[ap]m\s*$").fill_null(False).all()
        ):
            if table.select(_text(time).str.contains(r"(?i)m$|[ T](00?|1[3-9]|2\d):").any()).item():
                break  # They say it themselves.
            return table.with_columns(_text(time) + " " + _text(each.name)).drop(each.name)
    return table


def with_zone(table: pl.DataFrame, time: str) -> tuple[pl.DataFrame, str | None]:
    """If a column gives each time's zone, with that put behind the times. Gives its name too."""
    name = next((each for each in table.columns[:60] if key_of(each) in _ZONE_NAMES), None)
    if not name or table[time].dtype != pl.String or table[name].dtype != pl.String:
        return table, None
    zones = table[name].str.strip_chars()
    is_zone = zones.str.contains(rf"(?i)^({'|'.join(ABBREVIATIONS)}|(utc|gmt)?[-+]\d\d?:?\d\d)$")
    if key_of(name) not in ("zone", "offset"):  # Those may be a building's, or a sensor's.
        is_zone |= zones.str.contains(r"^\pL")
    is_bare = table[time].str.contains(r"\d:\d\d(:\d\d([.,]\d+)?)?\s*$")
    if (is_zone & is_bare).sum() < table.height / 2:
        return table, None
    zoned = (table[time].str.strip_chars() + " " + zones).zip_with(
        is_zone.fill_null(False), table[time]
    )
    return table.with_columns(zoned.alias(time)).drop(name), name
