"""From Kafka messages to readings, and to dead letters for the rest."""

import dataclasses
import logging
import threading
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import astuple
from typing import TYPE_CHECKING, Any

import numpy as np
from confluent_kafka import Message

from sapwood.errors import MessageError
from sapwood.formats.decoder import Decoded, Decoder, Done
from sapwood.formats.devices import Devices
from sapwood.formats.format import FROM_KEY, FieldNames, Source
from sapwood.messages.markers import is_marker
from sapwood.messages.reading import Batch
from sapwood.messages.zones import zone_named
from sapwood_fleet.kafka import taken
from sapwood_fleet.kafka.clients import RegistryAway, record_limit
from sapwood_fleet.kafka.dead_letters import Origin, dead_letter
from sapwood_fleet.kafka.framings import foreign_framing
from sapwood_fleet.kafka.tail import time_of
from sapwood_fleet.kafka.topics import Topics
from sapwood_fleet.kafka.writing import Record
from sapwood_fleet.service import Stopped
from sapwood_fleet.settings import Settings

if TYPE_CHECKING:
    from sapwood_fleet.kafka.schemas.frames import Reader

log = logging.getLogger(__name__)

RETRY_SECONDS = 2.0


class Intake:
    """Decodes messages of readings, for one thread. While `waiting_for` says so, it cannot."""

    def __init__(
        self, settings: Settings, names: FieldNames, with_registry: bool = True,
        devices: Devices | None = None,
    ) -> None:  # fmt: skip
        self.waiting_for, self._markers = "", settings.config.missing
        self._decoder = Decoder(names, settings.config.timezone, devices)
        self._values = self._keys = None
        if settings.schema_registry and with_registry:
            from sapwood_fleet.kafka.schemas.frames import Frames

            topic, source = (
                Topics.of(settings).readings,
                Source(names, None, 0, zone_named(settings.config.timezone)),
            )
            self._values = Frames(settings, topic, source)
            self._keys = (
                Frames(settings, topic, source, "key") if FROM_KEY in astuple(names) else None
            )

    @classmethod
    def of_scored(cls, settings: Settings, devices: Devices | None = None) -> "Intake":
        """For the topic that scorers read. Re-keying writes Sapwood's own shape."""
        names = FieldNames() if settings.rekey else settings.field_names
        return cls(settings, names, not settings.rekey, devices)

    def payloads(self, messages: Sequence[Message]) -> list[bytes]:
        """For looking at, with what has a schema turned into JSON."""
        payloads = list(map(Message.value, messages))
        for reader, numbers in self._values.split(messages, payloads) if self._values else ():
            for at in numbers if reader else ():
                data, payloads[at] = payloads[at] or b"", None
                with suppress(MessageError):
                    payloads[at] = (
                        None if isinstance(reader, MessageError | None) else reader.plain(data)
                    )
        return list(filter(None, payloads))

    def _plain_keys(self, messages: Sequence[Message]) -> list[bytes | None]:
        keys = list(map(Message.key, messages))
        for reader, numbers in list(self._keys.split(messages, keys)) if self._keys else ():
            if reader and not isinstance(reader, MessageError):
                for at in numbers:
                    with suppress(MessageError):
                        keys[at] = reader.plain(keys[at] or b"").strip(b'"')
        return keys

    def decode(self, messages: Sequence[Message]) -> Decoded:
        """Leaves out what was taken from a message before it was resent. Raises RegistryAway."""
        decoded = self._decode(messages)
        decoded.errors = [(at, foreign_framing(messages[at]) or it) for at, it in decoded.errors]
        decoded.batch = taken.drop_from(decoded.batch, messages)
        if self._markers and (is_missing := is_marker(decoded.batch.values, self._markers)).any():
            decoded.batch = decoded.batch[~is_missing]
            decoded.missing += int(is_missing.sum())
        return decoded

    def _decode(self, messages: Sequence[Message]) -> Decoded:
        payloads = list(map(Message.value, messages))
        if not self._values:
            return self._decoder.decode(
                payloads, lambda at: messages[at].key(), lambda at: time_of(messages[at])
            )
        try:
            groups, keys = list(self._values.split(messages, payloads)), self._plain_keys(messages)
        except RegistryAway as error:
            self.waiting_for = str(error)
            log.warning("Readings wait in Kafka, as %s", error)
            raise
        self.waiting_for, done = "", Done(np.zeros(len(messages), bool))
        for reader, numbers in groups:
            if isinstance(reader, MessageError):
                done.errors += [(at, reader) for at in numbers]
                done.messages[numbers] = True
            elif reader:
                self._unframe(reader, numbers, payloads, keys, done)
        decoded = self._decoder.decode(
            payloads, keys.__getitem__, lambda at: time_of(messages[at]), done
        )
        decoded.units_in = lambda at: self._decoder.units_in(
            b"".join(self.payloads(messages[at : at + 1])), keys.__getitem__, at
        )
        return decoded

    def _unframe(
        self, reader: "Reader", numbers: Sequence[int], payloads: list[Any],
        keys: list[bytes | None],
        done: Done,
    ) -> None:  # fmt: skip
        """What its plan cannot read is left in `payloads` as JSON."""
        if reader.plan:
            places, own_keys = (
                np.asarray(numbers, np.int32),
                [keys[at] or b"" for at in numbers if self._keys],
            )
            parts, missing, left = reader.plan.read(
                [payloads[at] for at in numbers], reader.skipped, own_keys
            )
            done.parts += [dataclasses.replace(each, source=places[each.source]) for each in parts]
            done.missing += missing
            done.messages[places], numbers = True, places[left].tolist()
            done.messages[places[left]] = False
        elif not reader.to_json:
            for at in numbers:
                payloads[at] = payloads[at][reader.skipped :]
            return
        for at in numbers:
            try:
                payloads[at] = reader.plain(payloads[at])
            except MessageError as error:
                done.errors.append((at, error))
                done.messages[at] = True

    def decode_with_retries(self, messages: Sequence[Message], stop: threading.Event) -> Decoded:
        """Waits for the registry. Raises Stopped."""
        while True:
            with suppress(RegistryAway):
                return self.decode(messages)
            if stop.wait(RETRY_SECONDS):
                raise Stopped


def dead_letters(
    settings: Settings,
    messages: Sequence[Message],
    errors: Iterable[tuple[int, MessageError]],
    good: Batch,
) -> list[Record]:
    """One for each message that had errors. `good` has the readings that were taken."""
    topic, limit = Topics.of(settings).dead_letters, record_limit(settings)
    by_message = defaultdict(list)
    for at, error in errors:
        by_message[at].append(error)
    return [
        dead_letter(
            topic,
            Origin.of(messages[at]),
            own,
            taken.header_of(messages[at]) + b"".join(taken.fingerprints(good, at)),
            limit,
        )
        for at, own in by_message.items()
    ]
