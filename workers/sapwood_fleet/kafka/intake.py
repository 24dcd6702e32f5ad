"""From Kafka messages to readings, and to dead letters for the rest."""

import logging
import threading
import time
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress

from confluent_kafka import Message

from sapwood.errors import MessageError
from sapwood.formats.decoder import Decoded, Decoder
from sapwood.formats.format import FieldNames
from sapwood_fleet.kafka.clients import RegistryAway
from sapwood_fleet.kafka.dead_letters import Origin, dead_letter
from sapwood_fleet.kafka.tail import time_of
from sapwood_fleet.kafka.writing import Record
from sapwood_fleet.service import Stopped
from sapwood_fleet.settings import Settings

log = logging.getLogger(__name__)

RETRY_SECONDS = 2.0


class Intake:
    """Decodes a topic's messages, for one thread. While `waiting_for` says so, it cannot."""

    def __init__(self, settings: Settings, names: FieldNames, with_registry: bool = True) -> None:
        self.waiting_for, self._retry_at = "", 0.0
        self._decoder, self._schemas = Decoder(names, settings.config.timezone), None
        if settings.schema_registry and with_registry:
            from sapwood_fleet.kafka.schemas import Schemas

            self._schemas = Schemas(settings)

    @classmethod
    def of_scored(cls, settings: Settings) -> "Intake":
        """For the topic that scorers read. Re-keying writes Sapwood's own shape."""
        return cls(
            settings, FieldNames() if settings.rekey else settings.field_names, not settings.rekey
        )

    def payloads(
        self, messages: Sequence[Message]
    ) -> tuple[list[bytes | None], list[tuple[int, MessageError]]]:
        """With what has a schema turned into JSON, or into an empty list beside its error."""
        payloads, errors = list(map(Message.value, messages)), []
        for at, payload in enumerate(payloads) if self._schemas else ():
            try:
                payloads[at] = self._plain(payload)
            except MessageError as error:
                payloads[at] = b"[]"
                errors.append((at, error))
        return payloads, errors

    def key(self, message: Message) -> bytes | None:
        key = message.key()
        with suppress(MessageError):
            if (plain := self._plain(key)) is not key and plain:
                return plain.strip(b'"')
        return key

    def _plain(self, data: bytes | None) -> bytes | None:
        if not (self._schemas and data and data[0] == 0 and len(data) >= 5):
            return data
        if time.monotonic() < self._retry_at:
            raise RegistryAway(self.waiting_for)
        try:
            return self._schemas.to_json(data)
        except RegistryAway as error:
            self.waiting_for, self._retry_at = str(error), time.monotonic() + RETRY_SECONDS
            log.warning("Readings wait in Kafka, as %s", error)
            raise

    def decode(self, messages: Sequence[Message]) -> Decoded:
        """Raises RegistryAway."""
        payloads, errors = self.payloads(messages)
        key = self.key if self._schemas else Message.key
        decoded = self._decoder.decode(
            payloads, lambda at: key(messages[at]), lambda at: time_of(messages[at])
        )
        decoded.errors += errors
        self.waiting_for = "" if time.monotonic() >= self._retry_at else self.waiting_for
        return decoded

    def decode_patiently(self, messages: Sequence[Message], stop: threading.Event) -> Decoded:
        """Waits for the registry. Raises Stopped."""
        while True:
            with suppress(RegistryAway):
                return self.decode(messages)
            if stop.wait(RETRY_SECONDS):
                raise Stopped


def dead_letters(
    topic: str, messages: Sequence[Message], errors: Iterable[tuple[int, MessageError]]
) -> list[Record]:
    """One for each message that had errors."""
    by_message = defaultdict(list)
    for at, error in errors:
        by_message[at].append(error)
    return [dead_letter(topic, Origin.of(messages[at]), own) for at, own in by_message.items()]
