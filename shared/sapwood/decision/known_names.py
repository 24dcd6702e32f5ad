"""Warnings for rules whose names match nothing. Such a rule is kept: its sensor may yet appear."""

import difflib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

from sapwood.decision.rule import Rule
from sapwood.errors import InputError
from sapwood.messages.wording import comparable

MOST_SUGGESTED = 20  # names that get suggestions, since each is compared with the whole fleet
MOST_COMPARED = 5000


def nearest(name: str, known: Iterable[str]) -> str:
    """Words that offer the names most like `name`, or else "". Letter case counts for nothing."""
    folded = name.casefold()
    pairs = {folded[at : at + 2] for at in range(len(folded))}
    names = list(known)
    if len(names) > MOST_COMPARED:
        names.sort(key=lambda each: -sum(map(each.casefold().__contains__, pairs)))
    by_folded = {each.casefold(): each for each in names[:MOST_COMPARED]}
    close = difflib.get_close_matches(folded, by_folded, 3, 0.5)
    close += [each for each in by_folded if folded and folded in each and each not in close]
    return f"; the nearest: {', '.join(repr(by_folded[each]) for each in close[:3])}" * bool(close)


class KnownNames(NamedTuple):
    """`sensor` gives each sensor's kind and group, and `titles` the catalog's name for it."""

    sensor: dict[str, tuple[str, str]]
    group: set[str]
    kind: set[str]
    titles: Mapping[str, str] = {}

    @classmethod
    def of(cls, names: Iterable[tuple[str, str, str]]) -> "KnownNames":
        sensors = {sensor: (kind, group) for sensor, kind, group in names}
        kinds, groups = ({each[at] for each in sensors.values()} for at in (0, 1))
        return cls(sensors, groups, kinds)

    def _sensor_called(self, name: str, group: str = "") -> str:
        """Of several sensors with that title, the one in `group`. Raises InputError."""
        if name in self.sensor:
            return name
        sought = comparable(name)
        found = sorted(each for each, title in self.titles.items() if comparable(title) == sought)
        found = [each for each in found if group and self.sensor[each][1] == group] or found
        if len(found) > 1:
            raise InputError(
                f"the catalog calls {len(found):,} sensors {name!r}; name one, such as {found[0]!r}"
            )
        return found[0] if found else name

    def resolved(self, rule: Rule) -> Rule:
        """With sensors' own names in place of their titles. Raises InputError."""
        group = rule.name * (rule.scope == "group")
        if rule.scope == "sensor":
            rule = replace(rule, name=self._sensor_called(rule.name))
            group = self.sensor.get(rule.name, ("", ""))[1]
        if rule.when:
            rule = replace(rule, when=(self._sensor_called(rule.when[0], group), *rule.when[1:]))
        return rule

    def warnings(self, rules: Iterable[Rule]) -> list[str]:
        found: list[str] = []
        for rule in rules:
            for problem in self.problems(rule, len(found) < MOST_SUGGESTED):
                found.append(f"The rule `{rule}` {problem}")
        return found

    def problems(self, rule: Rule, suggests: bool = False) -> Iterator[str]:
        for scope, name in [
            (rule.scope, rule.name),
            *([("sensor", rule.when[0])] if rule.when else []),
        ]:
            if name not in (known := getattr(self, scope)):
                titles = self.titles.values() if scope == "sensor" else ()
                yield f"names no known {scope}: {name!r}" + (
                    nearest(name, [*known, *titles]) if suggests else ""
                )
        if rule.when and rule.when[0] in self.sensor and rule.name in getattr(self, rule.scope):
            group = self.sensor[rule.when[0]][1]
            if rule.scope == "kind":
                groups = {other for own, other in self.sensor.values() if own == rule.name}
            else:
                groups = {rule.name if rule.scope == "group" else self.sensor[rule.name][1]}
            if groups - {group}:
                yield f"cannot act outside the group of {rule.when[0]!r}, which is {group!r}"
