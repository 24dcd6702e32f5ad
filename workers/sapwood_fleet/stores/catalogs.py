"""The catalog on the sensors topic. Each record is one whole version, and the last one counts."""

import threading
from collections.abc import Iterable

from confluent_kafka import Message
from confluent_kafka.admin import AdminClient

from sapwood.errors import FormatError, InputError, NewerFormatError
from sapwood.sensors.catalog import Catalog
from sapwood_fleet.kafka.clients import MAX_RECORD_BYTES
from sapwood_fleet.kafka.skipping import skip
from sapwood_fleet.kafka.tail import Tail
from sapwood_fleet.kafka.topics import Topics, exists
from sapwood_fleet.kafka.writing import Record
from sapwood_fleet.settings import Settings

PREFIX = b"catalog/"
KEPT = 10  # versions, which take turns at as many keys


def record(topic: str, catalog: Catalog) -> Record:
    if len(data := catalog.to_bytes()) > MAX_RECORD_BYTES - 1024:
        raise InputError(
            f"the catalog would take {len(data) >> 20} MiB, and the limit is "
            f"{MAX_RECORD_BYTES >> 20}; let patterns stand for rows that are alike"
        )
    return Record(topic, PREFIX + b"%d" % (catalog.version % KEPT), data, 0)


def holds_one(message: Message) -> bool:
    return (message.key() or b"").startswith(PREFIX) and bool(message.value())


def read(message: Message) -> Catalog | None:
    try:
        return Catalog.from_bytes(message.value() or b"")
    except NewerFormatError:
        raise
    except FormatError as error:
        skip(message, error)
        return None


def latest(messages: Iterable[Message]) -> Catalog | None:
    """The earlier ones are not opened."""
    found = map(read, reversed(list(filter(holds_one, messages))))
    return next((each for each in found if each is not None), None)


def kept(settings: Settings, client: AdminClient, stop: threading.Event) -> list[Message]:
    """The versions, oldest first."""
    if not exists(client, topic := Topics.of(settings).sensors):
        return []
    with Tail(settings, client, stop, wait_ms=10) as reader:
        return list(filter(holds_one, reader.follow(topic).catch_up()))
