"""What people have answered, as it is shown to them. The labels are what is learned from."""

import bisect
from collections import defaultdict
from dataclasses import replace
from operator import attrgetter
from typing import NamedTuple

from sapwood.incidents.listing import Incident, IncidentRow, row_of
from sapwood.messages.feedback import Feedback, tally

REAL, NOT_REAL, DISPUTED = "real", "not-real", "disputed"


class Given(NamedTuple):
    """`action` is shared by the verdicts that one press of a button sent."""

    at: int
    verdict: Feedback
    action: str = ""


class AnswerBook:
    def __init__(self) -> None:
        self.given: dict[str, list[Given]] = {}  # by target, oldest first
        self.targets_of: dict[str, list[str]] = {}  # by action
        self._marked: dict[str, set[str]] = defaultdict(set)  # targets that are no alert, by sensor

    def add(self, given: Given) -> None:
        verdict = given.verdict
        bisect.insort(self.given.setdefault(verdict.target, []), given, key=attrgetter("at"))
        if given.action:
            self.targets_of.setdefault(given.action, []).append(verdict.target)
        if not verdict.alert:
            self._marked[verdict.sensor].add(verdict.target)

    def drop(self, target: str) -> None:
        for each in self.given.pop(target, ()):
            self.targets_of.pop(each.action, None)

    def standing(self, target: str) -> list[Feedback]:
        """Each person's latest, unless it was taken back."""
        latest = {each.verdict.by: each.verdict for each in self.given.get(target, ())}
        return [each for each in latest.values() if each.label != "retract"]

    def answer(self, target: str) -> str:
        if not (standing := self.standing(target)):
            return ""
        vote = tally((each.label, each.weight) for each in standing)
        return REAL if vote > 0 else NOT_REAL if vote < 0 else DISPUTED

    def is_disputed(self, target: str) -> bool:
        """Also where one side outweighs the other."""
        return len({each.label for each in self.standing(target)}) > 1

    def note(self, target: str) -> str:
        return "; ".join(dict.fromkeys(each.note for each in self.standing(target) if each.note))

    def row(self, incident: Incident) -> IncidentRow:
        return row_of(incident, self.answer(incident[0].id), self.note(incident[0].id))

    def marks(self, sensor: str) -> list[Feedback]:
        """The faults that people say it missed."""
        found = (each for target in self._marked.get(sensor, ()) for each in self.standing(target))
        return sorted((each for each in found if each.label == "anomaly"), key=attrgetter("ts"))

    def undoing(self, action: str, by: str) -> list[Feedback]:
        """What restores a person's answers from before an action. A later one is left alone."""
        found = []
        for target in dict.fromkeys(self.targets_of.get(action, ())):
            own = [each for each in self.given.get(target, ()) if each.verdict.by == by]
            if own and own[-1].action == action:
                before = [each.verdict for each in own if each.action != action]
                found.append(
                    before[-1] if before else replace(own[-1].verdict, label="retract", note="")
                )
        return found
