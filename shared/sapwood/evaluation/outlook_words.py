"""The outlook as people read it."""

from collections import Counter
from collections.abc import Iterator, Sequence

from sapwood.baselines.outlook import Prospect
from sapwood.baselines.reasons import name_within
from sapwood.baselines.standing import UNHEALTHY
from sapwood.baselines.time_left import HOUR
from sapwood.messages.times import format_time
from sapwood.messages.wording import counted

FEW_MACHINES, MOST_URGENT = 5, 10  # More machines are summed up, with the most urgent.
HEADER = ("Rank", "Machine", "State", "Health", "Trend a day", "Most to blame", "Hours left")


def summary(outlook: Sequence[Prospect]) -> list[str]:
    ranked = [each for each in outlook if each.rank]
    unhealthy = sum(each.state == UNHEALTHY for each in ranked)
    notes = Counter((each.time_left is None, each.note) for each in ranked if each.note)
    return [
        f"{counted(len(outlook), 'machine')} in service: {unhealthy:,} unhealthy, "
        f"{len(ranked) - unhealthy:,} healthy, {len(outlook) - len(ranked):,} not judged.",
        *(
            f"{'No' if is_empty else 'Less sure'} hours for {counted(count, 'machine')}. {note}"
            for (is_empty, note), count in notes.items()
        ),
    ]


def ended_early(outlook: Sequence[Prospect]) -> list[str]:
    """A warning of the machines whose hours had run out before the others' files end."""
    latest = max((each.as_of or 0 for each in outlook), default=0)
    found = [
        (each.group, each.as_of)
        for each in outlook
        if each.as_of and each.time_left_high is not None
        if each.as_of + each.time_left_high * HOUR < latest
    ]
    return [
        f"The hours of {counted(len(found), 'machine')} ran out before the latest file ends, such "
        f"as {group}, whose last row is at {format_time(as_of)}. Log any that has failed."
        for group, as_of in found[:1]
    ]


def ranked(outlook: Sequence[Prospect]) -> Iterator[tuple[object, ...]]:
    """By HEADER."""
    for row in (each for each in outlook if each.rank):
        hours = "" if row.time_left is None else (
            f"{row.time_left:,.0f} ({row.time_left_low:,.0f} to {row.time_left_high:,.0f})"
        )  # fmt: skip
        hours += ", less sure" * bool(hours and row.note)
        trend = "" if row.trend is None else f"{row.trend:+.2f}"
        sensor = name_within(row.group, row.sensor)
        yield row.rank, row.group, row.state, f"{row.health:.2f}", trend, sensor, hours
