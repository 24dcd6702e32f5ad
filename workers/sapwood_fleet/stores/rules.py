"""The rules topic: each record is one change, applied whole, and the topic is the history."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass, field

import msgspec
import orjson
from confluent_kafka import Message

from sapwood import envelope
from sapwood.decision.rule import Rule, parse_rules
from sapwood.errors import FormatError, NewerFormatError
from sapwood_fleet.kafka.tail import time_of
from sapwood_fleet.kafka.writing import Record

log = logging.getLogger(__name__)
FORMAT_VERSION = 1


@dataclass(frozen=True, slots=True)
class Change:
    by: str
    added: list[Rule]
    removed: list[Rule]

    def record(self, topic: str) -> Record:
        lists = {"added": list(map(str, self.added)), "removed": list(map(str, self.removed))}
        return Record(
            topic, None, orjson.dumps({"version": FORMAT_VERSION, "by": self.by} | lists), 0
        )

    @classmethod
    def from_bytes(cls, data: bytes) -> "Change":
        stored = envelope.from_json(data, "change of rules", FORMAT_VERSION, _Stored)
        with envelope.reading("change of rules"):
            added, removed = (
                parse_rules("\n".join(each)) for each in (stored.added, stored.removed)
            )
        return cls(stored.by, added, removed)


class _Stored(msgspec.Struct):
    by: str
    added: list[str]
    removed: list[str]


@dataclass
class RuleHistory:
    """`rules` are those in force, by id. `history` pairs each change with its time."""

    rules: dict[str, Rule] = field(default_factory=dict)
    history: list[tuple[int, Change]] = field(default_factory=list)

    def read(self, messages: Iterable[Message]) -> "RuleHistory":
        for message in messages:
            try:
                change = Change.from_bytes(message.value() or b"")
            except NewerFormatError:
                raise
            except FormatError as error:
                log.warning("Skipped offset %s of the rules topic: %s", message.offset(), error)
                continue
            self.history.append((time_of(message), change))
            rules = self.rules | {rule.id: rule for rule in change.added}
            gone = {rule.id for rule in change.removed}
            self.rules = {name: rule for name, rule in rules.items() if name not in gone}
        return self
