"""The scorer's loop: consume, decode, detect, publish, commit."""

import gc
import itertools
import logging
import threading
import uuid
from collections import Counter, defaultdict
from contextlib import suppress

import numpy as np
from confluent_kafka import KafkaException, Message, TopicPartition

from sapwood.incidents.alerts import TYPES
from sapwood.incidents.records import SORTS
from sapwood.messages.times import SECOND
from sapwood.warm_up import warm_up
from sapwood_fleet import metrics, service
from sapwood_fleet.kafka import clients, tail, topics
from sapwood_fleet.kafka.intake import Intake
from sapwood_fleet.kafka.writing import NotCommitted, Transactor
from sapwood_fleet.scorer import rekey
from sapwood_fleet.scorer.admission import Admission
from sapwood_fleet.scorer.census import Census
from sapwood_fleet.scorer.end_offsets import EndOffsets
from sapwood_fleet.scorer.follower import Follower
from sapwood_fleet.scorer.ownership import Ownership
from sapwood_fleet.scorer.partition import Partition
from sapwood_fleet.scorer.publisher import Publisher
from sapwood_fleet.scorer.split_groups import SplitGroups
from sapwood_fleet.service import Every, Health, Stopped
from sapwood_fleet.settings import Settings

log = logging.getLogger(__name__)

CONSUME_SECONDS = 0.05
BATCH_BYTES = 1 << 20
MOST_MESSAGES = 10_000
COMMIT_EVERY = 2 * SECOND  # at the latest; an alert is committed at once
COMMIT_GAP_IN_BACKLOG = SECOND // 4
MOST_UNCOMMITTED = 5000  # records; a transaction has 10 s
YOUNG_OBJECTS = 100_000  # More than a batch, whose messages are freed without a collection.
CONSUMER_OPTIONS = {"fetch.wait.max.ms": 250}


class Scorer:
    def __init__(self, settings: Settings, stop: threading.Event, health: Health) -> None:
        self._settings, self._stop, self._health = settings, stop, health
        self._topics = names = topics.Topics.of(settings)
        client = clients.connect(settings)
        topics.require(
            client,
            names.readings,
            names.scored,
            names.alerts,
            names.dead_letters,
            names.state,
            names.samples,
            names.forests,
            names.rules,
        )
        warm_up(settings.config)  # Before joining, as compiling takes longer than a group waits.
        self._follower = Follower(settings, client, stop)
        self._consumer = clients.consumer(settings, "scorer", **CONSUMER_OPTIONS)
        self._transactor = Transactor(settings, f"{settings.prefix}.scorer.{uuid.uuid4()}", stop)
        self._owned = Ownership(settings, client, self._consumer, self._follower)
        self._ends = EndOffsets(settings, client, lambda: list(self._owned.running), stop)
        self._publisher, self._intake = (
            Publisher(settings, client, stop),
            Intake.of_scored(settings, self._follower.devices),
        )
        self._history_losses, self._admission = 0, Admission(settings.max_sensors)
        self._batch_size, self._committed_at, self._gauges_due = 100, 0, Every(5)
        self._split = SplitGroups()
        self._census = Census(self._split)

    def run(self) -> None:
        metrics.start_rare_counters()
        self._transactor.start()
        self._follower.start()
        jobs = {
            "follower": self._follower.run,
            "end offsets": self._ends.run,
            "history": self._publisher.run,
        }
        if self._settings.rekey:
            jobs["rekeyer"] = lambda: rekey.run(self._settings, self._follower, self._stop)
        threads = [self._health.background(name, job, self._stop) for name, job in jobs.items()]
        self._owned.join(self._commit)
        gc.freeze()  # The compiler's many objects need not be searched again.
        gc.set_threshold(YOUNG_OBJECTS)
        try:
            while not self._stop.is_set():
                is_sweeping = any(each.is_behind for each in self._owned.running.values())
                messages = self._consumer.consume(
                    self._batch_size, 0 if is_sweeping else CONSUME_SECONDS
                )
                now = service.now()
                is_backlog = len(messages) == self._batch_size
                self._keep_up()
                for partition, own in self._by_partition(messages):
                    self._score(partition, own, now)
                    self._commit_if_full()
                for partition in [each for each in self._owned.running.values() if each.held]:
                    self._score(partition, [], now)
                self._owned.start_restored()
                self._keep_up()
                self._watch_clock(now)
                if self._is_commit_due(now, is_backlog):
                    self._commit()
            self._commit()
        finally:
            self._stop.set()
            self._owned.running.clear()
            self._owned.close()
            self._consumer.close()
            for thread in threads:
                thread.join(10)

    def _keep_up(self) -> None:
        for partition in self._owned.running.values():
            partition.keep_up(self._follower)

    def _by_partition(self, messages: list[Message]) -> list[tuple[Partition, list[Message]]]:
        if any(map(Message.error, messages)):
            for error in filter(None, map(Message.error, messages)):
                if error.code() in clients.DENIED or error.fatal():
                    raise KafkaException(error)
                log.warning("Kafka reports: %s", error.str())
            messages = [each for each in messages if not each.error()]
        if not messages:
            return []
        sampled = messages[:: len(messages) // 8 + 1]
        size = sum(map(len, sampled)) / len(sampled)
        self._batch_size = min(
            MOST_MESSAGES, 2 * self._batch_size, int(BATCH_BYTES / (size + 1)) + 1
        )
        numbers = np.fromiter(map(Message.partition, messages), np.int32, len(messages))
        runs: dict[int, list[Message]] = defaultdict(list)
        for start, end in itertools.pairwise(
            [0, *(np.flatnonzero(np.diff(numbers)) + 1).tolist(), len(messages)]
        ):
            runs[int(numbers[start])] += messages[start:end]
        return [
            (self._owned.running[number], own)
            for number, own in runs.items()
            if number in self._owned.running
        ]

    def _score(self, partition: Partition, messages: list[Message], now: int) -> None:
        was_held, messages = (
            bool(partition.held),
            partition.held + messages if partition.held else messages,
        )
        own = [TopicPartition(self._topics.scored, partition.number)]
        try:
            decoded, partition.held = self._intake.decode(messages), []
        except clients.RegistryAway as error:
            partition.held = []
            if error.first:
                self._score(partition, messages[: error.first], now)
            partition.held += messages[error.first :]
            return self._consumer.pause(own)
        if was_held:
            self._consumer.resume(own)
        skipped = (messages[-1].offset() or 0) + 1 - partition.checkpoint.offset - len(messages)
        if skipped > 0:  # Transaction markers and compaction leave gaps too, but above the low end.
            low, _ = self._consumer.get_watermark_offsets(
                TopicPartition(self._topics.scored, partition.number), cached=True
            )
            if low > partition.checkpoint.offset + 1:
                log.warning(
                    "Partition %d: %d messages expired before they were scored; raise the "
                    "retention, or add scorers",
                    partition.number,
                    skipped,
                )
                metrics.LOSSES.labels("expired_readings").inc(skipped)
                partition.ignore_silences_before(now)
        if partition.checkpoint.partitions > 1 and not self._settings.rekey:
            self._split.look(messages, decoded.batch, now)
        room = self._admission.make_room(partition, decoded.batch, self._owned.running.values())
        partition.score(messages, decoded, now, room)
        partition.plan_snapshots(now)
        partition.record_history(self._publisher, now)
        metrics.LATENCY.observe(max(service.now() - tail.time_of(messages[0]), 0) / SECOND)

    def _watch_clock(self, now: int) -> None:
        running, listed = self._owned.running, dict[bytes, bytes]()
        while self._ends.answers:
            asked, count, ends = self._ends.answers.popleft()
            for number in ends.keys() & running.keys():
                partition = running[number]
                partition.clock.ends.append((ends[number], asked))
                partition.notice_partitions(count, now)
                partition.plan_snapshots(now)
                partition.record_history(self._publisher, now)
                listed |= partition.indexer.blocks(now)
            self._health.progress(self._waiting_for())
        watched = [each for each in running.values() if each.clock.ends or each.is_behind]
        partition_ids = [TopicPartition(self._topics.scored, each.number) for each in watched]
        for partition, position in zip(
            watched, self._consumer.position(partition_ids), strict=True
        ):
            reached = max(0 if partition.held else position.offset, partition.checkpoint.offset)
            if partition.number in running and self._commit_if_full():
                if partition.clock.ends:
                    metrics.LAG.labels(partition.number).set(
                        max(partition.clock.ends[-1][0] - reached, 0)
                    )
                partition.watch_clock(reached)
                listed |= partition.indexer.pulse(partition.clock.reached, now)
        if listed:
            self._publisher.offer(listed)
        if self._gauges_due.tick():
            self._set_gauges(now)

    def _waiting_for(self) -> str:
        is_held = any(each.held for each in self._owned.running.values())
        return self._owned.waiting_for or (
            self._intake.waiting_for or "the Schema Registry" if is_held else ""
        )

    def _set_gauges(self, now: int) -> None:
        running, counts = self._owned.running.values(), Counter[str]()
        for partition in running:
            partition.tally.note_unwatched(partition.clock.delay(now))
            for sort in range(len(SORTS)):
                counts[TYPES[sort]] += len(partition.engine.incidents.open_rows(sort))
            if self._publisher.losses != self._history_losses:
                partition.indexer.publish_again()
        self._history_losses = self._publisher.losses
        for type in TYPES[: len(SORTS)]:
            metrics.OPEN_INCIDENTS.labels(type).set(counts[type])
        self._split.report(now)
        self._census.go_on(running, self._follower.logbook, now)
        lookups = self._follower.models.lookups
        for result in ("own", "borrowed", "starter"):
            metrics.FOREST_LOOKUPS.labels(result).inc(lookups.pop(result, 0))

    def _is_commit_due(self, now: int, is_backlog: bool) -> bool:
        if any(each.is_urgent for each in self._owned.running.values()):
            return (
                not is_backlog
                or now - self._committed_at >= COMMIT_GAP_IN_BACKLOG
                or any(each.has_pages_to_write for each in self._owned.running.values())
            )
        return now - self._committed_at >= COMMIT_EVERY

    def _commit_if_full(self) -> bool:
        """False if too much still waits."""

        def is_full() -> bool:
            return (
                sum(len(each.outbox) for each in self._owned.running.values()) >= MOST_UNCOMMITTED
            )

        if is_full():
            self._commit()
        return not is_full()

    def _commit(self) -> None:
        now = self._committed_at = service.now()
        partitions = [each for each in self._owned.running.values() if each.has_news(now)]
        if not partitions:
            return
        records = [record for each in partitions for record in each.records()]
        offsets = [
            # The metadata outlives the state topic, and bounds the search for stranded alerts.
            TopicPartition(
                self._topics.scored,
                each.number,
                each.checkpoint.offset,
                str(each.oldest_raised(now)),
            )
            for each in partitions
        ]
        try:
            self._transactor.commit(records, offsets, self._consumer)
        except NotCommitted as error:
            if error.is_certain:
                # Usually a rebalance. If the partitions stay, the next try carries it all.
                log.warning("A transaction was aborted and will be tried again: %s", error)
                self._stop.wait(0.1)
            else:
                log.warning(
                    "A transaction may have failed, so the partitions are restored from Kafka: %s",
                    error,
                )
                self._owned.restore([each.number for each in partitions])
            return
        finally:
            for each in self._owned.running.values():
                each.clock.note_commit(now, service.now())
        for each in partitions:
            each.on_commit(now)


def run(settings: Settings, stop: threading.Event, health: Health) -> None:
    with suppress(Stopped):
        Scorer(settings, stop, health).run()
