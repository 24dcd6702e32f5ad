"""Matching verdicts with what they are about, which may have to be waited for or rebuilt."""

import logging
import threading
from collections import OrderedDict
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple

import orjson
from confluent_kafka import Message
from confluent_kafka.admin import AdminClient

from sapwood.errors import MessageError
from sapwood.learning.breeder import Breeder
from sapwood.learning.labels import Label, Subject
from sapwood.learning.questions import QuestionPool
from sapwood.messages.alert import ANOMALY, FIRING, Alert
from sapwood.messages.feedback import Feedback
from sapwood.messages.times import SECOND
from sapwood_fleet import metrics
from sapwood_fleet.evolver import missed
from sapwood_fleet.evolver.outbox import Outbox
from sapwood_fleet.kafka.dead_letters import Origin, dead_letter
from sapwood_fleet.settings import Settings
from sapwood_fleet.stores import ledger
from sapwood_fleet.stores.alerts import read_alert
from sapwood_fleet.stores.ledger import Ledger

log = logging.getLogger(__name__)
REMEMBERED_ALERTS = 200_000


class Waiting(NamedTuple):
    origin: Origin
    verdict: Feedback
    since: int
    rebuilding: Future[Subject] | None


class Verdicts:
    """A verdict that cannot be settled at once waits in the ledger, so it holds up no other."""

    def __init__(
        self,
        settings: Settings,
        client: AdminClient,
        breeder: Breeder,
        outbox: Outbox,
        stop: threading.Event,
    ) -> None:
        self._settings = settings
        self._client = client
        self._breeder = breeder
        self._outbox = outbox
        self._stop = stop
        self._alerts: OrderedDict[str, bytes] = OrderedDict()  # Subjects, packed to save memory.
        self._waiting: dict[str, Waiting] = {}
        self._questions = QuestionPool()
        self._pool = ThreadPoolExecutor(1, "look back")

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)

    def resume(self, stored: Ledger, now: int) -> None:
        for question in stored.question.values():
            self._offer(question)
        self._questions.changed = stored.question.keys() - self._questions.by_sensor.keys()
        for name, origin in stored.waiting.items():
            self._wait(name, origin, Feedback.from_json(origin.value), now)

    def on_question(self, message: Message) -> None:
        if (question := read_alert(message)) and question.id not in self._breeder.labels.by_target:
            self._offer(question)

    def _offer(self, question: Alert) -> None:
        self._questions.add(question)
        if self._questions.by_sensor.get(question.sensor) is question:
            self._remember(question.id, Subject.of(question))

    def _remember(self, target: str, subject: Subject) -> None:
        self._alerts[target] = orjson.dumps(subject)
        if len(self._alerts) > REMEMBERED_ALERTS:
            self._alerts.popitem(last=False)

    def on_alert(self, message: Message) -> None:
        if alert := read_alert(message):
            if alert.status == FIRING:
                subject = Subject.of(alert)
                if alert.type != ANOMALY:  # The verdict is kept, but no forest raised the alert.
                    subject = Subject(alert.sensor, alert.opened, "", {}, [], [])
                self._remember(alert.id, subject)
                self._questions.on_alert(alert)
                return
            if alert.id in self._alerts:
                self._alerts[alert.id] = orjson.dumps(
                    Subject(**orjson.loads(self._alerts[alert.id])).widened(alert.extent)
                )
            for label in self._breeder.widen(alert):
                self._outbox.note(ledger.label_key(label), label.to_bytes())

    def on_feedback(self, message: Message, now: int) -> None:
        if message.value() is None:
            return
        origin = Origin.of(message)
        try:
            verdict = Feedback.from_json(origin.value)
        except MessageError as error:
            return self._reject(origin, error)
        if subject := self._known(verdict):
            return self._apply(origin, verdict, subject)
        name = f"{origin.partition}/{origin.offset}"
        self._outbox.note(ledger.key(ledger.WAITING, name), ledger.note(origin))
        self._wait(name, origin, verdict, now)

    def add(self, label: Label) -> None:
        self._questions.on_verdict(label.subject.sensor, label.target)
        if self._breeder.add_label(label):
            self._outbox.count(metrics.VERDICTS.labels(label.label))
        if self._breeder.labels.by_target[label.target][label.by] is label:
            self._outbox.note(ledger.label_key(label), label.to_bytes())

    def settle(self, now: int, may_expire: bool) -> None:
        """Apply or give up on waiting verdicts. They `may_expire` once the alerts are all read."""
        for name, (origin, verdict, since, rebuilding) in list(self._waiting.items()):
            try:
                subject = self._known(verdict) or (
                    rebuilding.result() if rebuilding and rebuilding.done() else None
                )
                if subject:
                    self._apply(origin, verdict, subject)
                elif (
                    not rebuilding
                    and may_expire
                    and now - since > self._settings.verdict_wait_seconds * SECOND
                ):
                    raise MessageError(
                        "unknown_alert",
                        f"there is no alert {verdict.alert!r}: the id is wrong, or the "
                        "alert has expired",
                    )
                else:
                    continue
            except MessageError as error:
                self._reject(origin, error)
            del self._waiting[name]
            self._outbox.note(ledger.key(ledger.WAITING, name), None)
        metrics.VERDICTS_WAITING.set(len(self._waiting))
        metrics.QUESTIONS.set(len(self._questions.by_sensor))
        while self._questions.changed:
            question = self._questions.by_sensor.get(sensor := self._questions.changed.pop())
            self._outbox.note(
                ledger.key(ledger.QUESTION, sensor), question.to_json() if question else None
            )

    def _wait(self, name: str, origin: Origin, verdict: Feedback, now: int) -> None:
        job = (
            None
            if verdict.alert
            else self._pool.submit(
                missed.rebuild, self._settings, self._client, verdict, self._stop
            )
        )
        self._waiting[name] = Waiting(origin, verdict, now, job)

    def _known(self, verdict: Feedback) -> Subject | None:
        if stored := self._breeder.labels.subject_of(verdict.target):
            return stored
        return (
            Subject(**orjson.loads(self._alerts[verdict.alert]))
            if verdict.alert in self._alerts
            else None
        )

    def _apply(self, origin: Origin, verdict: Feedback, subject: Subject) -> None:
        self.add(Label.of(verdict, subject, origin.time, origin.offset))

    def _reject(self, origin: Origin, error: MessageError) -> None:
        log.warning("A verdict goes to %s: %s", self._outbox.topics.dead_letters, error)
        self._outbox.records.append(dead_letter(self._outbox.topics.dead_letters, origin, [error]))
        self._outbox.count(metrics.DEAD_LETTERS.labels(error.cause))
