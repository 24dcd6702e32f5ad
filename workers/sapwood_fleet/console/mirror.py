"""The console's copy of the topics. It can be thrown away at any time."""

import logging
import threading
import time
from collections import defaultdict
from contextlib import suppress
from typing import Any

from confluent_kafka import KafkaException, Message

from sapwood import envelope
from sapwood.baselines.baseline import group_of, name_of
from sapwood.decision.model import FORMAT_VERSION
from sapwood.decision.model_cache import ModelCache, open_model
from sapwood.errors import FormatError, MessageError, NewerFormatError
from sapwood.messages.feedback import Feedback
from sapwood.neighbourhoods import Neighbourhood
from sapwood_fleet.console.inbox import MOST_INCIDENTS, Inbox, Stored
from sapwood_fleet.kafka import clients, tail
from sapwood_fleet.kafka.skipping import skip
from sapwood_fleet.kafka.tail import Tail
from sapwood_fleet.kafka.topics import exists
from sapwood_fleet.operations import Fleet
from sapwood_fleet.service import Every, Health
from sapwood_fleet.stores import forests
from sapwood_fleet.stores.alerts import read_brief
from sapwood_fleet.stores.health import HealthBook
from sapwood_fleet.stores.ledger import LABEL, Ledger
from sapwood_fleet.stores.rules import RuleBook
from sapwood_fleet.stores.sensor_index import SensorIndex

log = logging.getLogger(__name__)
AT_HAND = 2000  # alerts, which can be shown while Kafka is away
AWAY_AFTER = 6.0  # seconds


class Mirror:
    """Hold `lock` to read. `revision` rises with every change."""

    def __init__(self, fleet: Fleet, health: Health, stop: threading.Event) -> None:
        self.lock, self.revision, self.is_loaded = threading.Lock(), 0, False
        self.inbox, self.ledger, self.rules = Inbox(), Ledger(), RuleBook()
        self.index, self.has_index = SensorIndex(), False
        self.health, self._has_health = HealthBook(), False
        # Each kept version's offset. They are too large to hold, and are fetched when needed.
        self.baselines: dict[str, dict[int, int]] = defaultdict(dict)
        self.members: dict[str, list[str]] = {}  # some of each neighbourhood's
        self.latest_alerts: dict[Stored, bytes] = {}
        self._forests: dict[str, tuple[int, bytes]] = {}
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
                        reader.follow(names.alerts, names.feedback, last=3 * MOST_INCIDENTS)
                        reader.follow(names.forests, names.ledger, names.rules)
                        if not self.has_index and exists(client, names.roster, names.history):
                            self.has_index = bool(reader.follow(names.roster))
                        if not self._has_health and exists(client, names.health):
                            self._has_health = bool(reader.follow(names.health))
                        ends = tail.ends(client, reader.positions)
                        self.is_loaded |= all(
                            reader.positions[partition_id] >= end
                            for partition_id, end in ends.items()
                        )
                        self._heard = time.monotonic()
                        self._health.progress("" if self.is_loaded else "reading the topics")
                    if messages := reader.poll(0.1, 1000):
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
            skip(message, error)

    def _take(self, message: Message) -> None:
        names, key, value = self._fleet.topics, message.key() or b"", message.value()
        if message.topic() == names.alerts:
            if value and (brief := read_brief(message)):
                stored = message.partition() or 0, message.offset() or 0
                self.inbox.add_alert(brief, value, stored, tail.time_of(message))
                self.latest_alerts[stored] = value
                if len(self.latest_alerts) > 2 * AT_HAND:
                    self.latest_alerts = dict(list(self.latest_alerts.items())[AT_HAND:])
        elif message.topic() == names.roster:
            self.index.take(key, value)
        elif message.topic() == names.feedback:
            self.inbox.add_verdict(Feedback.from_json(value or b""), tail.time_of(message))
        elif message.topic() == names.rules:
            self.rules.read([message])
        elif message.topic() == names.forests:
            if forests.is_forest((named := forests.parse_key(key))[0]):
                self._take_forest(*named, value)
            elif group_of(named[0]):
                self.baselines[named[0]].pop(named[1], None)
                self.baselines[named[0]] |= {named[1]: message.offset() or 0} if value else {}
        elif message.topic() == names.health:
            self.health.take(key, value)
        elif not key.startswith(LABEL.encode()):
            self.ledger.read({key: value})
            while self.ledger.sample:  # Their rows are of no use here.
                name, stored_sample = self.ledger.sample.popitem()
                self.members[name] = stored_sample.sample.members

    def _take_forest(self, name: str, version: int, value: bytes | None) -> None:
        self.versions[name].pop(version, None)
        if value:
            envelope.check_version("model", envelope.version_of(value), FORMAT_VERSION)
            self.versions[name][version] = dict(envelope.meta_of(value, "model").get("about", {}))
        if version >= self._forests.get(name, (0, b""))[0]:
            self._forests[name] = version, value or b""

    def baseline_versions(self, group: str) -> dict[int, int]:
        return self.baselines.get(name_of(group), {})

    def models(self, kind: str) -> ModelCache:
        """The current forests of one kind."""
        config = self._fleet.settings.config
        cache = ModelCache(config.features, config.max_neighbourhoods)
        with self.lock:
            own = [
                data
                for name, (_, data) in self._forests.items()
                if data and Neighbourhood.from_id(name).kind == kind
            ]
        for data in own:
            with suppress(FormatError):
                cache.put(open_model(data))
        return cache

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
