"""What an operator can ask of the fleet. The command line and the console both come here."""

import copy
import dataclasses
import threading
import time
from collections.abc import Collection, Iterable, Mapping
from itertools import takewhile
from typing import Any, TypeVar

from confluent_kafka import KafkaError, KafkaException, Message

from sapwood.decision.answers import Answers
from sapwood.decision.model import Model
from sapwood.decision.rule import MAX_RULES, Rule
from sapwood.errors import InputError, SapwoodError
from sapwood.incidents.events import Event, Events
from sapwood.learning.answers import AnswerBook
from sapwood.learning.stored_models import open_model
from sapwood.messages.alert import FIRING, Alert
from sapwood.messages.feedback import Feedback
from sapwood.messages.times import SECOND
from sapwood.sensors.catalog import Catalog, Entry
from sapwood_fleet import service
from sapwood_fleet.kafka import clients, topics
from sapwood_fleet.kafka.tail import Tail
from sapwood_fleet.kafka.writing import Record, Sender
from sapwood_fleet.settings import Settings
from sapwood_fleet.stores import catalogs, feedback, forests, health, ledger, notices
from sapwood_fleet.stores.alerts import read_alert, read_brief
from sapwood_fleet.stores.commands import Command
from sapwood_fleet.stores.health import HealthBook, Repeats
from sapwood_fleet.stores.ledger import Ledger
from sapwood_fleet.stores.past import read_index
from sapwood_fleet.stores.rules import Change, RuleBook, changes
from sapwood_fleet.stores.sensor_index import SensorIndex

Version = TypeVar("Version")

EVOLVER_PATIENCE, EFFECT_PATIENCE = 30.0, 4.0  # seconds
SENDING_PATIENCE, RETIRE_PATIENCE = 8.0, 20.0
RECENT_ALERTS = 20_000
ROLLBACK_HOLD_HOURS = 24.0
WAITS = "It waits in Kafka, since no evolver is running"


class NotFound(InputError):
    """There is no such forest, version, rule or sensor."""


class Queued(SapwoodError):
    """A request is in Kafka, and has not been carried out yet."""


def chosen_version(name: str, kept: Mapping[int, Version], version: int | None) -> Version:
    """A version, or the current one. A negative number counts back from that."""
    wanted = max(kept) + (version or 0) if version is None or version < 0 else version
    if wanted not in kept:
        raise NotFound(
            f"{name} has no version {wanted}; versions {min(kept)} to {max(kept)} are kept"
        )
    return kept[wanted]


def on_each(event: Event, verdict: Feedback) -> list[Feedback]:
    """The same verdict on each incident of an event. Between them they count as one."""
    return [dataclasses.replace(verdict, alert=id, episode=event.id) for id in event.members]


class Fleet:
    """Each call reads Kafka afresh. Raises Unreachable if Kafka is away."""

    def __init__(self, settings: Settings) -> None:
        self.client = clients.connect(settings)
        self.settings = topics.as_initialised(settings, self.client)
        self.topics = topics.Topics.of(self.settings)
        self.action, self.is_sent, self.is_written = "", False, False
        self._sender: Sender | None = None
        self._patience = SENDING_PATIENCE

    def acting(self, action: str, patience: float = SENDING_PATIENCE) -> "Fleet":
        """For one action, whose records then share no fate with another's."""
        own = copy.copy(self)
        own.action, own._patience, own._sender = action, patience, None
        own.is_sent = own.is_written = False
        return own

    def tail(self, *names: str, **options: Any) -> Tail:
        topics.require(self.client, *names)
        return Tail(self.settings, self.client, wait_ms=10).follow(*names, **options)

    def send(self, records: Iterable[Record]) -> None:
        self._sender = self._sender or Sender(
            self.settings, **{"message.timeout.ms": round(self._patience * 1000)}
        )
        self.is_sent = True
        self._sender.send(records).flush()
        self.is_written = True

    def answer(self, *verdicts: Feedback) -> None:
        self.send(feedback.record(self.topics.feedback, each, self.action) for each in verdicts)

    def has_evolver(self) -> bool:
        """True also if this user may not ask."""
        group = f"{self.settings.prefix}.evolver"
        try:
            return bool(
                self.client.describe_consumer_groups([group], request_timeout=2)[group]
                .result()
                .members
            )
        except KafkaException as error:
            return error.args[0].code() != KafkaError.GROUP_ID_NOT_FOUND

    def answer_for_effect(self, *verdicts: Feedback) -> str:
        """Send verdicts, and say what the first has done."""
        return self.answer_for_effects(verdicts, [verdicts[0].target])[verdicts[0].target]

    def answer_for_effects(
        self,
        verdicts: Iterable[Feedback],
        targets: Collection[str],
        patience: float = EFFECT_PATIENCE,
    ) -> dict[str, str]:
        """Send verdicts, and say what they have done to each of these targets."""
        if not self.has_evolver():
            self.answer(*verdicts)
            return dict.fromkeys(targets, WAITS)
        effects = dict.fromkeys(
            targets, "It waits in Kafka: the evolver has not found its alert or its readings yet"
        )
        untold = {ledger.key(ledger.EFFECT, each): each for each in targets}
        with self.tail(self.topics.ledger, last=0) as reader:
            self.answer(*verdicts)
            deadline = time.monotonic() + patience
            while untold and time.monotonic() < deadline:
                for each in reader.poll(0.05):
                    if (value := each.value()) and (target := untold.pop(each.key() or b"", "")):
                        effects[target] = ledger.read_note(str, value)
        return effects

    def answers(self) -> AnswerBook:
        book = AnswerBook()
        with self.tail(self.topics.feedback) as reader:
            for given in filter(None, map(feedback.read, reader.catch_up())):
                book.add(given)
        return book

    def events(self) -> Events:
        with self.tail(self.topics.alerts) as reader:
            return Events(
                sorted(
                    filter(None, map(read_brief, reader.catch_up())),
                    key=lambda each: (each.opened, not each.is_firing),
                )
            )

    def recent_alert(self, id: str) -> Alert | None:
        """The alert that opened an incident, if it is among the latest."""
        if not id:
            return None
        with self.tail(self.topics.alerts, last=RECENT_ALERTS) as reader:
            found = (
                read_alert(each)
                for each in reader.catch_up()
                if id.encode() in (each.value() or b"")
            )
            return next(
                (each for each in found if each and (each.id, each.status) == (id, FIRING)), None
            )

    def ledger(self, with_labels: bool = True) -> Ledger:
        with self.tail(self.topics.ledger) as reader:
            stored = {
                key: value
                for key, value, _ in reader.changes()
                if with_labels or not key.startswith(b"label/")
            }
        return Ledger().read(stored)

    def current_models(self) -> list[Model]:
        found = self.published().items()
        return [open_model(data) for name, data in found if forests.is_forest(name)]

    def published(self) -> dict[str, bytes]:
        """The current version of everything, by name."""
        with self.tail(self.topics.forests) as reader:
            found = sorted(forests.newest(reader.changes()).items())
        return {name: data for name, (_, data) in found if data}

    def precedents(self) -> Answers:
        """The answered ones, as scorers have them."""
        data = self.published().get(Answers.id)
        return Answers.from_bytes(data) if data else Answers()

    def repeats(self) -> dict[str, Repeats]:
        """Of the open recurring incidents, by id."""
        book = HealthBook()
        if topics.exists(self.client, self.topics.health):
            with self.tail(self.topics.health) as reader:
                for key, value, _ in reader.changes():
                    if key.startswith(health.REPEATS):
                        book.take(key, value)
        return book.repeats

    def stored_versions(self, name: str) -> dict[int, bytes]:
        """The kept versions of anything that is published, oldest first."""
        with self.tail(self.topics.forests) as reader:
            keyed = ((*forests.parse_key(key), data) for key, data, _ in reader.changes())
            found = {version: data for other, version, data in keyed if other == name}
        return {version: data for version, data in sorted(found.items()) if data}

    def versions(self, name: str) -> dict[int, Model]:
        if not (found := self.stored_versions(name) if forests.is_forest(name) else {}):
            raise NotFound(f"there is no forest {name!r}; `sapwood forests list` names them")
        return {version: open_model(data) for version, data in found.items()}

    def model(self, name: str, version: int | None) -> Model:
        return chosen_version(name, self.versions(name), version)

    def command(self, command: Command, patience: float = EVOLVER_PATIENCE) -> int | None:
        """Have the evolver carry a command out. Returns the neighbourhood's version after it."""
        deadline = time.monotonic() + max(patience, self._patience)
        with self.tail(self.topics.ledger, last=0) as reader:
            self.send([Record(self.topics.commands, None, command.to_bytes(), 0)])
            while time.monotonic() < deadline:
                stored = {each.key() or b"": each.value() for each in reader.poll(0.1)}
                result = Ledger().read(stored).result.get(command.result_name)
                if result and result.id == command.id and result.refusal:
                    raise InputError(result.refusal)
                if result and result.id == command.id:
                    return result.version
        raise Queued(
            "no evolver answered; the request stays in Kafka, and is carried out when one runs"
        )

    def roll_back(self, name: str, version: int | None, hours: float, by: str) -> int | None:
        model = self.model(name, -1 if version is None else version)
        until = max(
            service.now() + round(hours * 3600 * SECOND), self.ledger(False).hold.get(name, 0)
        )
        reason = f"rolled back to version {model.version} by {by}"
        return self.command(
            Command(neighbourhood=name, model=model, reason=reason, hold_until=until)
        )

    def rules(self) -> RuleBook:
        with self.tail(self.topics.rules) as reader:
            return RuleBook().read(reader.catch_up())

    def rule_history(self) -> list[tuple[int, Change]]:
        with self.tail(self.topics.rules) as reader:
            return list(changes(reader.catch_up()))

    def change_rules(self, change: Change) -> Change:
        """Returns what really changed: a rule that is already in force is not added again."""
        present = self.rules().in_force(service.now())
        change = dataclasses.replace(
            change,
            added=list({rule.id: rule for rule in change.added if rule.id not in present}.values()),
        )
        if len(present) + len(change.added) - len(change.removed) > MAX_RULES:
            raise InputError(f"that would pass the limit of {MAX_RULES} rules; remove some first")
        if change.added or change.removed:
            self.send([change.record(self.topics.rules)])
        return change

    def sensor_index(self) -> SensorIndex:
        return read_index(self.settings, self.client, threading.Event())

    def catalogs(self) -> list[Message]:
        """The kept versions, oldest first."""
        return catalogs.kept(self.settings, self.client, threading.Event())

    def catalog(self) -> Catalog:
        return catalogs.latest(self.catalogs()) or Catalog()

    def change_catalog(
        self, entries: Collection[Entry], replaces: bool, by: str
    ) -> tuple[Catalog, bool]:
        """Gives the catalog, and whether it changed. A row takes the place of its namesake."""
        with self.tail(self.topics.sensors) as reader:
            before, is_sent = catalogs.latest(reader.catch_up()), False
            while True:
                before = before or Catalog(version=getattr(before, "version", 0))
                kept = () if replaces else before.entries.values()
                after = Catalog([*kept, *entries], before.version + 1, by)
                if list(after.entries.values()) == list(before.entries.values()) and not is_sent:
                    return before, False
                self.send([record := catalogs.record(self.topics.sensors, after)])
                messages, is_sent = list(reader.catch_up()), True
                # Someone else's import may have come between, and must not be lost.
                others = takewhile(lambda each: each.value() != record.value, messages)
                if (before := catalogs.latest(others)) is None:
                    return after, True

    def retire(self, sensors: list[str]) -> set[str]:
        """Gives those that a scorer still holds after a while: it is away, or they report."""
        topics.require(self.client, self.topics.sensors)
        self.send(notices.retirements(self.topics.sensors, sensors, service.now()))
        left, deadline = set(sensors), time.monotonic() + RETIRE_PATIENCE
        with self.tail(self.topics.roster) as reader:
            index = SensorIndex()
            while left and time.monotonic() < deadline:
                time.sleep(0.25)
                for key, value, _ in reader.changes():
                    index.take(key, value)
                left &= {names.sensor for names, _ in index.states()}
        return left

    def rules_named(self, ids: Iterable[str]) -> list[Rule]:
        present = self.rules()
        if unknown := [each for each in ids if each not in present]:
            raise NotFound(f"there is no rule {unknown[0]!r}; `sapwood rules list` shows their ids")
        return [present[each] for each in ids]
