"""The flags that settle what a file leaves open."""

from dataclasses import asdict, dataclass


@dataclass(frozen=True, slots=True, kw_only=True)
class ReadOptions:
    encoding: str | None = None
    date_order: str | None = None  # "dmy" or "mdy"
    decimal: str | None = None  # "." or ","
    timezone: str = "UTC"  # of times that name none
    time_column: str | None = None
    sheet: str | None = None
    sensor_column: tuple[str, ...] = ()
    value_column: tuple[str, ...] = ()
    kind_column: str | None = None
    group_column: str | None = None

    def flags(self) -> list[str]:
        return [
            f"--{name.replace('_', '-')}={each}"
            for name, value in asdict(self).items()
            for each in (value if isinstance(value, tuple) else [value])
            if each
        ]
