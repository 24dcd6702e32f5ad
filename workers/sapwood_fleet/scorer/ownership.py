"""Which partitions a scorer owns: restoring each in the background, and letting it go."""

import ctypes
import logging
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial

from confluent_kafka import Consumer, KafkaException, TopicPartition
from confluent_kafka.admin import AdminClient

from sapwood_fleet import metrics
from sapwood_fleet.kafka import clients, tail, topics
from sapwood_fleet.kafka.topics import Topics
from sapwood_fleet.scorer.follower import Follower
from sapwood_fleet.scorer.partition import Partition
from sapwood_fleet.scorer.restore import Restore
from sapwood_fleet.service import Stopped
from sapwood_fleet.settings import Settings

log = logging.getLogger(__name__)


def _return_freed_memory() -> None:
    """glibc keeps what a restore has freed, which is as much again as the sensors take."""
    with suppress(AttributeError):
        ctypes.CDLL(None).malloc_trim(0)


def _widen_state(client: AdminClient, names: Topics, number: int) -> None:
    if (names.state, number) not in tail.partitions_of(client, names.state):
        log.warning(
            "%s has too few partitions. Adding them; if that is not allowed, run `sapwood init`",
            names.state,
        )
        topics.widen(client, names.state, len(tail.partitions_of(client, names.scored)))


def _restore_with_retries(restore: Restore, prepare: Callable[[], None]) -> Partition:
    started = time.monotonic()
    while True:
        try:
            prepare()
            partition = restore.run()
            _return_freed_memory()
            metrics.RESTORES.observe(time.monotonic() - started)
            return partition
        except KafkaException as error:
            if error.args[0].code() in clients.DENIED:
                raise
            if time.monotonic() - started > 15:
                log.warning("Still trying to take a partition over: %s", clients.explain(error))
        if restore.cancel.wait(0.3):
            raise Stopped


class Ownership:
    """A partition is paused until it is restored, and is then in `running`."""

    def __init__(
        self, settings: Settings, client: AdminClient, consumer: Consumer, follower: Follower
    ) -> None:
        self.running: dict[int, Partition] = {}
        self.restoring: dict[int, tuple[Restore, Future[Partition]]] = {}
        self.has_joined = False
        self._settings = settings
        self._client = client
        self._consumer = consumer
        self._follower = follower
        self._topic = Topics.of(settings).scored
        self._pool = ThreadPoolExecutor(4, "restore")
        strategy = settings.kafka_options.get("partition.assignment.strategy", "cooperative-sticky")
        self._is_incremental = strategy == "cooperative-sticky"

    @property
    def waiting_for(self) -> str:
        """What keeps the scorer from being ready, or an empty text."""
        if self.restoring:
            return f"restoring partitions {sorted(self.restoring)}"
        return "" if self.has_joined else "joining the group"

    def join(self, commit: Callable[[], None]) -> None:
        """Subscribe. `commit` is the last chance for partitions that are given up in good order."""

        def on_assign(consumer: Consumer, given: list[TopicPartition]) -> None:
            (consumer.incremental_assign if self._is_incremental else consumer.assign)(given)
            self.has_joined = True
            self.restore([each.partition for each in given])

        def on_revoke(consumer: Consumer, taken: list[TopicPartition]) -> None:
            with suppress(Stopped):
                commit()
            on_lost(consumer, taken)

        def on_lost(_: Consumer, taken: list[TopicPartition]) -> None:
            if dropped := [each.partition for each in taken if self._drop(each.partition)]:
                log.info("Gave up partitions %s", dropped)

        self._consumer.subscribe(
            [self._topic], on_assign=on_assign, on_revoke=on_revoke, on_lost=on_lost
        )

    def restore(self, numbers: list[int]) -> None:
        """Forget what is held of these partitions, and take them from Kafka again."""
        self._consumer.pause([TopicPartition(self._topic, number) for number in numbers])
        if numbers:
            log.info("Restoring partitions %s", numbers)
        for number in numbers:
            self._drop(number)
            restore = Restore(
                number,
                self._settings,
                self._client,
                self._follower.models,
                self._follower.devices,
                self._follower.catalog,
            )
            prepare = partial(_widen_state, self._client, Topics.of(self._settings), number)
            self.restoring[number] = (
                restore,
                self._pool.submit(_restore_with_retries, restore, prepare),
            )

    def _drop(self, number: int) -> bool:
        for gauge in (metrics.LAG, metrics.SENSORS, metrics.UNWATCHED):
            with suppress(KeyError):
                gauge.remove(number)
        if job := self.restoring.pop(number, None):
            job[0].cancel.set()
            job[1].cancel()
        return bool(self.running.pop(number, None) or job)

    def start_restored(self) -> None:
        for number, (restore, job) in list(self.restoring.items()):
            if not job.done():
                continue
            partition = job.result()
            position = TopicPartition(self._topic, number, partition.checkpoint.offset)
            try:
                self._consumer.seek(position)
            except KafkaException:  # The client has not begun on the partition yet.
                continue
            self._consumer.resume([position])
            restore.report()
            self.running[number] = partition
            del self.restoring[number]
            log.info(
                "Scoring partition %d from offset %d, with %d sensors",
                number,
                position.offset,
                len(partition.engine.table),
            )

    def close(self) -> None:
        for number in list(self.restoring):
            self._drop(number)
        self._pool.shutdown()
