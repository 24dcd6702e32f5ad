"""A rule, and the text file in which people write them.

alert        kind    temperature      120..   severity critical
alert        sensor  t1/power         ..100   when t1/wind 6..  for 30m
alert        sensor  tank/level       ..10    within 48h
never        sensor  "pin 17/supply"  40..60
tolerate     kind    voltage          5
mute         sensor  pin-17/supply    until 2026-03-02T00:00Z
maintenance  group   pin-17           from 2026-03-01T08:00Z until 2026-03-01T12:00Z
"""

import hashlib
import json
import math
import re
from dataclasses import dataclass

from sapwood.errors import InputError, MessageError
from sapwood.messages.alert import SEVERITIES
from sapwood.messages.fields import parse_name, shown
from sapwood.messages.times import EARLIEST, LATEST, SECOND, format_time, parse_time

ACTIONS = ("alert", "never", "mute", "maintenance", "tolerate")
RANGED, WINDOWS = ACTIONS[:2], ACTIONS[2:4]
SCOPES = ("sensor", "group", "kind")  # narrowest first
MAX_RULES = 10_000
LONGEST_DURATION = 366 * 86_400 * SECOND
SHORTEST_WITHIN = 3600 * SECOND  # A course is learned hour by hour.
_TOKEN = re.compile(r'\s*+(?:("(?:[^"\\]|\\.)*+")|(#.*)|([^\s"]++))')
_UNITS = {"d": 86_400 * SECOND, "h": 3600 * SECOND, "m": 60 * SECOND, "s": SECOND}
_DURATION = re.compile(r"(\d{1,9}(?:\.\d+)?)(d|h|min|m|s)", re.IGNORECASE | re.ASCII)
_ENDINGS = {
    "from": 1,
    "until": 1,
    "when": 2,
    "for": 1,
    "within": 1,
    "severity": 1,
}  # and how many words each takes
_EXAMPLES = {
    "alert": "a range, such as: alert kind pressure 8..",
    "never": "a range, such as: never sensor boiler 40..60",
    "tolerate": "an amount, such as: tolerate kind voltage 5",
    "mute": "perhaps an end, such as: mute sensor boiler until 2026-03-01T12:00Z",
    "maintenance": "an end, such as: maintenance group pin-17 until 2026-03-01T12:00Z",
}


@dataclass(frozen=True, slots=True)
class Rule:
    """Covers values from `low` to `high`, both included, at times from `start` up to `end`.

    `amount` is what `tolerate` allows. `when` is another sensor, and the lowest and highest value
    that it must have. `duration` is how long all that must have held, in microseconds. With
    `within`, it also covers a value that is on course to enter the range in so many microseconds.
    """

    action: str
    scope: str
    name: str
    low: float = -math.inf
    high: float = math.inf
    start: int = EARLIEST
    end: int = LATEST
    amount: float = 0.0
    when: tuple[str, float, float] | None = None
    duration: int = 0
    severity: str = ""
    within: int = 0

    def __post_init__(self) -> None:
        _check_action(self.action)
        if self.scope not in SCOPES:
            raise InputError(f"the scope must be sensor, group or kind, not {shown(self.scope)}")
        if not self.low <= self.high or (self.when and not self.when[1] <= self.when[2]):
            raise InputError("the range's low end is above its high end")
        if not self.start < self.end:
            raise InputError("the time span ends before it starts")
        parse_name(self.name, self.scope, required=self.scope != "kind")
        if self.when:
            parse_name(self.when[0], "the sensor after 'when'")
        self._check_parts()

    def _check_parts(self) -> None:
        action = self.action
        if action not in RANGED and self.range != "..":
            raise InputError(f"'{action}' takes no range; 'never' does")
        if not (0 < self.amount < math.inf if action == "tolerate" else self.amount == 0):
            raise InputError("'tolerate', and no other rule, takes an amount above 0")
        if action == "maintenance" and self.end >= LATEST:
            raise InputError("'maintenance' needs 'until TIME', since it switches every alert off")
        if self.when and action in WINDOWS:
            raise InputError(f"'{action}' takes no 'when'; write: never SCOPE NAME .. when ...")
        if self.duration and action != "alert":
            raise InputError("only an 'alert' rule takes 'for'")
        if self.severity and (action != "alert" or self.severity not in SEVERITIES):
            raise InputError("only an 'alert' rule takes a 'severity': info, warning or critical")
        if self.duration % SECOND or not 0 <= self.duration <= LONGEST_DURATION:
            raise InputError("'for' takes whole seconds, up to a year")
        if self.within:
            self._check_within()

    def _check_within(self) -> None:
        if self.action != "alert":
            raise InputError("only an 'alert' rule takes 'within'")
        if self.range == "..":
            raise InputError("'within' needs a range with an end, such as ..10")
        if self.within % SECOND or not SHORTEST_WITHIN <= self.within <= LONGEST_DURATION:
            raise InputError("'within' takes whole seconds, from an hour up to a year")

    @property
    def id(self) -> str:
        return hashlib.blake2b(str(self).encode(), digest_size=5).hexdigest()

    @property
    def range(self) -> str:
        return _range(self.low, self.high)

    def __str__(self) -> str:
        words = [self.action, self.scope, _quoted(self.name)]
        words += [self.range] * (self.action in RANGED) + [_number(self.amount)] * (self.amount > 0)
        if self.start > EARLIEST:
            words += ["from", format_time(self.start)]
        if self.end < LATEST:
            words += ["until", format_time(self.end)]
        if self.within:
            words += ["within", _duration(self.within)]
        if self.when:
            words += ["when", _quoted(self.when[0]), _range(*self.when[1:])]
        if self.duration:
            words += ["for", _duration(self.duration)]
        return " ".join(words + ["severity", self.severity] * bool(self.severity))


def _check_action(action: str) -> None:
    if action not in ACTIONS:
        raise InputError(
            "a rule starts with 'alert' or 'never', or with 'mute', 'maintenance' or 'tolerate', "
            f"not {shown(action)}"
        )


def _number(value: float) -> str:
    return repr(float(value)).removesuffix(".0") if math.isfinite(value) else ""


def _range(low: float, high: float) -> str:
    return f"{_number(low)}..{_number(high)}"


def _duration(length: int) -> str:
    unit = next(unit for unit, size in _UNITS.items() if length % size == 0)
    return f"{length // _UNITS[unit]}{unit}"


def _quoted(name: str) -> str:
    return name if re.fullmatch(r"[\w./:@,=+-]+", name) else json.dumps(name)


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


def _parse_range(word: str) -> tuple[float, float]:
    low, dots, high = word.partition("..")
    try:
        ends = float(low or "-inf"), float(high or "inf")
    except ValueError:
        dots = ""
    if not (dots and ends[0] < math.inf and ends[1] > -math.inf) or high.startswith("."):
        raise InputError(
            f"a range looks like 1.5..20, ..0, 90.. or .. for all values, not {shown(word)}"
        )
    return ends


def _parse_amount(word: str) -> float:
    try:
        return float(word)
    except ValueError:
        raise InputError(
            f"the amount is a number in the sensor's units, such as 2.5, not {shown(word)}"
        ) from None


def _parse_duration(word: str) -> int:
    parts = _DURATION.findall(word)
    length = sum(float(count) * _UNITS[unit[0].lower()] for count, unit in parts)
    if "".join(map("".join, parts)) != word or not length:
        raise InputError(f"a duration looks like 90s, 30m, 1h30m or 2d, not {shown(word)}")
    return round(length)


def _parse_endings(words: list[str]) -> dict[str, list[str]]:
    endings = {}
    while words:
        key, count = words[0].lower(), _ENDINGS.get(words[0].lower(), 0)
        if key in endings or not 0 < count < len(words):
            raise InputError(
                "a rule may end only with 'from TIME', 'until TIME', 'when SENSOR RANGE', "
                "'for DURATION', 'within DURATION' and 'severity LEVEL', each once, "
                f"not with {shown(' '.join(words))}"
            )
        endings[key], words = words[1 : count + 1], words[count + 1 :]
    return endings


def _parse_words(words: list[str]) -> Rule:
    _check_action(action := words[0].lower())
    head = 3 if action in WINDOWS else 4
    if len(words) < head:
        raise InputError(f"'{action}' is followed by a scope, a name and {_EXAMPLES[action]}")
    low, high = _parse_range(words[3] if action in RANGED else "..")
    given = _parse_endings(words[head:])
    return Rule(
        action,
        words[1].lower(),
        words[2],
        low,
        high,
        start=parse_time(given["from"][0], "from") if "from" in given else EARLIEST,
        end=parse_time(given["until"][0], "until") if "until" in given else LATEST,
        amount=_parse_amount(words[3]) if action == "tolerate" else 0.0,
        when=(given["when"][0], *_parse_range(given["when"][1])) if "when" in given else None,
        duration=_parse_duration(given["for"][0]) if "for" in given else 0,
        severity=given.get("severity", [""])[0].lower(),
        within=_parse_duration(given["within"][0]) if "within" in given else 0,
    )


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
