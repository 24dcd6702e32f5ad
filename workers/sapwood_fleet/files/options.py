"""The flags that settle what a file leaves open."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True, kw_only=True)
class ReadOptions:
    encoding: str | None = None
    date_order: str | None = None  # "dmy" or "mdy"
    decimal: str | None = None  # "." or ","
    timezone: str = "UTC"  # of times that name none
    time_column: str | None = None
    sheet: str | None = None
