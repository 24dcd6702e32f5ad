"""Saying once what holds for many files."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path

from sapwood.messages.wording import counted
from sapwood_fleet.files.summary import FileSummary

Sources = list[tuple[str, str]]  # a file, and its own wording


def by_kind(texts: Mapping[str, Iterable[str]]) -> dict[str, Sources]:
    """Texts that differ only in their file's name, or in a line's number, are of one kind. The
    first stands for it."""
    firsts, found = dict[str, str](), dict[str, Sources]()
    for file, own in texts.items():
        for text in own:
            name = re.escape(Path(file).stem)
            kind = re.sub(rf"(line|message) \d+|(?<!\w){name}(?!\w)", "", text)
            found.setdefault(firsts.setdefault(kind, text), []).append((file, text))
    return found


def first_of(sources: Sources) -> str:
    first, *others = dict(sources)
    return f"{first}, and {counted(len(others), 'file')} like it" if others else first


def summed(summaries: Mapping[str, FileSummary]) -> FileSummary:
    """What does not hold for all of them names the first that it holds for."""
    first, all_of = next(iter(summaries.values())), summaries.values()

    def said(text: str, sources: Sources) -> str:
        return text if len(dict(sources)) == len(summaries) else f"{text} ({first_of(sources)})"

    dropped = by_kind({file: each.dropped for file, each in summaries.items()})
    notes = by_kind({file: each.notes for file, each in summaries.items()})
    return FileSummary(
        format=first.format,
        time=first.time,
        named_by=first.named_by,
        left_out={name: why for each in all_of for name, why in each.left_out.items()},
        missing=dict(sum((Counter(each.missing) for each in all_of), Counter()).most_common()),
        dropped={
            said(why, sources): sum(summaries[file].dropped[own] for file, own in sources)
            for why, sources in dropped.items()
        },
        notes=[said(note, sources) for note, sources in notes.items()],
        rows=sum(each.rows for each in all_of),
    )
