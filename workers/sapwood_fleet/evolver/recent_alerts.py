"""What verdicts are about: the latest alerts are at hand, and older ones are sought in the
topic."""

import threading
from collections import OrderedDict
from contextlib import suppress

from confluent_kafka.admin import AdminClient

from sapwood.errors import MessageError
from sapwood.learning.labels import Subject
from sapwood.messages.alert import FIRING, Alert
from sapwood_fleet.kafka.tail import Tail
from sapwood_fleet.kafka.topics import Topics
from sapwood_fleet.settings import Settings
from sapwood_fleet.stores.alerts import backwards, id_of

REMEMBERED = 10_000  # incidents


def _subject(messages: list[bytes]) -> Subject | None:
    """From an incident's opening, and its end if that has come."""
    with suppress(MessageError):
        opening, *rest = sorted(
            map(Alert.from_json, messages), key=lambda each: each.status != FIRING
        )
        if opening.status == FIRING:
            return Subject.of_incident(opening, rest[-1] if rest else None)
    return None


class RecentAlerts:
    """They stay as bytes, since few are ever asked for."""

    def __init__(self) -> None:
        self._messages: OrderedDict[str, list[bytes]] = OrderedDict()

    def add(self, id: str, data: bytes) -> None:
        self._messages[id] = [*self._messages.get(id, [])[:1], data]
        if len(self._messages) > REMEMBERED:
            self._messages.popitem(last=False)

    def subject(self, id: str) -> Subject | None:
        return _subject(self._messages[id]) if id in self._messages else None


def search(
    settings: Settings, client: AdminClient, ids: set[str], stop: threading.Event
) -> dict[str, Subject]:
    messages: dict[str, list[bytes]] = {}
    found: dict[str, Subject] = {}
    with Tail(settings, client, stop, wait_ms=10) as reader:
        for stretch in backwards(reader, Topics.of(settings).alerts):
            for message in stretch:
                if (id := id_of(message)) in ids:
                    messages.setdefault(id, []).append(message.value() or b"")
            found = {id: subject for id, own in messages.items() if (subject := _subject(own))}
            if len(found) == len(ids):
                break
    return found
