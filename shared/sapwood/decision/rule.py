"""A rule, and the text file in which people write them.

# action  scope   name            range         optional time span
alert     kind    temperature     120..
never     sensor  "pin 17/supply" 40..60
never     group   pin-17          ..            from 2026-03-01T08:00Z until 2026-03-01T12:00Z
"""

import hashlib
import json
import math
import re
from dataclasses import dataclass

from sapwood.errors import InputError, MessageError
from sapwood.messages.fields import parse_name, shown
from sapwood.messages.times import EARLIEST, LATEST, format_time, parse_time

ACTIONS = ("alert", "never")
SCOPES = ("sensor", "group", "kind")  # narrowest first
MAX_RULES = 10_000
_TOKEN = re.compile(r'\s*+(?:("(?:[^"\\]|\\.)*+")|(#.*)|([^\s"]++))')


@dataclass(frozen=True, slots=True)
class Rule:
    """Covers values from `low` to `high`, both included, at times from `start` up to `end`."""

    action: str
    scope: str
    name: str
    low: float = -math.inf
    high: float = math.inf
    start: int = EARLIEST
    end: int = LATEST

    def __post_init__(self) -> None:
        if self.action not in ACTIONS:
            raise InputError(f"a rule starts with 'alert' or 'never', not {shown(self.action)}")
        if self.scope not in SCOPES:
            raise InputError(f"the scope must be sensor, group or kind, not {shown(self.scope)}")
        if not self.low <= self.high:
            raise InputError("the range's low end is above its high end")
        if not self.start < self.end:
            raise InputError("the time span ends before it starts")
        parse_name(self.name, self.scope, required=self.scope != "kind")

    @property
    def id(self) -> str:
        return hashlib.blake2b(str(self).encode(), digest_size=5).hexdigest()

    @property
    def range(self) -> str:
        return "..".join(
            repr(float(end)).removesuffix(".0") if math.isfinite(end) else ""
            for end in (self.low, self.high)
        )

    def __str__(self) -> str:
        plain = re.fullmatch(r"[\w./:@,=+-]+", self.name)
        words = [self.action, self.scope, self.name if plain else json.dumps(self.name), self.range]
        if self.start > EARLIEST:
            words += ["from", format_time(self.start)]
        if self.end < LATEST:
            words += ["until", format_time(self.end)]
        return " ".join(words)


def _words(line: str) -> list[str]:
    words, at = [], 0
    while at < len(line):
        token = _TOKEN.match(line, at)
        if not token:
            raise InputError("a quotation mark is not closed")
        if token[2] is None:
            words.append(json.loads(token[1]) if token[1] else token[3])
        at = token.end()
    return words


def _parse_words(words: list[str]) -> Rule:
    if len(words) < 4:
        raise InputError(
            "a rule has an action, a scope, a name and a range, such as: alert kind pressure 8.."
        )
    low, dots, high = words[3].partition("..")
    try:
        ends = float(low or "-inf"), float(high or "inf")
    except ValueError:
        dots = ""
    if (
        not dots
        or math.isnan(ends[0])
        or math.isnan(ends[1])
        or ends[0] == math.inf
        or ends[1] == -math.inf
        or high.startswith(".")
    ):
        raise InputError(
            f"a range looks like 1.5..20, ..0, 90.. or .. for all values, not {shown(words[3])}"
        )
    span = dict(zip(words[4::2], words[5::2], strict=False))
    if len(words) != 4 + 2 * len(span) or span.keys() - {"from", "until"}:
        raise InputError("after the range may come only 'from TIME' and 'until TIME'")
    start = parse_time(span["from"], "from") if "from" in span else EARLIEST
    end = parse_time(span["until"], "until") if "until" in span else LATEST
    return Rule(words[0].lower(), words[1].lower(), words[2], *ends, start, end)


def parse_rules(text: str) -> list[Rule]:
    """Read a rules file whole, or raise InputError with the line and the cause."""
    rules = []
    for number, line in enumerate(text.removeprefix("\ufeff").split("\n"), 1):
        try:
            if words := _words(line.strip()):
                rules.append(_parse_words(words))
        except (InputError, MessageError, ValueError) as error:
            raise InputError(f"line {number}: {error}") from None
    if len(rules) > MAX_RULES:
        raise InputError(f"there are {len(rules)} rules, and the limit is {MAX_RULES}")
    return rules
