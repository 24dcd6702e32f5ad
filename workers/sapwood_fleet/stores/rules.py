"""The rules topic: each record is one change, applied whole, and the topic is the history."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import msgspec
import orjson
from confluent_kafka import Message

from sapwood import envelope
from sapwood.decision.rule import MAX_RULES, Rule, parse_rules
from sapwood.errors import FormatError, NewerFormatError
from sapwood.messages.times import EARLIEST, SECOND
from sapwood_fleet import service
from sapwood_fleet.kafka.skipping import skip
from sapwood_fleet.kafka.tail import time_of
from sapwood_fleet.kafka.writing import Record

FORMAT_VERSION = 3
BACKLOG = 7 * 86_400 * SECOND


@dataclass(frozen=True, slots=True)
class Change:
    by: str
    added: list[Rule]
    removed: list[Rule]

    def record(self, topic: str) -> Record:
        stored = {
            "version": FORMAT_VERSION,
            "by": self.by,
            "added": list(map(str, self.added)),
            "removed": list(map(str, self.removed)),
        }
        return Record(topic, None, orjson.dumps(stored), 0)

    @classmethod
    def from_bytes(cls, data: bytes) -> "Change":
        stored = envelope.from_json(
            data, "change of rules", FORMAT_VERSION, _Stored, is_public=True
        )
        with envelope.reading("change of rules"):
            added, removed = (
                parse_rules("\n".join(each)) for each in (stored.added, stored.removed)
            )
        return cls(stored.by, added, removed)


class _Stored(msgspec.Struct):
    by: str
    added: list[str]
    removed: list[str]


def changes(messages: Iterable[Message]) -> Iterator[tuple[int, Change]]:
    """Each change, with its time."""
    for message in messages:
        try:
            yield time_of(message), Change.from_bytes(message.value() or b"")
        except NewerFormatError:
            raise
        except FormatError as error:
            skip(message, error)


class RuleBook:
    """The rules that still matter, by id.

    A rule lapses when its time span ends, and then still applies to a backlog for a week. One for
    a span that was already over when it was added is meant for a replay, and stays in force.
    """

    def __init__(self) -> None:
        self._rules: dict[str, tuple[Rule, int]] = {}  # with when each was added
        self._tidy_at = 3 * MAX_RULES

    def read(self, messages: Iterable[Message]) -> "RuleBook":
        for at, change in changes(messages):
            self._rules |= {rule.id: (rule, at) for rule in change.added}
            for rule in change.removed:
                self._rules.pop(rule.id, None)
            if len(self._rules) > self._tidy_at:
                self._tidy_at = len(self.applying(service.now())) + 2 * MAX_RULES
        return self

    def __getitem__(self, id: str) -> Rule:
        return self._rules[id][0]

    def __contains__(self, id: str) -> bool:
        return id in self._rules

    def in_force(self, now: int) -> dict[str, Rule]:
        return {
            id: rule
            for id, (rule, added) in self._rules.items()
            if rule.end > now or (rule.start > EARLIEST and rule.end <= added)
        }

    def past(self, now: int) -> list[Rule]:
        """Those whose time is over, and which still apply to a backlog."""
        return [rule for rule in self.applying(now) if rule.end <= now]

    def applying(self, now: int) -> list[Rule]:
        """Those in force, and the latest that lapsed. Older ones are let go."""
        kept = self.in_force(now)
        lapsed = sorted(
            (max(rule.end, added), id)
            for id, (rule, added) in self._rules.items()
            if id not in kept
        )
        for rank, (since, id) in enumerate(reversed(lapsed)):
            if rank >= MAX_RULES or since < now - BACKLOG:
                del self._rules[id]
        return [rule for rule, _ in self._rules.values()]
