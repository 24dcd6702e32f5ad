"""The outlook on a terminal, and as CSV."""

from collections.abc import Iterator, Sequence
from itertools import islice

from sapwood.baselines.outlook import HEADINGS, Prospect
from sapwood.evaluation import outlook_words
from sapwood.messages.times import as_datetime
from sapwood_fleet import spreadsheets, terminal


def say_outlook(outlook: Sequence[Prospect], most: int | None = None, err: bool = False) -> None:
    for line in outlook_words.summary(outlook):
        terminal.say(line, err=err)
    if rows := list(islice(outlook_words.ranked(outlook), most)):
        terminal.table(outlook_words.HEADER, ([cell or None for cell in row] for row in rows), err)
    for each in [each for each in outlook if not each.rank][:most]:
        terminal.say(f"{each.group}: {each.note}", err=err)


def outlook_lines(outlook: Sequence[Prospect]) -> Iterator[str]:
    rows = (each.named() | {"as_of": each.as_of and as_datetime(each.as_of)} for each in outlook)
    return spreadsheets.lines(HEADINGS, (list(each.values()) for each in rows))
