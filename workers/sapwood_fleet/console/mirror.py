"""The console's copy of the topics. It can be thrown away at any time."""

import logging
import threading
import time
from collections import defaultdict
from typing import Any

from confluent_kafka import KafkaException, Message

from sapwood.decision.model import open_model
from sapwood.errors import FormatError, MessageError, NewerFormatError
from sapwood.messages.feedback import Feedback
from sapwood_fleet.console.inbox import MOST_INCIDENTS, Inbox
from sapwood_fleet.kafka import clients, tail
from sapwood_fleet.kafka.tail import Tail
from sapwood_fleet.operations import Fleet
from sapwood_fleet.service import Every, Health
from sapwood_fleet.stores import forests
from sapwood_fleet.stores.alerts import read_alert
from sapwood_fleet.stores.ledger import LABEL, Ledger
from sapwood_fleet.stores.rules import RuleHistory

log = logging.getLogger(__name__)
AWAY_AFTER = 6.0  # seconds


class Mirror:
    """Hold `lock` to read. `revision` rises with every change."""

    def __init__(self, fleet: Fleet, health: Health, stop: threading.Event) -> None:
        self.lock, self.revision, self.is_loaded = threading.Lock(), 0, False
        self.inbox, self.ledger, self.rules = Inbox(), Ledger(), RuleHistory()
        self.versions: dict[str, dict[int, dict[str, Any]]] = defaultdict(dict)
        self._fleet, self._health, self._stop = fleet, health, stop
        self._heard = time.monotonic()

    @property
    def is_connected(self) -> bool:
        return time.monotonic() - self._heard < AWAY_AFTER

    def run(self) -> None:
        names, client, each_two = self._fleet.topics, self._fleet.client, Every(2)
        with Tail(self._fleet.settings, client, self._stop) as reader:
            while not self._stop.is_set():
                try:
                    if each_two.tick():
                        reader.follow(names.alerts, names.feedback, last=4 * MOST_INCIDENTS)
                        reader.follow(names.forests, names.ledger, names.rules)
                        ends = tail.ends(client, reader.positions)
                        self.is_loaded |= all(
                            reader.positions[partition_id] >= end
                            for partition_id, end in ends.items()
                        )
                        self._heard = time.monotonic()
                        self._health.progress("" if self.is_loaded else "reading the topics")
                    if messages := reader.poll(0.1, 500):
                        with self.lock:
                            for message in messages:
                                self._take_or_skip(message)
                            self.revision += 1
                except KafkaException as error:
                    if error.args[0].code() in clients.DENIED:
                        raise
                    log.warning("The console shows what it had: %s", clients.explain(error))

    def _take_or_skip(self, message: Message) -> None:
        try:
            self._take(message)
        except NewerFormatError:
            raise
        except MessageError:
            pass  # A bad verdict, of which the evolver makes a dead letter.
        except FormatError as error:
            log.warning("Skipped a record of %s: %s", message.topic(), error)

    def _take(self, message: Message) -> None:
        names, key, value = self._fleet.topics, message.key() or b"", message.value()
        if message.topic() == names.alerts:
            if alert := read_alert(message):
                self.inbox.add_alert(alert, value or b"")
        elif message.topic() == names.feedback:
            self.inbox.add_verdict(Feedback.from_json(value or b""), tail.time_of(message))
        elif message.topic() == names.rules:
            self.rules.read([message])
        elif message.topic() == names.forests:
            name, version = forests.parse_key(key)
            self.versions[name].pop(version, None)
            if value:
                self.versions[name][version] = open_model(value).about
        elif not key.startswith(LABEL.encode()):
            self.ledger.read({key: value})

    def forests(self) -> list[dict[str, Any]]:
        return [
            {
                "id": name,
                "held": self.ledger.hold_of(name),
                "refusals": self.ledger.refusals.get(name, []),
                "versions": [
                    {"version": number} | about
                    for number, about in sorted(versions.items(), reverse=True)
                ],
            }
            for name, versions in sorted(self.versions.items())
            if versions
        ]
