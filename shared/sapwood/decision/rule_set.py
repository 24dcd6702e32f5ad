"""Finding the rule that decides each reading."""

from collections.abc import Iterable

import numpy as np

from sapwood.arrays import Array, Ints
from sapwood.decision.rule import ACTIONS, SCOPES, Rule
from sapwood.jit import kernel
from sapwood.sensors.registry import GROUP_HASH, KIND_HASH, SENSOR_HASH, name_hashes
from sapwood.sensors.resolved import Resolved

UNRULED, ALERT_RULE, NEVER_RULE = range(3)
_PARTS = (SENSOR_HASH, GROUP_HASH, KIND_HASH)
_COMPILED = np.dtype(
    [
        ("name", "u8"),
        ("low", "f8"),
        ("high", "f8"),
        ("start", "i8"),
        ("end", "i8"),
        ("action", "u1"),
    ]
)


@kernel
def _match(
    rules: Array, scope_starts: Ints, entries: Array, readings: Resolved, found: Array
) -> None:
    slots, times, values, _ = readings
    for row in range(len(slots)):
        for scope in range(3):
            name = entries[slots[row]].hashes[_PARTS[scope]]
            at, end = scope_starts[scope], scope_starts[scope + 1]
            above = end
            while at < above:
                middle = (at + above) // 2
                at, above = (middle + 1, above) if rules[middle].name < name else (at, middle)
            while at < end and rules[at].name == name and found[row].action == UNRULED:
                rule = rules[at]
                if rule.low <= values[row] <= rule.high and rule.start <= times[row] < rule.end:
                    found[row].rule, found[row].action = at, rule.action
                at += 1


class RuleSet:
    """Of the rules that cover a reading, the narrowest wins: by scope, then by time span, then
    by range. Between equals, "alert" wins."""

    def __init__(self, rules: Iterable[Rule] = ()) -> None:
        given = list(rules)
        names = name_hashes(rule.name for rule in given).tolist()
        ranked = sorted(
            zip(names, given, strict=True),
            key=lambda pair: (
                SCOPES.index(pair[1].scope), pair[0], pair[1].end - pair[1].start,
                pair[1].high - pair[1].low, -pair[1].low, pair[1].high, pair[1].action,
            ),
        )  # fmt: skip
        self.rules = [rule for _, rule in ranked]
        self._compiled = np.array(
            [
                (name, r.low, r.high, r.start, r.end, 1 + ACTIONS.index(r.action))
                for name, r in ranked
            ],
            _COMPILED,
        )
        self._scope_starts = np.searchsorted(
            [SCOPES.index(rule.scope) for rule in self.rules], range(4)
        )

    def match(self, entries: Array, readings: Resolved, decisions: Array) -> None:
        """Give each reading's decision the `rule` that decides it, and that rule's `action`."""
        if self.rules:
            _match(self._compiled, self._scope_starts, entries, readings, decisions)
