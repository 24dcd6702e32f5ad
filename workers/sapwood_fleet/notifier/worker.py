"""The notifier. Each receiver has its own thread and place, so an outage holds up no other."""

import dataclasses
import functools
import itertools
import threading
import time

from sapwood.errors import InputError
from sapwood_fleet import metrics, service
from sapwood_fleet.kafka import clients, topics
from sapwood_fleet.kafka.leadership import lead
from sapwood_fleet.kafka.tail import Tail
from sapwood_fleet.notifier import bookmark
from sapwood_fleet.notifier.alertmanager import Alertmanager
from sapwood_fleet.notifier.delivery import LAST_REQUESTS_SECONDS, Delivery
from sapwood_fleet.notifier.failures import Undelivered
from sapwood_fleet.notifier.notices import TEST, notice
from sapwood_fleet.notifier.planning import Planner
from sapwood_fleet.notifier.receivers import EACH_PAGE, Receiver, Webhook
from sapwood_fleet.service import Health
from sapwood_fleet.settings import Settings

OUTCOMES = "delivered", "failed", "rejected", "login_refused"


def receivers_of(settings: Settings) -> list[Receiver]:
    receivers: list[Receiver] = [Alertmanager(settings)] if settings.alertmanager else []
    receivers += [Webhook(settings)] if settings.webhook else []
    if settings.notify:
        from sapwood_fleet.notifier import destinations

        receivers += destinations.receivers(settings)
    if not receivers:
        raise InputError(
            "there is nobody to notify; give --alertmanager URL, --webhook URL or --notify URL"
        )
    return receivers


def _send_test(receiver: Receiver) -> Undelivered | None:
    """A pager's test is closed again, once it has had time to page."""
    test = notice(TEST, "This is a test of Sapwood's notifier. Nothing is wrong.", service.now())
    opening, *closing = Planner(receiver.style).announce(test)
    try:
        while not receiver.account.take_turn(time.monotonic()):
            time.sleep(0.05)
        receiver.try_to_deliver([opening])
        if receiver.style == EACH_PAGE:
            time.sleep(receiver.least_open())
            receiver.try_to_deliver(closing)
    except Undelivered as error:
        return error
    return None


def try_out(settings: Settings) -> dict[str, Undelivered | None]:
    """Send a test to each receiver, and to each Alertmanager of a cluster. Gives their failures."""
    receivers = {each.name: each for each in receivers_of(settings)}
    if len(urls := settings.alertmanagers) > 1:
        del receivers[Alertmanager.name]
        for number, url in enumerate(urls, 1):
            alone = dataclasses.replace(settings, alertmanager=url)
            receivers[f"{Alertmanager.name} {number}"] = Alertmanager(alone)
    jobs = {
        name: service.in_thread(functools.partial(_send_test, receiver))
        for name, receiver in receivers.items()
    }
    return {name: job.result() for name, job in jobs.items()}


def run(settings: Settings, stop: threading.Event, health: Health) -> None:
    receivers, names = receivers_of(settings), topics.Topics.of(settings)
    topics.require(
        client := clients.connect(settings), names.alerts, names.commands, names.dead_letters
    )
    if any(each.later_name for each in receivers) and topics.exists(client, names.progress):
        with Tail(settings, client, stop, "delivered.inheriting", wait_ms=10) as reader:
            bookmark.inherit(settings, reader, receivers)
    for receiver, outcome in itertools.product(receivers, OUTCOMES):
        metrics.NOTIFICATIONS.labels(receiver.name, outcome)

    def serve(receiver: Receiver) -> None:
        def term(ended: threading.Event) -> None:
            try:
                Delivery(settings, receiver, health, stop, ended).run()
            finally:  # A standby would never hear that the receiver is mended.
                health.problems[receiver.name] = ""

        lead(settings, f"notifier.{receiver.name}", stop, health, term)

    threads = [
        health.background(each.name, functools.partial(serve, each), stop) for each in receivers
    ]
    while not stop.wait(1):
        pass
    deadline = time.monotonic() + LAST_REQUESTS_SECONDS + 7
    for thread in threads:
        thread.join(max(deadline - time.monotonic(), 0))
