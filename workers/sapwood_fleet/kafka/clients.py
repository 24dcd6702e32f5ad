"""Kafka clients with the fleet's settings, and errors that say what to do."""

import logging
import time
from collections.abc import Callable
from typing import Any, TypeVar

from confluent_kafka import Consumer, KafkaError, KafkaException, Producer
from confluent_kafka.admin import AdminClient

from sapwood.errors import InputError, SapwoodError
from sapwood_fleet.kafka import event_hubs, msk
from sapwood_fleet.settings import Settings

log = logging.getLogger(__name__)
Client = TypeVar("Client")

MAX_RECORD_BYTES = 8 << 20
CONNECT_SECONDS = 8.0
DENIED = {
    KafkaError.TOPIC_AUTHORIZATION_FAILED, KafkaError.GROUP_AUTHORIZATION_FAILED,
    KafkaError.CLUSTER_AUTHORIZATION_FAILED, KafkaError.TRANSACTIONAL_ID_AUTHORIZATION_FAILED,
}  # fmt: skip
WRONG_CODEC = {KafkaError.UNSUPPORTED_COMPRESSION_TYPE, KafkaError.UNSUPPORTED_FOR_MESSAGE_FORMAT}
# Sending the same again would fail for ever.
UNWRITABLE = {*WRONG_CODEC, KafkaError.MSG_SIZE_TOO_LARGE}
_COMMON = {
    "reconnect.backoff.max.ms": 2000,
    # At the default of 100, so long does every back-to-back transaction take.
    "retry.backoff.ms": 5,
    "topic.metadata.refresh.interval.ms": 10_000,  # New partitions are noticed this soon.
    "socket.nagle.disable": True,
}
_PRODUCER = {
    "partitioner": "murmur2_random",  # the same as Java's
    "enable.idempotence": True,
    "compression.type": "lz4",
    "message.max.bytes": MAX_RECORD_BYTES,
}
_CONSUMER = {"fetch.queue.backoff.ms": 10, "fetch.error.backoff.ms": 100}
_CLASSIC_GROUP = {
    "partition.assignment.strategy": "cooperative-sticky",
    "session.timeout.ms": 10_000,
    "heartbeat.interval.ms": 1000,
}
_REQUIRED_OF_CONSUMERS = {
    "enable.auto.commit": False,
    "isolation.level": "read_committed",
    "auto.offset.reset": "earliest",
    "enable.partition.eof": False,
}


class Unreachable(SapwoodError):
    """Kafka does not answer, or refuses this client."""


class RegistryAway(SapwoodError):
    """The Schema Registry does not answer, or refuses this client. The messages are not at fault.

    Those before the `first` do not need it.
    """

    def __init__(self, why: str, first: int = 0) -> None:
        super().__init__(why)
        self.first = first


class Unsuited(SapwoodError):
    """The cluster lacks something that Sapwood cannot do without."""


class _ClientLog(logging.Logger):
    """Folds librdkafka's line for every failed connection into one, which is held back."""

    def log(self, level: int, msg: object, *args: Any, **kwargs: Any) -> None:
        facility, text = str(args[0]), str(args[-1]).split(": ", 1)[-1]
        if facility in ("FAIL", "ERROR", "REQTMOUT"):
            log.warning("Kafka is not answering, and the worker keeps trying: %s", text)
        elif level >= logging.WARNING and facility != "CONFWARN":
            log.warning("The Kafka client reports: %s", text)
        elif level == logging.DEBUG:  # Only sent when the `debug` property asks for it.
            log.info("%s %s", facility, text)


def _make(
    kind: Callable[[dict[str, Any]], Client],
    settings: Settings,
    defaults: dict[str, Any],
    fixed: dict[str, Any],
) -> Client:
    common = {
        "bootstrap.servers": settings.kafka,
        "client.id": settings.prefix,
        "logger": _ClientLog("kafka"),
    }
    if event_hubs.is_used(settings.kafka):
        common |= event_hubs.COMMON
    try:
        return kind(common | _COMMON | defaults | msk.options(settings) | fixed)
    except KafkaException as error:
        raise InputError(f"a Kafka option is wrong: {error.args[0].str()}") from None


def _of_producers(settings: Settings) -> dict[str, Any]:
    return _PRODUCER | (event_hubs.PRODUCER if event_hubs.is_used(settings.kafka) else {})


def record_limit(settings: Settings) -> int:
    """The bytes of the largest record that this cluster is sent."""
    given = (_of_producers(settings) | dict(settings.kafka_options))["message.max.bytes"]
    if not str(given).isdecimal():
        raise InputError(f"message.max.bytes must be a whole number, not {given!r}")
    return min(int(given), MAX_RECORD_BYTES)


def producer(settings: Settings, transactional_id: str = "", **defaults: Any) -> Producer:
    fixed = {"transactional.id": transactional_id} if transactional_id else {}
    timeout = (
        {"transaction.timeout.ms": 10_000} if transactional_id else {"message.timeout.ms": 30_000}
    )
    return _make(Producer, settings, _of_producers(settings) | timeout | defaults, fixed)


def consumer(settings: Settings, role: str = "reader", **defaults: Any) -> Consumer:
    """A consumer in the group PREFIX.`role`, which it joins only if it subscribes."""
    classic = _CLASSIC_GROUP | (event_hubs.GROUP if event_hubs.is_used(settings.kafka) else {})
    classic = classic if settings.kafka_options.get("group.protocol") != "consumer" else {}
    fixed = _REQUIRED_OF_CONSUMERS | {"group.id": f"{settings.prefix}.{role}"}
    return _make(Consumer, settings, _CONSUMER | classic | defaults, fixed)


def skips_history(settings: Settings) -> bool:
    """Whether a new fleet was told to start at the end of the readings."""
    return settings.kafka_options.get("auto.offset.reset") in ("latest", "largest", "end")


def admin(settings: Settings) -> AdminClient:
    return _make(AdminClient, settings, {}, {})


def connect(settings: Settings) -> AdminClient:
    """An admin client that has reached the cluster. Raises Unreachable with the cause."""
    errors: list[KafkaError] = []
    client = _make(AdminClient, settings, {"log_level": 0}, {"error_cb": errors.append})
    deadline = time.monotonic() + CONNECT_SECONDS
    while True:
        try:
            client.list_topics(timeout=1)
            return client
        except KafkaException:
            client.poll(0)
        causes = {error.code(): error.str() for error in errors}
        if KafkaError._AUTHENTICATION in causes:
            raise Unreachable(
                f"Kafka at {settings.kafka} refused the login; check sasl.username, "
                "sasl.password and sasl.mechanism"
            )
        if KafkaError._SSL in causes:
            raise Unreachable(
                f"TLS with Kafka at {settings.kafka} failed; check ssl.ca.location and "
                f"security.protocol ({causes[KafkaError._SSL][:200]})"
            )
        if time.monotonic() > deadline:
            hint = (
                "check security.protocol"
                if "security.protocol" in str(causes)
                else "set SAPWOOD_KAFKA, or start one with `sapwood local`"
            )
            raise Unreachable(f"cannot reach Kafka at {settings.kafka}; {hint}")


def explain(error: KafkaException) -> str:
    cause: KafkaError = error.args[0]
    if cause.code() in DENIED:
        return (
            f"Kafka denied access: {cause.str()}; docs/security.md lists the ACLs that each "
            "worker needs"
        )
    if cause.code() == KafkaError.MSG_SIZE_TOO_LARGE:
        advice = "docs/security.md says what a broker must offer"
        return f"Kafka refused a write: {cause.str()}; {advice}"
    if cause.code() in WRONG_CODEC:
        advice = "if it takes only gzip, give -X compression.type=gzip"
        return f"Kafka refused a write: {cause.str()}; {advice}"
    return f"Kafka failed: {cause.str()}"
