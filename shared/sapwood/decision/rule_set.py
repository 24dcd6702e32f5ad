"""Finding the rules that cover each reading."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sapwood.arrays import Array, Ints
from sapwood.decision import conditions, forecast
from sapwood.decision.conditions import CAUSES, CHECKED, TOO_MANY
from sapwood.decision.policy import MOST_TIMED, Decision
from sapwood.decision.rule import ACTIONS, SCOPES, WINDOWS, Rule
from sapwood.features.course import HOUR
from sapwood.features.observed import Detail, Observed
from sapwood.jit import first_from, kernel, step
from sapwood.records import F8, I4, I8, U1, layout
from sapwood.sensors import clock
from sapwood.sensors.registry import GROUP_HASH, KIND_HASH, SENSOR_HASH, name_hashes
from sapwood.sensors.table import SensorTable

UNRULED, ALERT_RULE, NEVER_RULE, MUTE, MAINTENANCE, TOLERATE = range(len(ACTIONS) + 1)
LONGEST_SETTLING = 6 * HOUR
_PARTS = (SENSOR_HASH, GROUP_HASH, KIND_HASH)
_EXPLANATIONS = {
    "unknown": "{other} has not been heard, or is in another partition",
    "silent": "{other} was silent",
    "other_group": "{other} is of another group",
    "too_many": f"{MOST_TIMED} narrower rules with 'for' cover the same readings",
}


class Compiled:
    key: I8  # the rule's id, as a number
    low: F8
    high: F8
    start: I8
    end: I8
    amount: F8
    duration: I8
    within: I8
    other_low: F8
    other_high: F8
    other: I4  # the place of its `when` sensor among all such, or -1
    action: U1


class Unchecked(NamedTuple):
    """A rule that could not be checked, and one of `conditions.CAUSES`."""

    rule: Rule
    cause: str

    def sentence(self, count: int) -> str:
        why = _EXPLANATIONS[self.cause].format(other=self.rule.when and self.rule.when[0])
        readings = "1 reading" if count == 1 else f"{count:,} readings"
        return f"The rule `{self.rule}` could not be checked, and did not act, on {readings}: {why}"


class Index(NamedTuple):
    """`rules` are by scope, then by name, and then narrowest first."""

    rules: Array
    names: Array
    scope_starts: Ints


@step
def _named(index: Index, hashes: Array, scope: int) -> tuple[int, int]:
    """Where the rules for a sensor's name, group or kind start and end."""
    name, last = hashes[_PARTS[scope]], index.scope_starts[scope + 1]
    start = end = first_from(index.names, name, index.scope_starts[scope], last)
    while end < last and index.names[end] == name:
        end += 1
    return start, end


@step
def _apply(rule: Compiled, at: int, found: Decision) -> bool:
    """Note a rule that covers the reading, unless a narrower has. False if there is no room."""
    if rule.action in (MUTE, MAINTENANCE):
        if rule.action > found.window:
            found.window, found.withheld_by = rule.action, at
    elif rule.action == TOLERATE:
        if not found.tolerance:
            found.tolerance = rule.amount
            found.withheld_by = found.withheld_by if found.window else at
    elif not (found.action or rule.duration):
        found.action, found.rule = rule.action, at
    elif not found.action:  # Until its time is up, a wider rule decides.
        for place in range(MOST_TIMED):
            if not found.timed[place]:
                found.timed[place] = at + 1
                return True
        return False
    return True


@step
def _is_on_course(rule: Compiled, detail: Detail, is_open: bool) -> bool:
    return forecast.is_on_course(
        detail.course, detail.course_level, rule.low, rule.high, rule.within / HOUR, is_open
    )


@kernel
def _match(
    index: Index, entries: Array, observed: Observed, others: Array, latest: Array,
    least_wait: int, decisions: Array, unchecked: Ints,
) -> None:  # fmt: skip
    slots, times, values, _ = observed.readings
    for row in range(len(slots)):
        hashes, detail, found = entries[slots[row]].hashes, observed.details[row], decisions[row]
        own = first_from(others, hashes[SENSOR_HASH], 0, len(others))
        is_named = own < len(others) and others[own] == hashes[SENSOR_HASH]
        if is_named and observed.outcomes[row] in (clock.ACCEPTED, clock.ABSURD):
            conditions.note(latest[own], times[row], detail)
        for scope in range(len(SCOPES)):
            start, end = _named(index, hashes, scope)
            for at in range(start, end):
                rule = index.rules[at]
                if not rule.start <= times[row] < rule.end:
                    continue
                covers = rule.low <= values[row] <= rule.high
                if rule.within and not covers:
                    covers = _is_on_course(rule, detail, False)
                applies = True
                if rule.other >= 0:
                    other = latest[rule.other]
                    cause = conditions.check(
                        other, hashes[GROUP_HASH], times[row], detail, least_wait
                    )
                    if cause != CHECKED:
                        # One of the two sensors has to report first.
                        unchecked[at, cause] += covers or detail.number > 1
                        found.is_unchecked |= covers and rule.action == ALERT_RULE
                    applies = cause == CHECKED and rule.other_low <= other.value <= rule.other_high
                    covers &= applies
                if rule.within and applies:
                    settles_in = min(rule.within // 4, LONGEST_SETTLING)
                    found.settles_in = max(found.settles_in, settles_in)
                    found.is_nearly_on_course |= covers or _is_on_course(rule, detail, True)
                if covers and not _apply(rule, at, found):
                    unchecked[at, TOO_MANY] += 1


@kernel
def _skip_windows(index: Index, entries: Array, slots: Ints, times: Ints) -> None:
    for row in range(len(slots)):
        before = times[row] - 1
        while before < times[row]:  # One window may run into the next.
            before = times[row]
            for scope in range(len(SCOPES)):
                start, end = _named(index, entries[slots[row]].hashes, scope)
                for at in range(start, end):
                    rule = index.rules[at]
                    if rule.action in (MUTE, MAINTENANCE) and rule.start <= times[row] < rule.end:
                        times[row] = rule.end


def _rank(named: tuple[int, Rule]) -> tuple[object, ...]:
    name, rule = named
    return (
        SCOPES.index(rule.scope), name, rule.end - rule.start, rule.high - rule.low, -rule.low,
        rule.high, not rule.when, rule.action, rule.amount, rule.duration, rule.within,
        rule.when or (),
    )  # fmt: skip


class RuleSet:
    """Among `alert` and `never` rules, and among `tolerate` rules, the narrowest wins: by scope,
    time span and range, and then one with a `when`. Between equals, the one that alerts more."""

    def __init__(self, rules: Iterable[Rule] = ()) -> None:
        given = list(rules)
        names = name_hashes(rule.name for rule in given).tolist()
        ranked = sorted(zip(names, given, strict=True), key=_rank)
        self.rules = [rule for _, rule in ranked]
        keys = [int(rule.id, 16) for rule in self.rules]
        self.by_key = dict(zip(keys, self.rules, strict=True))
        self._has_windows = any(rule.action in WINDOWS for rule in given)
        whens = [rule.when or ("", -math.inf, math.inf) for rule in self.rules]
        others = name_hashes(other for other, _, _ in whens)
        self._others = np.unique(others[np.array([bool(each[0]) for each in whens], bool)])
        self.compiled = np.array(
            [
                (
                    key, rule.low, rule.high, rule.start, rule.end, rule.amount,
                    rule.duration, rule.within, *when[1:], other if rule.when else -1,
                    1 + ACTIONS.index(rule.action),
                )
                for key, rule, when, other in zip(
                    keys, self.rules, whens, self._others.searchsorted(others).tolist(), strict=True
                )
            ],
            layout(Compiled),
        )  # fmt: skip
        starts = np.searchsorted([SCOPES.index(rule.scope) for rule in self.rules], range(4))
        self._index = Index(self.compiled, np.array([name for name, _ in ranked], "u8"), starts)

    def match(
        self, table: SensorTable, observed: Observed, decisions: Array
    ) -> dict[Unchecked, int]:
        """Give each reading's decision its rules, before the batch's arrival is noted. Counts the
        readings on which a rule could not be checked."""
        if not self.rules:
            return {}
        latest = conditions.latest_of(table, self._others)
        counts = np.zeros((len(self.rules), len(CAUSES)), np.int64)
        _match(
            self._index, table.registry.entries, observed, self._others, latest, table.least_wait,
            decisions, counts,
        )  # fmt: skip
        return {
            Unchecked(self.rules[at], CAUSES[cause]): int(counts[at, cause])
            for at, cause in (np.argwhere(counts).tolist() if counts.any() else ())
        }

    def after_windows(self, table: SensorTable, slots: Ints, times: Ints) -> Ints:
        """For each sensor, the first time from the given one that no mute or maintenance covers."""
        times = np.array(times, np.int64)
        if self._has_windows:
            _skip_windows(self._index, table.registry.entries, slots, times)
        return times
