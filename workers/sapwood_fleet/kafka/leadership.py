"""Roles that one process holds at a time, while others stand by."""

import logging
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from confluent_kafka import OFFSET_END, Consumer, KafkaException, TopicPartition

from sapwood_fleet import metrics
from sapwood_fleet.kafka import clients
from sapwood_fleet.kafka.topics import Topics
from sapwood_fleet.kafka.writing import NotCommitted
from sapwood_fleet.service import Health, Stopped
from sapwood_fleet.settings import Settings

log = logging.getLogger(__name__)


def lead(
    settings: Settings,
    role: str,
    stop: threading.Event,
    health: Health | None,
    term: Callable[[threading.Event], None],
) -> None:
    """Run `term` whenever this process holds the role, until `stop`. It gets an event that ends it.

    The holder is the member of the group PREFIX.`role` that is given the commands topic's one
    partition. That only elects: a term must fence its predecessor with a transactional id.
    A term that fails on Kafka is started again, so it must rebuild itself from topics.
    """
    elected, deposed = threading.Event(), threading.Event()
    failures: list[KafkaException] = []

    def on_assign(consumer: Consumer, partitions: list[TopicPartition]) -> None:
        if any(each.partition == 0 for each in partitions):
            elected.set()
        for each in partitions:
            each.offset = OFFSET_END

    def on_revoke(_: Any, partitions: list[TopicPartition]) -> None:
        if any(each.partition == 0 for each in partitions):
            elected.clear()
            deposed.set()

    def campaign() -> None:
        while not stop.is_set():
            message = consumer.poll(0.2)
            if (
                message is not None
                and (error := message.error())
                and error.code() in clients.DENIED
            ):
                failures.append(KafkaException(error))
                stop.set()
            if health and not elected.is_set() and consumer.memberid():
                health.progress()
        deposed.set()

    consumer = clients.consumer(settings, role)
    consumer.subscribe([Topics.of(settings).commands], on_assign=on_assign, on_revoke=on_revoke)
    thread = threading.Thread(target=campaign, name=f"{role} election", daemon=True)
    thread.start()
    leader = metrics.LEADER.labels(role)
    log.info("Standing by as %s", role)
    try:
        while not stop.is_set():
            deposed.clear()
            if not elected.wait(0.2) or stop.is_set():
                continue
            log.info("Taking over as %s", role)
            leader.set(1)
            try:
                with suppress(Stopped):
                    term(deposed)
            except (KafkaException, NotCommitted) as error:
                if isinstance(error, KafkaException) and error.args[0].code() in clients.DENIED:
                    raise
                log.warning(
                    "The %s will start again from the topics: %s",
                    role,
                    clients.explain(error) if isinstance(error, KafkaException) else error,
                )
                stop.wait(2)  # Long enough to hear that the role has gone to another.
            leader.set(0)
    finally:
        stop.set()
        thread.join()
        consumer.close()
    if failures:
        raise failures[0]
