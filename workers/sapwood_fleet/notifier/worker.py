"""The notifier's loop. Each receiver has its own offsets, so an outage holds up no other."""

import functools
import logging
import threading
from collections.abc import Sequence
from contextlib import suppress

from confluent_kafka import KafkaException, Message, TopicPartition

from sapwood.errors import InputError, MessageError
from sapwood.messages.alert import FIRING, Alert
from sapwood_fleet import metrics, service
from sapwood_fleet.kafka import clients, tail, topics
from sapwood_fleet.kafka.dead_letters import Origin, dead_letter
from sapwood_fleet.kafka.leadership import lead
from sapwood_fleet.kafka.tail import Tail
from sapwood_fleet.kafka.writing import Sender
from sapwood_fleet.notifier.receivers import RESEND_SECONDS, Alertmanager, Receiver, Undelivered
from sapwood_fleet.service import Every, Health, Stopped
from sapwood_fleet.settings import Settings
from sapwood_fleet.stores.alerts import read_alert

log = logging.getLogger(__name__)


class Delivery:
    """One term of delivering to one receiver. An offset is committed only after its delivery."""

    def __init__(
        self, settings: Settings, receiver: Receiver, health: Health, ended: threading.Event
    ) -> None:
        self._settings = settings
        self._receiver = receiver
        self._health = health
        self._ended = ended
        self._topics = topics.Topics.of(settings)
        self._client = clients.admin(settings)
        self._open: dict[str, tuple[Alert, Origin]] = {}

    def run(self) -> None:
        with Tail(
            self._settings, self._client, self._ended, f"delivered.{self._receiver.name}"
        ) as reader:
            partition_ids = tail.partitions_of(self._client, self._topics.alerts)
            done = tail.committed(reader.consumer, partition_ids)
            # On its first run it starts at the end, and delivers only what is still open.
            is_first, done = not done, done or tail.ends(self._client, partition_ids)
            for messages in reader.seek(tail.starts(self._client, done)).batches(done):
                self._note(
                    [
                        each
                        for each in messages
                        if (each.offset() or 0) < done[tail.partition_of(each)]
                    ]
                )
            reader.seek({}).follow(self._topics.alerts, known=done)
            if is_first:
                self._deliver(list(self._open.values()))
                self._commit(reader)
            resend, each_five = Every(RESEND_SECONDS), Every(5)
            while not self._ended.is_set():
                if each_five.tick():
                    reader.follow(self._topics.alerts)
                    self._health.progress()
                if self._receiver.needs_resending and resend.tick():
                    self._deliver(list(self._open.values()))
                if messages := reader.poll(0.2, 50):
                    self._deliver(self._note(messages))
                    self._commit(reader)

    def _commit(self, reader: Tail) -> None:
        reader.consumer.commit(
            offsets=[
                TopicPartition(*partition_id, offset)
                for partition_id, offset in reader.positions.items()
            ],
            asynchronous=False,
        )

    def _note(self, messages: list[Message]) -> list[tuple[Alert, Origin]]:
        alerts = []
        for message in messages:
            if alert := read_alert(message):
                alerts.append((alert, Origin.of(message)))
                self._open.pop(alert.id, None)
                if alert.status == FIRING:
                    self._open[alert.id] = alerts[-1]
        return alerts

    def _deliver(self, alerts: Sequence[tuple[Alert, Origin]], size: int = 0) -> None:
        name, size = self._receiver.name, size or self._receiver.batch_size
        for batch in (alerts[start : start + size] for start in range(0, len(alerts), size)):
            pause = 0.25
            while True:
                try:
                    self._receiver.deliver([alert for alert, _ in batch], service.now())
                    metrics.NOTIFICATIONS.labels(name, "delivered").inc()
                    break
                except Undelivered as error:
                    metrics.NOTIFICATIONS.labels(
                        name, "rejected" if error.is_final else "failed"
                    ).inc()
                    if error.is_final:
                        if len(batch) > 1:  # Find the one that it objects to.
                            self._deliver(batch, 1)
                        else:
                            self._give_up(*batch[0], error)
                        break
                    log.warning("Cannot deliver to the %s, and will keep trying: %s", name, error)
                    self._health.progress(f"the {name} is not answering")
                if self._ended.wait(pause := min(2 * pause, 5)):
                    raise Stopped
            self._health.progress()

    def _give_up(self, alert: Alert, origin: Origin, error: Undelivered) -> None:
        cause = MessageError("rejected", f"the {self._receiver.name} rejected this alert: {error}")
        log.warning("An alert goes to %s: %s", self._topics.dead_letters, cause)
        with suppress(KafkaException):  # It is still on the alerts topic.
            Sender(self._settings).send(
                [dead_letter(self._topics.dead_letters, origin, [cause])]
            ).flush()
        metrics.DEAD_LETTERS.labels(cause.cause).inc()
        self._open.pop(alert.id, None)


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
