"""From Kafka messages to readings, and to dead letters for the rest."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from confluent_kafka import Message

from sapwood.errors import MessageError
from sapwood.formats.decoder import Decoded, decode
from sapwood.formats.format import FieldNames
from sapwood_fleet.kafka.dead_letters import Origin, dead_letter
from sapwood_fleet.kafka.tail import time_of
from sapwood_fleet.kafka.writing import Record
from sapwood_fleet.settings import Settings


def scored_field_names(settings: Settings) -> FieldNames:
    """The field names on the topic that scorers read. Re-keying writes Sapwood's own."""
    return FieldNames() if settings.rekey else settings.field_names


def decode_messages(messages: Sequence[Message], names: FieldNames) -> Decoded:
    payloads = list(map(Message.value, messages))
    return decode(payloads, names, lambda at: messages[at].key(), lambda at: time_of(messages[at]))


def dead_letters(
    topic: str, messages: Sequence[Message], errors: Iterable[tuple[int, MessageError]]
) -> list[Record]:
    """One for each message that had errors."""
    by_message = defaultdict(list)
    for at, error in errors:
        by_message[at].append(error)
    return [dead_letter(topic, Origin.of(messages[at]), own) for at, own in by_message.items()]
