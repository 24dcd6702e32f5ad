"""Matching verdicts with what they are about, which may have to be waited for or rebuilt."""

import logging
import threading
from collections.abc import Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple

from confluent_kafka import Message
from confluent_kafka.admin import AdminClient

from sapwood.errors import MessageError
from sapwood.learning.breeder import Breeder
from sapwood.learning.labels import Label, Subject
from sapwood.messages.feedback import Feedback
from sapwood.messages.times import SECOND
from sapwood_fleet import metrics
from sapwood_fleet.evolver import missed
from sapwood_fleet.evolver.outbox import Outbox
from sapwood_fleet.evolver.recent_alerts import RecentAlerts, search
from sapwood_fleet.evolver.suggestions import Suggestions
from sapwood_fleet.kafka.dead_letters import Origin, dead_letter
from sapwood_fleet.settings import Settings
from sapwood_fleet.stores import ledger
from sapwood_fleet.stores.alerts import read_alert, read_brief
from sapwood_fleet.stores.ledger import Ledger

log = logging.getLogger(__name__)
SOUGHT_AFTER = SECOND // 2  # A verdict can overtake its alert.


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
        self._alerts, self._suggestions = RecentAlerts(), Suggestions(outbox)
        self._waiting: dict[str, Waiting] = {}
        self._pool = ThreadPoolExecutor(2, "look back")
        self._search: tuple[set[str], Future[dict[str, Subject]]] | None = None
        self._sought: dict[str, Subject | None] = {}

    def close(self) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)

    def resume(self, stored: Ledger, now: int) -> None:
        self._suggestions.resume(stored)
        for name, origin in stored.waiting.items():
            self._wait(name, origin, Feedback.from_json(origin.value), now)

    def on_suggestion(self, message: Message) -> None:
        if (offered := read_alert(message)) and offered.id not in self._breeder.labels.by_target:
            self._suggestions.add(offered)

    def on_alerts(self, messages: Iterable[Message]) -> None:
        suggested = self._suggestions.sensors()
        for message in messages:
            if not (brief := read_brief(message)):
                continue
            self._alerts.add(brief.id, message.value() or b"")
            matters = (
                brief.sensor in suggested
                if brief.is_firing
                else brief.id in self._breeder.labels.by_target
            )
            if matters and (alert := read_alert(message)):
                if brief.is_firing:
                    self._suggestions.on_alert(alert)
                    continue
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
        people = self._breeder.labels.by_target[label.target]
        self._suggestions.on_verdicts(
            label.target, any(each.label != "retract" for each in people.values())
        )
        if people[label.by] is label:
            self._outbox.note(ledger.label_key(label), label.to_bytes())

    def settle(self, now: int, may_expire: bool) -> None:
        """Apply or give up on waiting verdicts. They `may_expire` once the alerts are all read."""
        self._seek_old_alerts(now, may_expire)
        for name, (origin, verdict, since, rebuilding) in list(self._waiting.items()):
            try:
                subject = self._known(verdict) or (
                    rebuilding.result() if rebuilding and rebuilding.done() else None
                )
                if subject:
                    self._apply(origin, verdict, subject)
                elif (
                    verdict.alert in self._sought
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
                self._outbox.note_effect(verdict.target, f"It was refused: {error}")
            del self._waiting[name]
            self._outbox.note(ledger.key(ledger.WAITING, name), None)
        metrics.VERDICTS_WAITING.set(len(self._waiting))
        self._suggestions.save()

    def _seek_old_alerts(self, now: int, may_start: bool) -> None:
        """All that are unknown are sought in one pass, in the background."""
        unknown = {
            each.verdict.alert for each in self._waiting.values() if now - each.since > SOUGHT_AFTER
        } - {""}
        self._sought = {id: found for id, found in self._sought.items() if id in unknown}
        if self._search and self._search[1].done():
            (ids, job), self._search = self._search, None
            self._sought |= dict.fromkeys(ids) | job.result()
        if may_start and not self._search and (ids := unknown - self._sought.keys()):
            self._search = (
                ids,
                self._pool.submit(search, self._settings, self._client, ids, self._stop),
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
        id = verdict.alert
        stored = self._breeder.labels.subject_of(verdict.target)
        return (
            stored
            or self._alerts.subject(id)
            or self._sought.get(id)
            or (self._suggestions.subject(id) if id else None)
        )

    def _apply(self, origin: Origin, verdict: Feedback, subject: Subject) -> None:
        self.add(Label.of(verdict, subject, origin.time, origin.offset))

    def _reject(self, origin: Origin, error: MessageError) -> None:
        log.warning("A verdict goes to %s: %s", self._outbox.topics.dead_letters, error)
        self._outbox.records.append(dead_letter(self._outbox.topics.dead_letters, origin, [error]))
        self._outbox.count(metrics.DEAD_LETTERS.labels(error.cause))
