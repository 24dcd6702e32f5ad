"""Re-keying: copies readings to an internal topic, keyed by group or sensor, exactly once.

One process does it for all partitions, merging them by Kafka time, since several could not keep a
scattered sensor's readings in order. Where each sensor has one partition, the scorers can share it.
"""

import logging
import math
import threading
import uuid
from collections import Counter, defaultdict, deque
from contextlib import closing
from functools import partial

import numpy as np
import orjson
from confluent_kafka import Consumer, KafkaException, Message, TopicPartition

from sapwood.formats.decoder import Decoded
from sapwood_fleet import metrics
from sapwood_fleet.kafka import clients, intake, tail
from sapwood_fleet.kafka.leadership import lead
from sapwood_fleet.kafka.tail import PartitionId, Tail
from sapwood_fleet.kafka.topics import Topics, exists
from sapwood_fleet.kafka.writing import NotCommitted, Record, Transactor
from sapwood_fleet.scorer.follower import Follower
from sapwood_fleet.scorer.lockstep import Allowance, Lockstep, millis_of
from sapwood_fleet.service import Every
from sapwood_fleet.settings import Settings
from sapwood_fleet.stores import devices

log = logging.getLogger(__name__)

GROUP = "rekeyed"
MOST_WAITING = 20_000  # messages of one partition, past which it is paused
ARRAY_LENGTH = 200
MOST_MET = 1_000_000  # sensors


def _behind(reader: Tail) -> list[PartitionId]:
    ends = tail.ends(reader.client, reader.positions)
    return [
        partition_id for partition_id, end in ends.items() if reader.positions[partition_id] < end
    ]


def _ready(
    waiting: dict[PartitionId, deque[Message]], behind: list[PartitionId], allowance: Allowance
) -> list[Message]:
    """Take messages, oldest first, until a partition that is behind could hold an older one."""
    taken = []
    while all(waiting[partition_id] for partition_id in behind) and (
        queues := [each for each in waiting.values() if each]
    ):
        oldest = min(queues, key=lambda queue: queue[0].timestamp()[1])
        if not allowance.admits(oldest[0]):
            break
        taken.append(oldest.popleft())
    return taken


def _copies(
    settings: Settings, messages: list[Message], decoded: Decoded, met: set[str]
) -> tuple[list[Record], dict[str, int]]:
    """A unit goes along with the first reading of a sensor that has not been `met`."""
    topics = Topics.of(settings)
    by_key, batch, on_change = defaultdict(list), decoded.batch, set(decoded.on_change)
    for row in batch.times.argsort(kind="stable").tolist():
        reading = batch.reading(row)
        [unit] = [""] if reading.sensor in met else decoded.units(np.array([row]))
        met.add(reading.sensor)
        # A reading without a time of its own keeps none: its message's time goes along instead.
        millis = int(batch.times[row]) // 1000 if batch.on_arrival[row] else 0
        by_key[reading.key, millis].append(
            (reading._replace(ts=None) if millis else reading).to_dict()
            | ({"on_change": True} if batch.source[row] in on_change else {})
            | ({"unit": unit} if unit else {})
        )
    records = [
        Record(
            topics.scored,
            key.encode(),
            orjson.dumps(own[start : start + ARRAY_LENGTH]),
            millis=millis,
        )
        for (key, millis), own in by_key.items()
        for start in range(0, len(own), ARRAY_LENGTH)
    ]
    causes = Counter({at: error.cause for at, error in reversed(decoded.errors)}.values())
    records += intake.dead_letters(settings, messages, decoded.errors, batch)
    return records, causes


class Copier:
    """Copies the partitions that `reader` follows. `member`'s place in its group fences it.

    `done` is where the copying stood. After any error it must be made anew, as it holds messages
    that are not yet copied.
    """

    def __init__(
        self, settings: Settings, follower: Follower, reader: Tail, transactor: Transactor,
        member: Consumer, done: dict[PartitionId, int],
    ) -> None:  # fmt: skip
        self._settings, self._follower, self._reader = settings, follower, reader
        self._transactor, self._member, self._done = transactor, member, done
        self._intake = intake.Intake(settings, settings.field_names, devices=follower.devices)
        self._waiting: dict[PartitionId, deque[Message]] = defaultdict(deque)
        self._times: dict[PartitionId, int] = {}  # Kafka's, that each partition has reached
        self._committed: dict[PartitionId, tuple[int, int]] = {}
        self._met: set[str] = set()
        self._paused: set[PartitionId] = set()

    def step(self, lockstep: Lockstep | None = None) -> None:
        reader, waiting, messages = self._reader, self._waiting, list[Message]()
        for message in reader.poll(0.01 if any(waiting.values()) else 0.2, MOST_WAITING):
            waiting[tail.partition_of(message)].append(message)
        if heads := {each: queue[0] for each, queue in waiting.items() if queue}:
            allowance = Allowance(lockstep.horizon() if lockstep else math.inf)
            messages = _ready(waiting, _behind(reader), allowance)
        # Positions pass transaction markers too, so that scorers can tell when all is copied.
        offsets = dict(reader.positions)
        for each in heads:
            if queue := waiting[each]:
                offsets[each] = queue[0].offset() or 0
            self._times[each] = millis_of(queue[0] if queue else heads[each])
        reached = {each: (offset, self._times.get(each, 0)) for each, offset in offsets.items()}
        if reached != self._committed:
            self._commit(messages, reached)
        full = {each for each, queue in waiting.items() if len(queue) > MOST_WAITING}
        reader.consumer.pause([TopicPartition(*each) for each in full - self._paused])
        reader.consumer.resume([TopicPartition(*each) for each in self._paused - full])
        self._paused = full

    def _expired(self, messages: list[Message], reached: dict[PartitionId, int]) -> int:
        """Transaction markers and compaction leave gaps too, but above a partition's low end."""
        done, copied = reached | self._done, Counter(map(tail.partition_of, messages))
        gaps = {it: gap for it, at in reached.items() if (gap := at - done[it] - copied[it]) > 0}
        low = tail.starts(self._reader.client, gaps) if gaps else {}
        return sum(min(gap, max(low[it] - done[it], 0)) for it, gap in gaps.items())

    def _commit(self, messages: list[Message], reached: dict[PartitionId, tuple[int, int]]) -> None:
        decoded = self._intake.decode_with_retries(messages, self._reader.stop)
        records, causes = _copies(self._settings, messages, decoded, self._met)
        self._met = self._met if len(self._met) < MOST_MET else set()
        if self._follower.has_notices:
            records += devices.records(Topics.of(self._settings).sensors, decoded.devices.values())
        offsets = [TopicPartition(*each, at, str(millis)) for each, (at, millis) in reached.items()]
        expired = self._expired(messages, now_done := {it: at for it, (at, _) in reached.items()})
        self._transactor.commit(records, offsets, self._member)
        self._committed, self._done = reached, now_done
        if expired:
            metrics.LOSSES.labels("expired_readings").inc(expired)
            log.warning(
                "%d messages expired before they were re-keyed; raise the retention of %s",
                expired,
                Topics.of(self._settings).readings,
            )
        metrics.REKEYED.inc(len(messages))
        metrics.READINGS.labels("skipped").inc(decoded.skipped)
        metrics.READINGS.labels("missing").inc(decoded.missing)
        for cause, count in causes.items():
            metrics.DEAD_LETTERS.labels(cause).inc(count)


def _copy_all(settings: Settings, follower: Follower, ended: threading.Event) -> None:
    topic, client = Topics.of(settings).readings, clients.admin(settings)
    transactor = Transactor(settings, f"{settings.prefix}.rekeyer", ended)
    transactor.start()
    with Tail(settings, client, ended, GROUP) as reader:
        known = tail.committed(reader.consumer, tail.partitions_of(client, topic))
        if not known and clients.skips_history(settings):
            reader.follow(topic, last=0)
        copier = Copier(settings, follower, reader, transactor, reader.consumer, known)
        look_for_partitions = Every(10)
        while not ended.is_set():
            if look_for_partitions.tick():
                reader.follow(topic, known=known)
            copier.step()


class Sharer:
    """Copies the partitions that its group gives it. The member only holds them, and reads none."""

    def __init__(self, settings: Settings, follower: Follower, stop: threading.Event) -> None:
        self._settings, self._follower, self._stop = settings, follower, stop
        self._topic, self._client = Topics.of(settings).readings, clients.admin(settings)
        self._transactor = Transactor(settings, f"{settings.prefix}.scorer.{uuid.uuid4()}", stop)
        self._is_reassigned = False

    def run(self) -> None:
        def note(*_: object) -> None:
            self._is_reassigned = True

        self._transactor.start()
        with closing(clients.consumer(self._settings, GROUP)) as member:
            member.subscribe([self._topic], on_assign=note, on_revoke=note)
            while not self._stop.is_set():
                try:
                    self._poll(member, 0.2)
                    self._is_reassigned = False
                    if member.assignment():
                        self._copy_share(member)
                except (KafkaException, NotCommitted) as error:
                    if isinstance(error, KafkaException) and error.args[0].code() in clients.DENIED:
                        raise
                    log.warning("Re-keying goes on from its last commit: %s", error)

    def _poll(self, member: Consumer, seconds: float) -> None:
        message = member.poll(seconds)
        if message is not None and (error := message.error()) and error.code() in clients.DENIED:
            raise KafkaException(error)

    def _starts(
        self, own: list[PartitionId], done: dict[PartitionId, int]
    ) -> dict[PartitionId, int]:
        low, high = tail.starts(self._client, own), tail.ends(self._client, own)
        first = high if clients.skips_history(self._settings) else low
        return {
            it: at if low[it] <= at <= high[it] else low[it] for it, at in (first | done).items()
        }

    def _copy_share(self, member: Consumer) -> None:
        member.pause(assigned := member.assignment())
        own = [(each.topic, each.partition) for each in assigned]
        others = set(tail.partitions_of(self._client, self._topic)).difference(own)
        log.info("Re-keying partitions %s", sorted(number for _, number in own))
        with Tail(self._settings, self._client, self._stop, GROUP) as reader:
            reader.seek(self._starts(own, done := tail.committed(reader.consumer, own)))
            copier = Copier(self._settings, self._follower, reader, self._transactor, member, done)
            lockstep = Lockstep(reader, others)
            while not (self._stop.is_set() or self._is_reassigned):
                copier.step(lockstep)
                self._poll(member, 0)


def run(settings: Settings, follower: Follower, stop: threading.Event) -> None:
    names = Topics.of(settings)
    log.info("The readings are re-keyed to %s", names.scored)
    if exists(clients.admin(settings), names.rekeyers):
        Sharer(settings, follower, stop).run()
    else:
        lead(settings, "rekeyer", stop, None, partial(_copy_all, settings, follower))
