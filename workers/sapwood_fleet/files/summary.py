"""A summary of how a file was read: its columns, and what was missing or dropped."""

from dataclasses import dataclass, field

from sapwood.evaluation.survey import periods_of
from sapwood.messages.recording import Recording
from sapwood.messages.wording import counted, duration

SHOWN = 4


def is_few(count: int, among: int) -> bool:
    """Whether so many odd rows or cells are strays, and no sign that the file was misread."""
    return count <= max(among // 50, min(among // 10, 5))


@dataclass
class FileSummary:
    """`left_out` has each column's reason. `missing` counts the cells without a value by what
    they held, and `dropped` the rows that gave no reading by why."""

    format: str = "a table"
    time: str = ""
    named_by: list[str] = field(default_factory=list)
    left_out: dict[str, str] = field(default_factory=dict)
    missing: dict[str, int] = field(default_factory=dict)
    dropped: dict[str, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    rows: int = 0

    def lines(self, recording: Recording) -> list[str]:
        periods = periods_of(recording)
        named = f", named by {' and '.join(self.named_by)}" if self.named_by else ""
        lines = [
            f"{counted(len(periods), 'sensor')}{named} "
            f"({some(list(periods))}){pace(list(periods.values()))}."
        ]
        if self.left_out:
            lines.append(
                f"Left out: {'; '.join(f'{name} ({why})' for name, why in self.left_out.items())}."
            )
        if self.missing:
            lines.append(
                f"Missing readings: "
                f"{some([f'{count:,} {word!r}' for word, count in self.missing.items()])}."
            )
        return lines + [f"{note}." for note in self.notes]


def some(items: list[str]) -> str:
    return ", ".join(items[:SHOWN]) + (f" and {len(items) - SHOWN:,} more" if items[SHOWN:] else "")


def pace(periods: list[float | None]) -> str:
    known = [each for each in periods if each]
    shown = (
        dict.fromkeys(
            duration(each) if each >= 1 else f"{each:.2g} seconds"
            for each in (min(known), max(known))
        )
        if known
        else {}
    )
    return f", every {' to '.join(shown)}" if shown else ""
