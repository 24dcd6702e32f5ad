"""The notifier. Each receiver has its own thread and place, so an outage holds up no other."""

import dataclasses
import functools
import itertools
import threading
import time

from sapwood.errors import InputError
from sapwood.messages.alert import FIRING, Alert
from sapwood_fleet import metrics, service
from sapwood_fleet.kafka import clients, topics
from sapwood_fleet.kafka.leadership import lead
from sapwood_fleet.notifier.alertmanager import Alertmanager
from sapwood_fleet.notifier.delivery import LAST_REQUESTS_SECONDS, Delivery
from sapwood_fleet.notifier.posting import Undelivered
from sapwood_fleet.notifier.receivers import TEST, Notification, Receiver, Webhook
from sapwood_fleet.service import Health
from sapwood_fleet.settings import Settings


def receivers_of(settings: Settings) -> list[Receiver]:
    receivers: list[Receiver] = [Alertmanager(settings)] if settings.alertmanager else []
    receivers += [Webhook(settings)] if settings.webhook else []
    if settings.notify:
        from sapwood_fleet.notifier.messengers import messengers

        receivers += messengers(settings)
    if not receivers:
        raise InputError(
            "there is nobody to notify; give --alertmanager URL, --webhook URL or --notify URL"
        )
    return receivers


def try_out(settings: Settings) -> dict[str, Undelivered | None]:
    """Send a test to each receiver, and to each Alertmanager of a cluster. Gives their failures."""
    now, outcomes = service.now(), dict[str, Undelivered | None]()
    alert = Alert(
        type=TEST, status=FIRING, sensor="sapwood", kind="", group="", ts=now, opened=now, value=0,
        reason="This is a test of Sapwood's notifier. Nothing is wrong.",
    )  # fmt: skip
    receivers = {each.name: each for each in receivers_of(settings)}
    if len(urls := settings.alertmanagers) > 1:
        del receivers[Alertmanager.name]
        for number, url in enumerate(urls, 1):
            alone = dataclasses.replace(settings, alertmanager=url)
            receivers[f"{Alertmanager.name} {number}"] = Alertmanager(alone)
    for name, receiver in receivers.items():
        try:
            receiver.deliver([Notification(alert, alert.id)])
            outcomes[name] = None
        except Undelivered as error:
            outcomes[name] = error
    return outcomes


def run(settings: Settings, stop: threading.Event, health: Health) -> None:
    receivers, names = receivers_of(settings), topics.Topics.of(settings)
    for receiver, outcome in itertools.product(receivers, ("delivered", "failed", "rejected")):
        metrics.NOTIFICATIONS.labels(receiver.name, outcome)
    topics.require(clients.connect(settings), names.alerts, names.commands, names.dead_letters)

    def serve(receiver: Receiver) -> None:
        def term(ended: threading.Event) -> None:
            Delivery(settings, receiver, health, stop, ended).run()

        lead(settings, f"notifier.{receiver.name}", stop, health, term)

    threads = [
        health.background(each.name, functools.partial(serve, each), stop) for each in receivers
    ]
    while not stop.wait(1):
        pass
    deadline = time.monotonic() + LAST_REQUESTS_SECONDS + 7
    for thread in threads:
        thread.join(max(deadline - time.monotonic(), 0))
