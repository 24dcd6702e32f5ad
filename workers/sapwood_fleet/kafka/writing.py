"""Writing records: all or nothing in a transaction, or plainly with every delivery checked."""

import logging
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

from confluent_kafka import Consumer, KafkaError, KafkaException, Message, Producer, TopicPartition

from sapwood import envelope
from sapwood.errors import SapwoodError
from sapwood_fleet import metrics
from sapwood_fleet.kafka import clients
from sapwood_fleet.service import Stopped, in_thread
from sapwood_fleet.settings import Settings

log = logging.getLogger(__name__)
PATIENCE_WHEN_STOPPING = 3.0  # seconds
HUNG_AFTER = 6.0
FIRST_START_SECONDS = 45.0  # in which a cluster that answers must have begun a transaction
_BESIDE_VALUE = 4096  # bytes of a record, for its key and headers
_UNSUPPORTED = (
    KafkaError._UNSUPPORTED_FEATURE,
    KafkaError.UNSUPPORTED_VERSION,
    KafkaError.INVALID_REQUEST,
)


class Record(NamedTuple):
    topic: str
    key: bytes | None
    value: bytes | None
    partition: int = -1
    headers: Any = None
    millis: int = 0
    on_delivery: Callable[[KafkaError | None, Message], object] | None = None


class NotCommitted(SapwoodError):
    """A transaction failed. If `is_certain`, nothing of it will show; otherwise all of it may."""

    def __init__(self, cause: KafkaError, is_certain: bool) -> None:
        super().__init__(cause.str())
        self.is_certain = is_certain


def _produce(producer: Producer, record: Record, limit: int) -> None:
    topic, key, value, partition, headers, millis, on_delivery = record
    if value and len(value) > limit - _BESIDE_VALUE:  # The limit applies before Kafka compresses.
        value = envelope.squeezed(value)
    options: dict[str, Any] = {"on_delivery": on_delivery} if on_delivery else {}
    while True:
        try:
            return producer.produce(
                topic, value, key, partition, headers=headers, timestamp=millis, **options
            )
        except BufferError:
            producer.poll(0.05)


def _send_offsets(producer: Producer, offsets: list[TopicPartition], member: Consumer) -> None:
    """Raises TimeoutError if the call hangs, after which the producer must not be used.

    It can ignore its timeout for good once the group's coordinator has died
    (confluentinc/librdkafka#5456), so it gets a thread that can be left behind.
    """
    group = member.consumer_group_metadata()
    in_thread(lambda: producer.send_offsets_to_transaction(offsets, group, 2)).result(HUNG_AFTER)


class Sender:
    """For commands and the console. `flush` raises KafkaException if anything was not written."""

    def __init__(self, settings: Settings, **options: Any) -> None:
        self._errors: list[KafkaError] = []
        only_failures: dict[str, Any] = {
            "delivery.report.only.error": True,
            "on_delivery": lambda error, _: self._errors.append(error),
        }
        self._producer = clients.producer(settings, **only_failures | options)
        self._limit = clients.record_limit(settings)

    def send(self, records: Iterable[Record]) -> "Sender":
        for record in records:
            _produce(self._producer, record, self._limit)
        self._producer.poll(0)
        self._raise()
        return self

    def flush(self) -> None:
        while self._producer.flush(0.2):
            pass
        self._raise()

    def _raise(self) -> None:
        if self._errors:
            error, self._errors[:] = self._errors[0], []
            raise KafkaException(error)


class Transactor:
    """Starting one fences every earlier producer with the same id.

    A transaction is open only inside `commit`, so a process that dies seldom leaves one behind.
    """

    def __init__(self, settings: Settings, transactional_id: str, stop: threading.Event) -> None:
        self._settings, self._id, self._stop = settings, transactional_id, stop
        self._producer: Producer | None = None
        self._limit = clients.record_limit(settings)
        self._give_up_at: float | None = None
        self._has_started, self._refused_since = False, 0.0

    def start(self) -> Producer:
        """Raises Unsuited if the first start shows that the cluster has no transactions."""
        if self._producer is None:
            producer = clients.producer(self._settings, self._id, **{"linger.ms": 1})
            self._refused_since = time.monotonic()
            self._retrying(lambda: self._initialise(producer))
            self._producer, self._has_started = producer, True
        return self._producer

    def _initialise(self, producer: Producer) -> None:
        try:
            producer.init_transactions(2)
        except KafkaException as error:
            cause = error.args[0]
            if self._has_started or cause.code() in clients.DENIED:
                raise
            try:
                producer.list_topics(timeout=1)
            except KafkaException:  # All of Kafka is away, which says nothing of transactions.
                self._refused_since = time.monotonic()
            if (
                cause.code() in _UNSUPPORTED
                or time.monotonic() - self._refused_since > FIRST_START_SECONDS
            ):
                raise clients.Unsuited(
                    "this Kafka offers no transactions, which Sapwood needs to alert exactly once. "
                    "Azure Event Hubs has none on its Standard tier, and one broker needs "
                    f"transaction.state.log.replication.factor=1. It said: {cause.str()}"
                ) from None
            raise

    def _retrying(self, call: Callable[[], object]) -> None:
        while True:
            try:
                call()
                return
            except KafkaException as error:
                if not error.args[0].retriable() or error.args[0].code() in clients.DENIED:
                    raise
            if self._stop.is_set():
                self._give_up_at = self._give_up_at or time.monotonic() + PATIENCE_WHEN_STOPPING
                if time.monotonic() > self._give_up_at:
                    raise Stopped

    def commit(
        self,
        records: Iterable[Record],
        offsets: Sequence[TopicPartition] = (),
        member: Consumer | None = None,
    ) -> None:
        """Blocks while Kafka is away. Raises NotCommitted, or KafkaException if access is denied.

        The offsets are what fences a `member` that its group has dropped.
        """
        is_certain = True
        try:
            producer = self.start()
            producer.begin_transaction()
            for record in records:
                _produce(producer, record, self._limit)
            if member is not None:
                self._retrying(lambda: _send_offsets(producer, list(offsets), member))
            is_certain = False
            self._retrying(lambda: producer.commit_transaction(2))
        except KafkaException as error:
            metrics.TRANSACTIONS.labels("aborted").inc()
            self._abort()
            if error.args[0].code() in clients.DENIED:
                raise
            if error.args[0].code() in clients.UNWRITABLE:
                raise clients.Unsuited(clients.explain(error)) from None
            raise NotCommitted(error.args[0], is_certain) from None
        except TimeoutError:
            metrics.TRANSACTIONS.labels("aborted").inc()
            self._producer = None  # Starting the next one aborts this transaction.
            hung = KafkaError(KafkaError._TIMED_OUT, "the group's coordinator did not answer")
            raise NotCommitted(hung, is_certain) from None
        metrics.TRANSACTIONS.labels("committed").inc()

    def _abort(self) -> None:
        producer, self._producer = self._producer, None
        try:
            if producer is not None:
                self._retrying(lambda: producer.abort_transaction(2))
                self._producer = producer
        except KafkaException as error:
            log.warning("Replacing the transactional producer: %s", error.args[0].str())
