"""A column of times as people, loggers and spreadsheets write them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, cast

import numpy as np
import polars as pl

from sapwood.arrays import Array, Flags, Ints
from sapwood.errors import InputError, MessageError
from sapwood.messages.times import LARGEST_COUNT, SECOND, from_count, from_epochs, parse_time
from sapwood_fleet.files import dates, zones
from sapwood_fleet.files.dates import DAY, NO_DATE
from sapwood_fleet.files.numbers import Marks, to_numbers
from sapwood_fleet.files.options import ReadOptions

_ISO_FORMATS = [f"%Y-%m-%d{gap}%H:%M{rest}" for gap in " T" for rest in (":%S%.f", "", ":%S%.fZ")]
_CLOCK_FORMATS = ["%H:%M:%S%.f", "%H:%M", "%I:%M:%S%.f%p", "%I:%M%p"]
_COMPACT = r"^((?:19|20)\d\d)(0\d|1[0-2])([0-3]\d)(?:[T _]?([0-2]\d)(\d\d)?(\d\d)?)?(Z|[-+]\d+)?$"
_PARTS = (
    r"(?i)^(?<date>.{4,}?\d[.日일]?)(?:(?:[t_]|[, ]+(?:at |- )?)"
    r"(?<clock>\d\d?[:.h]\d\d(?:[:.]\d\d(?:[.,]\d+)?)?(?: *[ap]\.?m\b\.?)?)"
    r" *(?<zone>(?:[-+(\pL].*?)??)(?<year> \d{4})?)?$"
)
_SPREADSHEET_EPOCH = 25_569  # days from 1899-12-30 to 1970
_COUNTED = "It has no dates, so each cycle or hour is taken as one hour from 2000-01-01T00:00Z"


class NoTimes(InputError):
    """Some cells hold no time. `lines` are theirs."""

    def __init__(self, why: str, lines: pl.Series) -> None:
        super().__init__(why)
        self.lines = lines


class Times(NamedTuple):
    """A local time that comes twice is the first, and `later` has how much later the second is."""

    times: Ints
    later: Ints | None = None
    is_whole_day: Flags | None = None
    is_counted: bool = False


@dataclass
class TimeColumn:
    """`heading` and `title` may state a zone. `notes` gets whatever had to be guessed."""

    cells: pl.Series
    lines: pl.Series
    options: ReadOptions
    heading: str
    title: Sequence[list[str]]
    is_workbook: bool
    marks: Marks
    is_series: bool = True  # as readings are, and the rows of a log are not
    notes: list[str] = field(default_factory=list)

    def read(self) -> Times:
        """For a column without blanks. Raises InputError."""
        column = self.cells
        if column.dtype == pl.Date or column.dtype == pl.Datetime:
            times = column.dt.epoch("us").to_numpy()
            return Times(times) if getattr(column.dtype, "time_zone", 0) else self._in_zone(times)
        text = column.cast(pl.String).str.strip_chars(" \t\r\u00a0\"'")
        head = text.head(100)
        if head.str.contains(_COMPACT).all():
            text = text.str.replace(_COMPACT, "${1}-${2}-${3} ${4}:${5}:${6}${7}")
            text = text.str.replace(" ::", "").str.replace("::", ":00")
            return self._from_text(text.str.replace(r":(\D|$)", "${1}"))
        is_number = head.str.contains(r"^[\d.,]+([eE]\+?\d+)?$") & ~head.str.contains(r"\..*\.")
        if is_number.sum() > 0.8 * len(head):
            return self._from_numbers(text)
        for format in _ISO_FORMATS if head.str.contains(r"^\d{4}-")[0] else ():
            if head.str.to_datetime(format, strict=False).null_count():
                continue
            parsed = text.str.to_datetime(format, time_unit="us", strict=False, cache=False)
            if not parsed.null_count():
                times = parsed.dt.epoch("us").to_numpy()
                return Times(times) if "Z" in format else self._in_zone(self._turned_back(times))
        return self._from_text(text)

    def _require(self, is_good: Flags, why: str = "") -> None:
        why = why or "is not a date and time; correct it, or name the column with --time-column"
        if not is_good.all():
            at = int(is_good.argmin())
            said = f"line {self.lines[at]}: {self.cells[at]!r} in the column {self.cells.name!r}"
            why += "" if str(self.cells[at]).isascii() else "; if it looks garbled, give --encoding"
            raise NoTimes(f"{said} {why}", self.lines.filter(~is_good))

    def _from_numbers(self, text: pl.Series) -> Times:
        column = text.cast(pl.Int64, strict=False)
        if column.null_count():
            found = to_numbers(text, self.lines, self.marks, is_wanted=True)
            column = found.values if found else column
        # A footer may hold a count, where all others are epoch times.
        is_stray = (column < LARGEST_COUNT) & (cast(float, column.median() or 0) > 10**8)
        self._require((~is_stray).fill_null(False).to_numpy())
        numbers, is_counted = column.to_numpy(), self.options.is_counted
        low, high = numbers.min().item(), numbers.max().item()
        is_dense = column.dtype.is_float() and high - low < len(numbers) / 1.5
        may_be_days = is_dense or "dat" in self.heading.lower() or not self.is_series
        if not is_counted and may_be_days and 30_000 < low <= high < 70_000:
            self.notes.append(
                "Its times are numbers, which are taken as a spreadsheet's days from 1900"
            )
            seconds = np.round((numbers - _SPREADSHEET_EPOCH) * 86_400).astype(np.int64)
            return self._in_zone(seconds * SECOND)
        if high < LARGEST_COUNT and is_counted is not False:
            self.notes += [_COUNTED] * self.is_series
            return Times(from_count(numbers), is_counted=True)
        if high < LARGEST_COUNT:
            self.notes.append("Its times are small numbers, which are taken as seconds from 1970")
        try:
            parse_time(low), parse_time(high)
        except MessageError as error:
            raise InputError(f"the column {column.name!r} holds a wrong time: {error}") from None
        from_epochs(numbers, times := np.empty(len(numbers), np.int64))
        return Times(times)

    def _from_text(self, text: pl.Series) -> Times:
        text = text.str.replace_all(r"[\u00a0\u202f]", " ")
        parts = text.str.extract_groups(_PARTS).struct.unnest().fill_null("")
        written, codes = _distinct(parts["clock"])
        clocks = _since_midnight(written)[codes]
        self._require(clocks >= 0)
        local = self._turned_back(self._days(parts["date"] + parts["year"], clocks) * DAY + clocks)
        ends = parts["zone"].head(100).str.strip_chars("- ")
        if (ends == parts["clock"].head(100).shift(-1)).filter(ends != "").sum() > len(ends) / 2:
            self.notes.append("Each row is of a period, and is given the time of its start")
            parts = parts.with_columns(zone=pl.lit(""))  # 08:00-09:00 has no offset.
        written, codes = _distinct(parts["zone"])
        offsets = np.array([zones.offset_of(each, self.options.timezone) for each in written])[
            codes
        ]
        self._require(offsets != zones.UNKNOWN, "has a zone that is not certain; give --timezone")
        is_local = offsets == zones.LOCAL
        times, later = local - offsets * 60 * SECOND, np.zeros_like(local)
        if is_local.any():
            own = self._in_zone(local[is_local], is_local)
            times[is_local], later[is_local] = own.times, 0 if own.later is None else own.later
        return Times(times, later, (parts["clock"] == "").to_numpy())

    def _days(self, text: pl.Series, clocks: Ints) -> Ints:
        written, codes = _distinct(text)
        days = dates.days_by_order(written, self.options.date_order)
        orders = dates.likely_orders(days, codes, clocks, self.is_series)
        # Day first is the custom with dots or a month's name, but 26.03.01 is hardly in 2001.
        is_custom = "dmy" in orders and written.str.contains(r"\d\. ?\d+\.|\d\W*\pL{3}").all()
        if is_custom and not ("ymd" in orders and days["ymd"].min() > days["dmy"].max()):
            orders = ["dmy"]
        self._require(days[orders[0]][codes] != NO_DATE)
        if orders[1:]:
            flags = " or ".join(f"--date-order {each}" for each in orders)
            raise InputError(
                f"line {self.lines[0]}: {self.cells[0]!r} may have its day, month and year in "
                f"more than one order; settle it with {flags}"
            )
        if sum(NO_DATE not in each for each in days.values()) > 1:
            self.notes.append(f"Dates are read as {orders[0]}; if that is wrong, give --date-order")
        return days[orders[0]][codes]

    def _turned_back(self, local: Ints) -> Ints:
        if self.is_series and dates.were_turned(
            local, self.is_workbook and not self.options.date_order
        ):
            self.notes.append(
                "A spreadsheet had exchanged day and month in the dates up to the 12th. They are "
                "turned back, as only then are the times in order"
            )
            return dates.turned(local)
        if self.is_workbook and not self.options.date_order:
            # It stored as dates those that it could turn, and left the others as text.
            is_stored = self.cells.str.contains(r"^\d{4}-").to_numpy()
            if not is_stored.all() and (is_stored == dates.could_be_turned(local)).all():
                other = dates.turned(local)
                self._require(
                    (other == local) | (self.is_series and np.ptp(other) >= np.ptp(local)),
                    "is a stored date among dates that are text, so its day and month may have "
                    "been exchanged; type it again, or take it as it is by giving --date-order",
                )
        return local

    def _in_zone(self, local: Ints, rows: Flags | slice = slice(None)) -> Times:
        zone, note = zones.of_table(self.heading, self.title, self.options.timezone)
        self.notes += [note] * bool(note)
        if not zone:
            return Times(local)
        if (is_skipped := zone.skips(local)).any():
            at = int(np.arange(len(self.lines))[rows][is_skipped.argmax()])
            raise InputError(
                f"line {self.lines[at]}: {self.cells[at]} does not exist, as the clocks went "
                "forward then; check --timezone"
            )
        return Times(times := zone.to_utc(local), zone.repeated_after(times))


def _distinct(text: pl.Series) -> tuple[pl.Series, Array]:
    """Each text once, so that it is parsed once, and each row's place among those."""
    distinct = text.unique(maintain_order=True)
    return distinct, text.cast(pl.Enum(distinct)).to_physical().to_numpy()


def _since_midnight(clocks: pl.Series) -> Ints:
    """Negative for what is no time of day."""
    text = (
        pl.col("clock")
        .str.to_lowercase()
        .replace("", "0:00")
        .str.replace(r" *([ap])\.?m\.?", "${1}m")
    )
    text = text.str.replace(r"^(\d+)[.h]", "${1}:").str.replace(r"^(\d+:\d+)\.", "${1}:")
    text = text.str.replace(",", ".")
    time = pl.coalesce(text.str.to_time(each, strict=False) for each in _CLOCK_FORMATS)
    is_end_of_day = text.str.contains(r"^24:00(:00)?$")
    micros = pl.when(is_end_of_day).then(DAY).otherwise(time.cast(pl.Int64) // 1000)
    return clocks.to_frame().select(micros.fill_null(-1)).to_series().to_numpy()
