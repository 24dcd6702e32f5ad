"""The flags that settle what a file leaves open."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields, replace

from sapwood.messages.recording import Recording


@dataclass(frozen=True, slots=True, kw_only=True)
class ReadOptions:
    encoding: str | None = None
    date_order: str | None = None  # "dmy", "mdy" or "ymd"
    decimal: str | None = None  # "." or ","
    timezone: str | None = None  # of times that name none
    time_column: str | None = None
    sheet: str | None = None
    sensor_column: tuple[str, ...] = ()
    value_column: tuple[str, ...] = ()
    kind_column: str | None = None
    group_column: str | None = None
    missing: tuple[float, ...] = ()
    machine: str | None = None
    is_counted: bool | None = None  # whether times are cycles or running hours, if that is known

    def beside(self, recordings: Sequence[Recording]) -> "ReadOptions":
        """For the lists and flags that speak of these recordings, and so count time as they do."""
        is_counted = any(each.is_counted for each in recordings) if recordings else None
        return replace(self, is_counted=is_counted)

    def flags(self) -> list[str]:
        return [
            f"--{name.replace('_', '-')}={each}"
            for name, value in asdict(self).items()
            for each in (value if isinstance(value, tuple) else [value])
            if name in FLAGS and each is not None
        ]


FLAGS = [each.name for each in fields(ReadOptions) if each.name != "is_counted"]
