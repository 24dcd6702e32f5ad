"""Dates and times as people and spreadsheets write them."""

import re
from contextlib import suppress
from typing import cast

import numpy as np
import polars as pl

from sapwood.arrays import Array, Flags, Ints
from sapwood.errors import InputError, MessageError
from sapwood.messages.times import SECOND, from_epochs, parse_time
from sapwood.messages.zones import zone_info, zone_named
from sapwood_fleet.files.options import ReadOptions

_MONTH_NAMES = "jan,feb,mar mär mrt,apr,may mai mei,jun,jul,aug,sep,oct okt,nov,dec dez"
_MONTHS = {
    name: str(number)
    for number, names in enumerate(_MONTH_NAMES.split(","), 1)
    for name in names.split()
}
ZONES = {
    "z": 0, "utc": 0, "gmt": 0, "cet": 60, "cest": 120, "eet": 120, "eest": 180,
    "est": -300, "edt": -240, "pst": -480, "pdt": -420, "cdt": -300, "mst": -420, "mdt": -360,
    "akst": -540, "akdt": -480, "hst": -600, "mez": 60, "mesz": 120,
}  # fmt: skip
_PARTS = (
    r"^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +)?"
    r"(?<a>\d{1,4}|\pL+)(?:st|nd|rd|th)?[-/., ]+"
    r"(?<b>\d{1,2}|\pL+)(?:st|nd|rd|th)?[-/., ]+"
    r"(?<c>\d{1,4})"
    r"(?:(?:[t_]|[, ]+(?:at )?)(?<hour>\d{1,2})[:.h](?<minute>\d\d)"
    r"(?:[:.](?<second>\d\d)(?:[.,](?<fraction>\d+))?)?"
    r" *(?:(?<half>[ap])\.?m\.?)?)? *(?<zone>[a-z]{1,4})?"
    r"(?:(?<sign>[-+])(?<zone_hour>\d{1,2}):?(?<zone_minute>\d\d)?)?$"
)
OFFSET = "\0"  # begins a zone that is so many minutes ahead of UTC
_SPREADSHEET_EPOCH = 25_569  # days from 1899-12-30 to 1970


class NoTimes(InputError):
    """Some cells hold no time. `lines` are theirs."""

    def __init__(self, why: str, lines: pl.Series) -> None:
        super().__init__(why)
        self.lines = lines


def _mostly(column: pl.Series, pattern: str) -> bool:
    return bool((head := column.head(100)).str.contains(pattern).sum() > 0.8 * len(head))


def to_times(column: pl.Series, lines: pl.Series, options: ReadOptions) -> Ints:
    """Microseconds since 1970, for a column without blanks. An hour that comes twice is the
    first."""
    if column.dtype == pl.Date or column.dtype == pl.Datetime:
        if getattr(column.dtype, "time_zone", None):
            return column.dt.epoch("us").to_numpy()
        return _in_zone(column.cast(pl.Datetime("us")), lines, options.timezone)
    if column.dtype == pl.String:
        column = column.str.strip_chars(" \t\r\u00a0\"'")
        if column.head(100).str.contains(r"^(19|20)\d{6}(T?\d{4}(\d\d)?Z?)?$").all() and len(
            column[0]
        ) not in (10, 13):
            column = (
                column.str.replace(r"^(\d{4})(\d\d)(\d\d)T?", "${1}-${2}-${3} ")
                .str.replace(r" (\d\d)(\d\d)(\d\d)?", " ${1}:${2}:${3}")
                .str.replace(r":(Z?)$", "${1}")
                .str.strip_chars()
            )
        elif _mostly(column, r"^[\d.,eE+]+$") and not _mostly(column, r"\..*\."):
            whole = column.cast(pl.Int64, strict=False)
            numbers = (
                whole
                if not whole.null_count()
                else column.str.replace(",", ".").cast(pl.Float64, strict=False)
            )
            _require_all(numbers, column, lines)
            column = numbers
    if column.dtype.is_numeric():
        # A footer may hold a count, where all others are epoch times.
        is_stray = (column < 10**7) & (cast(float, column.median()) > 10**8)
        _require_all(column.set(is_stray, None), column, lines)
        return _from_numbers(column, lines)
    return _from_text(column.cast(pl.String), lines, options)


def _require_all(parsed: pl.Series, text: pl.Series, lines: pl.Series) -> None:
    if parsed.null_count():
        at = parsed.is_null().arg_true()[0]
        raise NoTimes(
            f"line {lines[at]}: {text[at]!r} in the column {text.name!r} is not a date and time; "
            "correct it, or name the time column with --time-column",
            lines.filter(parsed.is_null()),
        )


def _from_numbers(column: pl.Series, lines: pl.Series) -> Ints:
    numbers = column.to_numpy().astype(np.int64 if column.dtype.is_integer() else np.float64)
    try:
        parse_time(numbers.min().item()), parse_time(numbers.max().item())
    except MessageError as error:
        raise InputError(f"the column {column.name!r} holds a wrong time: {error}") from None
    if (
        column.dtype.is_float()
        and numbers.min() > 30_000
        and numbers.max() < 70_000
        and np.ptp(numbers) < len(numbers) / 1.5
    ):
        return np.round((numbers - _SPREADSHEET_EPOCH) * 86_400).astype(np.int64) * SECOND
    times = np.empty(len(numbers), np.int64)
    from_epochs(numbers, times)
    return times


def _in_zone(local: pl.Series, lines: pl.Series, zone: str) -> Ints:
    if zone.startswith(OFFSET):
        return local.dt.epoch("us").to_numpy() - int(zone[1:]) * 60 * SECOND
    if zone == "UTC":
        return local.dt.epoch("us").to_numpy()
    times = local.dt.replace_time_zone(zone, ambiguous="earliest", non_existent="null").dt.epoch(
        "us"
    )
    if times.null_count():
        at = times.is_null().arg_true()[0]
        raise InputError(
            f"line {lines[at]}: {local[at]} does not exist in {zone}; check --timezone"
        )
    return times.to_numpy()


def zone_in_header(header: str) -> str | int | None:
    """A zone's name, or minutes ahead of UTC, as in "Time (Europe/Paris)" or "Date, GMT+02:00"."""
    if found := re.search(r"(?:UTC|GMT) ?([-+−])(\d\d?):?(\d\d)?", header, re.IGNORECASE):
        return (1 if found[1] == "+" else -1) * (60 * int(found[2]) + int(found[3] or 0))
    for word in re.findall(r"[A-Z][A-Za-z_]+(?:/[A-Za-z_-]+)+", header):
        with suppress(InputError):
            return zone_info(word).key
    words = re.findall(r"[a-z]{3,}", header.lower())
    if "cet" in words and "cest" in words:
        return "Europe/Brussels"
    return next((ZONES[word] for word in words if word in ZONES), None)


def is_certain(times: Ints, timezone: str) -> Flags:
    """False for the local times that come twice, and so may repeat in one sensor."""
    zone = zone_named(timezone)
    return zone.repeated_after(times) == 0 if zone else np.ones(len(times), bool)


def settle_repeated_hour(times: Ints, which: Array, timezone: str) -> Ints:
    """When the clocks go back, an hour comes twice. In each sensor, the second steps back."""
    zone = zone_named(timezone)
    if not (zone and (later := zone.repeated_after(times)).any()):
        return times
    times = times.copy()
    for sensor in np.unique(which[later > 0]).tolist():
        rows = np.flatnonzero(which == sensor)
        rows = rows if times[rows[0]] <= times[rows[-1]] else rows[::-1]
        for at in np.flatnonzero(later[rows[1:]]).tolist():
            row, before = rows[at + 1], times[rows[at]]
            is_hourly = at > 0 and before - times[rows[at - 1]] > later[row] / 2
            if times[row] < before or (times[row] == before and is_hourly):
                times[row] += later[row]
    return times


def _date_order(parts: pl.DataFrame, text: pl.Series, lines: pl.Series, given: str | None) -> str:
    if parts["a"].str.len_chars().min() == 4 and parts["a"].str.contains(r"^\d").all():
        return "ymd"
    if given:
        return given
    numeric = parts.with_columns(pl.col("a", "b", "c").cast(pl.Int32, strict=False)).filter(
        pl.col("a").fill_null(0) < 100
    )
    day_first = (numeric["a"] > 12).any() or numeric["b"].null_count() > 0
    month_first = (numeric["b"] > 12).any() or numeric["a"].null_count() > 0
    if day_first != month_first or text.head(100).str.contains(r"^\d+\.\d+\.\d").all():
        return "mdy" if month_first else "dmy"
    raise InputError(
        f"line {lines[0]}: {text[0]!r} may have the day or the month first; "
        "settle it with --date-order dmy or --date-order mdy"
    )


def _from_text(text: pl.Series, lines: pl.Series, options: ReadOptions) -> Ints:
    for shape in ("%Y-%m-%d %H:%M:%S%.f", "%Y-%m-%dT%H:%M:%S%.f", "%Y-%m-%dT%H:%M:%S%.fZ"):
        if (
            text.head(1).str.contains(r"^\d{4}-").all()
            and not text.head(1).str.to_datetime(shape, strict=False).null_count()
        ):
            local = text.str.to_datetime(shape, time_unit="us", strict=False, cache=False)
            if not local.null_count():
                return _in_zone(local, lines, "UTC" if shape[-1] == "Z" else options.timezone)

    parts = (
        text.str.to_lowercase()
        .str.replace_all(r"[\u00a0\u202f]", " ")
        .str.extract_groups(_PARTS)
        .struct.unnest()
    )
    _require_all(parts["a"], text, lines)
    order = _date_order(parts, text, lines, options.date_order)

    def number(name: str) -> pl.Expr:
        return pl.col(name).cast(pl.Int64, strict=False)

    def date_part(letter: str) -> pl.Expr:
        column = (
            pl.when(number("a") > 99)
            .then(pl.col("abc"["ymd".index(letter)]))
            .otherwise(pl.col("abc"[order.index(letter)]))
        )
        return (
            column
            if letter != "y"
            else pl.when(column.str.len_chars() == 2).then("20" + column).otherwise(column)
        )

    day = pl.concat_str(
        date_part("y"), date_part("m").str.head(3).replace(_MONTHS), date_part("d"), separator="-"
    )
    hour = (
        pl.when(pl.col("half").is_null())
        .then(number("hour"))
        .otherwise(number("hour") % 12 + 12 * (pl.col("half") == "p"))
    )
    seconds = (
        hour.fill_null(0) * 3600
        + number("minute").fill_null(0) * 60
        + number("second").fill_null(0)
    )
    valid = (
        (seconds <= 86_400)
        & (number("minute").fill_null(0) < 60)
        & pl.col("zone").is_in(list(ZONES)).fill_null(True)
    )
    micros = seconds * SECOND + pl.col("fraction").str.head(6).str.pad_end(6, "0").cast(
        pl.Int64
    ).fill_null(0)
    offset = (number("zone_hour") * 60 + number("zone_minute").fill_null(0)) * pl.when(
        pl.col("sign") == "-"
    ).then(-1).otherwise(1)
    parsed = parts.select(
        local=pl.when(valid).then(
            day.str.to_datetime("%Y-%m-%d", time_unit="us", strict=False)
            + pl.duration(microseconds=micros)
        ),
        offset=offset.fill_null(
            pl.col("zone").replace_strict(ZONES, default=None, return_dtype=pl.Int64)
        ),
    )
    _require_all(parsed["local"], text, lines)
    times = (
        (parsed["local"].dt.epoch("us") - parsed["offset"].fill_null(0) * 60 * SECOND)
        .to_numpy()
        .copy()
    )
    if (zoneless := parsed["offset"].is_null()).any():
        times[zoneless.to_numpy()] = _in_zone(
            parsed["local"].filter(zoneless), lines.filter(zoneless), options.timezone
        )
    return times
