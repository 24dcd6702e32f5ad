"""The notifier's loop. Each receiver has its own place, so an outage holds up no other."""

import functools
import itertools
import logging
import threading
from collections import deque

from confluent_kafka import Message

from sapwood.errors import InputError, MessageError
from sapwood_fleet import metrics, service
from sapwood_fleet.kafka import clients, tail, topics
from sapwood_fleet.kafka.dead_letters import REJECTED, Origin, dead_letter
from sapwood_fleet.kafka.leadership import lead
from sapwood_fleet.kafka.tail import Tail
from sapwood_fleet.kafka.writing import Sender
from sapwood_fleet.notifier.bookmark import Bookmark
from sapwood_fleet.notifier.planning import EACH_ALERT, EACH_EPISODE, LABELLED, Planner
from sapwood_fleet.notifier.receivers import (
    RESEND_SECONDS,
    Alertmanager,
    Notification,
    Receiver,
    Undelivered,
)
from sapwood_fleet.service import Every, Health, Stopped
from sapwood_fleet.settings import Settings
from sapwood_fleet.stores.alerts import read_brief

log = logging.getLogger(__name__)


MOST_AT_ONCE = 5000  # alerts; while so many wait for the receiver, no more are read
MOST_REJECTED = 20  # in a row, after which a round gives up
SAVE_SECONDS = 3600  # at the latest, so that the group's offsets do not expire


class Delivery:
    """One term of delivering to one receiver. Its place is saved only when nothing waits."""

    def __init__(
        self, settings: Settings, receiver: Receiver, health: Health, ended: threading.Event
    ) -> None:
        self._settings, self._receiver, self._health, self._ended = (
            settings,
            receiver,
            health,
            ended,
        )
        self._topics, self._client = topics.Topics.of(settings), clients.admin(settings)
        style = EACH_EPISODE if settings.webhook_per == "episode" else EACH_ALERT
        self._planner = Planner(LABELLED if receiver.needs_resending else style)
        self._waiting: list[Notification] = []
        self._pause = 0.25

    def run(self) -> None:
        name, alerts = self._receiver.name, self._topics.alerts
        with (
            Tail(self._settings, self._client, self._ended, f"delivered.{name}") as reader,
            Tail(self._settings, self._client, self._ended, f"delivered.{name}") as own,
        ):
            bookmark = Bookmark(self._settings, name, self._planner, own)
            done = bookmark.load() or self._first_place(reader)
            reader.seek({}).follow(alerts, known=done)
            resend, each_five, saving = Every(RESEND_SECONDS), Every(5), Every(SAVE_SECONDS)
            again, is_saved = list[bytes](), False
            while not self._ended.is_set():
                if each_five.tick():
                    reader.follow(alerts)
                    self._health.progress()
                if self._receiver.needs_resending and not self._waiting and resend.tick():
                    self._waiting += self._planner.still_open()
                bookmark.poll()
                self._waiting += self._planner.again(list(bookmark.again.values()))
                again, bookmark.again = [*again, *bookmark.again], {}
                messages = self._burst(reader) if len(self._waiting) < MOST_AT_ONCE else []
                self._waiting += self._planner.plan(messages, service.now())
                is_saved &= not (messages or again or self._planner.changed or saving.tick())
                self._deliver()
                if not (self._waiting or is_saved):
                    bookmark.save(reader, again)
                    again, is_saved = [], True

    def _first_place(self, reader: Tail) -> dict[tail.PartitionId, int]:
        """Without a bookmark, the open incidents are found by reading all alerts so far."""
        partition_ids = tail.partitions_of(self._client, self._topics.alerts)
        done = tail.committed(reader.consumer, partition_ids)
        # On its first run it starts at the end, and delivers only what is still open.
        is_first, done = not done, done or tail.ends(self._client, partition_ids)
        firing: dict[str, Message] = {}
        for message in reader.between(tail.starts(self._client, done), done):
            if brief := read_brief(message):
                firing.pop(brief.id, None)
                firing |= {brief.id: message} if brief.is_firing else {}
        planned = self._planner.plan(list(firing.values()), service.now())
        self._waiting += planned if is_first else []
        return done

    def _burst(self, reader: Tail) -> list[Message]:
        """The first alert waits for none, but takes along all that are already there."""
        if messages := reader.poll(0.2, MOST_AT_ONCE):
            for batch in reader.batches(tail.visible_ends(self._client, reader.positions)):
                if len(messages := messages + batch) >= MOST_AT_ONCE:
                    break
        return messages

    def _deliver(self) -> None:
        """One round. An alert is given up only if the receiver rejects it while it takes others."""
        rejected: list[tuple[Notification, Undelivered]] = []
        size, is_working, failure = self._receiver.batch_size, False, None
        waiting = deque(self._waiting)
        while waiting and len(rejected) < MOST_REJECTED and not failure:
            batch = [waiting.popleft() for _ in range(min(size, len(waiting)))]
            try:
                self._receiver.deliver(batch, service.now())
                self._count("delivered")
                is_working = True
            except Undelivered as error:
                if error.is_final and len(batch) == 1:
                    rejected.append((batch[0], error))
                    continue
                waiting.extendleft(reversed(batch))
                size, failure = 1, None if error.is_final else error  # Find what it objects to.
            self._health.progress()
            if self._ended.is_set():
                raise Stopped
        for notification, objection in rejected if is_working else ():
            self._give_up(notification, objection)
        self._waiting = [*(() if is_working else (each for each, _ in rejected)), *waiting]
        self._report(failure or (rejected[0][1] if rejected and not is_working else None))

    def _report(self, failure: Undelivered | None) -> None:
        name = self._receiver.name
        self._health.problems[name] = f"the {name} is failing: {failure}" if failure else ""
        self._pause = min(2 * self._pause, 5) if failure else 0.25
        if failure:
            self._count("failed")
            log.warning("Cannot deliver to the %s, and will keep trying: %s", name, failure)
            self._ended.wait(self._pause)

    def _count(self, outcome: str) -> None:
        metrics.NOTIFICATIONS.labels(self._receiver.name, outcome).inc()

    def _give_up(self, notification: Notification, error: Undelivered) -> None:
        alert, name = notification.alert, self._receiver.name
        cause = MessageError(REJECTED, f"the {name} rejected this alert: {error}")
        log.warning("An alert goes to %s: %s", self._topics.dead_letters, cause)
        origin = notification.origin or Origin(
            self._topics.alerts, 0, 0, service.now(), alert.sensor.encode(), alert.to_json()
        )
        self._dead_letters.send([dead_letter(self._topics.dead_letters, origin, [cause])]).flush()
        self._count("rejected")
        metrics.DEAD_LETTERS.labels(cause.cause).inc()
        self._planner.reject(alert)

    @functools.cached_property
    def _dead_letters(self) -> Sender:
        return Sender(self._settings)


def run(settings: Settings, stop: threading.Event, health: Health) -> None:
    receivers = [
        kind(url, settings.console_url)
        for kind, url in ((Alertmanager, settings.alertmanager), (Receiver, settings.webhook))
        if url
    ]
    if not receivers:
        raise InputError(
            "there is nobody to notify; give --alertmanager URL, --webhook URL, or both"
        )
    names = topics.Topics.of(settings)
    for receiver, outcome in itertools.product(receivers, ("delivered", "failed", "rejected")):
        metrics.NOTIFICATIONS.labels(receiver.name, outcome)
    topics.require(clients.connect(settings), names.alerts, names.commands, names.dead_letters)

    def serve(receiver: Receiver) -> None:
        lead(
            settings,
            f"notifier.{receiver.name}",
            stop,
            health,
            lambda ended: Delivery(settings, receiver, health, ended).run(),
        )

    threads = [
        health.background(each.name, functools.partial(serve, each), stop) for each in receivers
    ]
    while not stop.wait(1):
        pass
    for thread in threads:
        thread.join(15)
