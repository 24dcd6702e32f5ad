"""Patterns of sensors' names, in which * is any text and ? any one character."""

import fnmatch
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence

_START, _INSIDE, _END = range(3)
_Piece = tuple[int, str]  # fixed text, and where in a name it must lie


def is_pattern(name: str) -> bool:
    return "*" in name or "?" in name


def expression(pattern: str) -> str:
    """Brackets stand for themselves, as tags often hold them."""
    return fnmatch.translate(pattern.replace("[", "[[]"))


def matcher(pattern: str) -> Callable[[str], object]:
    return re.compile(expression(pattern)).match


def _pieces(pattern: str) -> list[_Piece]:
    start, *inside, end = re.split(r"[*?]", pattern)
    pieces = [(_START, start), *((_INSIDE, each) for each in inside), (_END, end)]
    return [each for each in pieces if each[1]] or [(_START, "")]


class PatternIndex:
    """Each pattern is filed by its rarest piece, so that a name is tried against few of them."""

    def __init__(self, patterns: Sequence[str]) -> None:
        self._matchers = list(map(matcher, patterns))
        pieces = list(map(_pieces, patterns))
        counts = Counter(each for own in pieces for each in own)
        self._filed: dict[_Piece, list[int]] = defaultdict(list)
        for at, own in enumerate(pieces):
            self._filed[min(own, key=lambda each: (counts[each], -len(each[1])))].append(at)
        self._lengths = {(where, len(text)) for where, text in self._filed}

    def _pieces_of(self, name: str) -> Iterator[_Piece]:
        for where, length in self._lengths:
            last = len(name) - length
            for at in range(last + 1) if where == _INSIDE else (0 if where == _START else last,):
                yield where, name[at : at + length]

    def matching(self, names: Iterable[str]) -> list[int]:
        """The places of the patterns that match any of these, in order."""
        found = {
            at
            for name in (names if self._filed else ())
            for piece in self._pieces_of(name)
            for at in self._filed.get(piece, ())
            if self._matchers[at](name)
        }
        return sorted(found)
