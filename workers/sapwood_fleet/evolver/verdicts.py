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
from sapwood.messages.alert import ANOMALY, FIRING
from sapwood.messages.feedback import Feedback
from sapwood.messages.times import SECOND
from sapwood_fleet import metrics
from sapwood_fleet.evolver import missed
from sapwood_fleet.evolver.outbox import Outbox
from sapwood_fleet.kafka.dead_letters import Origin, dead_letter
from sapwood_fleet.settings import Settings
from sapwood_fleet.stores import ledger
from sapwood_fleet.stores.alerts import read_alert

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
        self._pool = ThreadPoolExecutor(1, "look back")

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)

    def resume(self, stored: dict[str, Origin], now: int) -> None:
        for name, origin in stored.items():
            self._wait(name, origin, Feedback.from_json(origin.value), now)

    def on_alert(self, message: Message) -> None:
        if alert := read_alert(message):
            if alert.status == FIRING:
                subject = Subject.of(alert)
                if alert.type != ANOMALY:  # The verdict is kept, but no forest raised the alert.
                    subject = Subject(alert.sensor, alert.opened, "", {}, [], [])
                self._alerts[alert.id] = orjson.dumps(subject)
                if len(self._alerts) > REMEMBERED_ALERTS:
                    self._alerts.popitem(last=False)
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
