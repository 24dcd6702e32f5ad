"""The console's copy of the topics. It can be thrown away at any time."""

import logging
import threading
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from typing import Any

from confluent_kafka import KafkaException, Message

from sapwood import envelope
from sapwood.baselines.baseline import CLASS_PREFIX, Baseline, is_baseline, name_of
from sapwood.baselines.logged import Logbook
from sapwood.baselines.published import Baselines
from sapwood.decision.answers import Answers
from sapwood.decision.model import FORMAT_VERSION
from sapwood.decision.model_cache import ModelCache
from sapwood.errors import FormatError, NewerFormatError
from sapwood.learning.answers import AnswerBook
from sapwood.learning.stored_models import open_model
from sapwood.neighbourhoods import Neighbourhood
from sapwood.sensors.catalog import Catalog
from sapwood_fleet import service
from sapwood_fleet.console.alert_feed import SPARING, AlertFeed
from sapwood_fleet.console.inbox import MOST_INCIDENTS, Inbox
from sapwood_fleet.kafka import clients, tail
from sapwood_fleet.kafka.skipping import skip
from sapwood_fleet.kafka.tail import Tail
from sapwood_fleet.kafka.topics import exists
from sapwood_fleet.operations import Fleet
from sapwood_fleet.service import Every, Health
from sapwood_fleet.stores import catalogs, feedback, forests
from sapwood_fleet.stores.health import HealthBook
from sapwood_fleet.stores.ledger import LABEL, Ledger
from sapwood_fleet.stores.rules import RuleBook
from sapwood_fleet.stores.sensor_index import SensorIndex

log = logging.getLogger(__name__)
AWAY_AFTER = 6.0  # seconds
SEEN_WITHIN = 20.0


class Mirror:
    """Hold `lock` to read. `revision` rises with every change."""

    def __init__(self, fleet: Fleet, health: Health, stop: threading.Event) -> None:
        self.lock, self.revision = threading.Lock(), service.now() // 1000
        self.answers, self.ledger, self.rules = AnswerBook(), Ledger(), RuleBook()
        self.index, self.catalog, self.health = SensorIndex(), Catalog(), HealthBook()
        self.precedents, self.logbook = Answers(), Logbook()
        # Each kept version's offset. They are too large to hold, and are fetched when needed.
        self.baselines: dict[str, dict[int, int]] = defaultdict(dict)
        self._current: dict[str, Baseline] = {}  # by name, without their large parts
        self._in_force: tuple[object, Baselines] = None, Baselines()
        self.members: dict[str, list[str]] = {}  # some of each neighbourhood's
        self._forests: dict[str, tuple[int, bytes]] = {}
        self.versions: dict[str, dict[int, dict[str, Any]]] = defaultdict(dict)
        # By name and version: when a forest was published and its offset, and a baseline's `about`.
        self.published_at: dict[str, dict[int, tuple[int, int]]] = defaultdict(dict)
        self.baseline_notes: dict[str, dict[int, dict[str, Any]]] = defaultdict(dict)
        self._fleet, self._health, self._stop = fleet, health, stop
        self._heard, self._is_current = time.monotonic(), False
        self._followed: set[str] = set()
        self._ends: dict[tail.PartitionId, int] = {}
        # At a start, most of these are superseded, and opening each would take seconds.
        self._newest_catalog: Message | None = None
        self._newest_health: dict[bytes, bytes | None] = {}
        self.alerts = AlertFeed(
            self.lock, self.answers, self.health.repeats, fleet.topics.alerts, self._tail
        )

    def _tail(self) -> Tail:
        return Tail(self._fleet.settings, self._fleet.client, self._stop, wait_ms=100, **SPARING)

    @property
    def inbox(self) -> Inbox:
        return self.alerts.inbox

    @property
    def has_index(self) -> bool:
        return self._fleet.topics.roster in self._followed

    @property
    def is_connected(self) -> bool:
        return time.monotonic() - self._heard < AWAY_AFTER

    @property
    def is_current(self) -> bool:
        """Whether all but the alerts have been read."""
        return self._is_current

    @property
    def is_loaded(self) -> bool:
        return self._is_current and self.alerts.is_whole.is_set()

    def wait_until(self, is_seen: Callable[[], bool], seconds: float = SEEN_WITHIN) -> bool:
        """After a write, so that the writer's next look shows it."""
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline and not self._stop.is_set():
            with self.lock:
                if is_seen():
                    return True
            time.sleep(0.02)
        return False

    def _keep(self, look_around: Callable[[], None], step: Callable[[], bool]) -> None:
        each_two = Every(2)
        while not self._stop.is_set():
            try:
                if each_two.tick():
                    look_around()
                if step():
                    with self.lock:
                        self.revision += 1
            except KafkaException as error:
                if error.args[0].code() in clients.DENIED:
                    raise
                log.warning("The console shows what it had: %s", clients.explain(error))

    def follow_alerts(self) -> None:
        with closing(self.alerts):
            self._keep(self.alerts.look_around, self.alerts.step)

    def follow_others(self) -> None:
        with self._tail() as reader:
            self._keep(partial(self._look_around, reader), partial(self._step, reader))

    def _look_around(self, reader: Tail) -> None:
        names, client = self._fleet.topics, self._fleet.client
        reader.follow(names.feedback, last=3 * MOST_INCIDENTS)
        reader.follow(names.forests, names.ledger, names.rules)
        for optional in ((names.roster, names.history), (names.health,), (names.sensors,)):
            if optional[0] not in self._followed and exists(client, *optional):
                reader.follow(optional[0])
                self._followed.add(optional[0])
        self._ends, self._heard = tail.ends(client, reader.positions), time.monotonic()

    def _step(self, reader: Tail) -> bool:
        messages = reader.poll(0.1, 250)
        with self.lock:
            for message in messages:
                self._take_or_skip(message)
        has_all = bool(self._ends) and all(
            reader.positions[each] >= end for each, end in self._ends.items()
        )
        is_news = any(not (each.key() or b"").startswith(b"pulse/") for each in messages)
        if self._newest_catalog and (has_all or self._is_current):
            found, self._newest_catalog = catalogs.read(self._newest_catalog), None
            self.catalog, is_news = self.catalog if found is None else found, True
        while self._newest_health and (has_all or self._is_current):
            with self.lock:
                self.health.take(*self._newest_health.popitem())
            is_news = True
        self._is_current |= has_all
        if self.is_connected:
            is_ready = self._is_current and self.alerts.is_current
            self._health.progress("" if is_ready else "reading the topics")
        return is_news

    def _take_or_skip(self, message: Message) -> None:
        try:
            self._take(message)
        except NewerFormatError:
            raise
        except FormatError as error:
            skip(message, error)

    def _take(self, message: Message) -> None:
        names, key, value = self._fleet.topics, message.key() or b"", message.value()
        if message.topic() == names.sensors:
            self._newest_catalog = message if catalogs.holds_one(message) else self._newest_catalog
        elif message.topic() == names.roster:
            self.index.take(key, value)
        elif message.topic() == names.feedback:
            if given := feedback.read(message):
                self.answers.add(given)
                self.inbox.note_answer(given.verdict.target)
        elif message.topic() == names.rules:
            self.rules.read([message])
        elif message.topic() == names.forests:
            if forests.is_forest((named := forests.parse_key(key))[0]):
                self._take_forest(*named, message)
            elif named[0] == Answers.id and value and named[1] > self.precedents.version:
                self.precedents = Answers.from_bytes(value)
            elif named[0] == Logbook.id and value and named[1] > self.logbook.version:
                self.logbook = Logbook.from_bytes(value)
            elif is_baseline(named[0]):
                self._take_baseline(*named, value, message.offset() or 0)
        elif message.topic() == names.health:
            self._newest_health[key] = value
        elif not key.startswith(LABEL.encode()):
            self.ledger.read({key: value})
            while self.ledger.sample:  # Their rows are of no use here.
                name, stored_sample = self.ledger.sample.popitem()
                self.members[name] = stored_sample.sample.members

    def _take_baseline(self, name: str, version: int, value: bytes | None, offset: int) -> None:
        versions, notes = self.baselines[name], self.baseline_notes[name]
        versions.pop(version, None)
        notes.pop(version, None)
        if value:
            notes[version] = dict(envelope.meta_of(value, "baseline").get("about", {}))
        if value and version > max(versions, default=0):
            whole = Baseline.from_bytes(value)
            empty = {part: getattr(whole, part)[:0].copy() for part in ("predictors", "examples")}
            self._current[name] = replace(whole, sample=b"", gauges=whole.gauges.copy(), **empty)
        versions |= {version: offset} if value else {}
        if not versions:
            self._current.pop(name, None)

    def _take_forest(self, name: str, version: int, message: Message) -> None:
        self.versions[name].pop(version, None)
        self.published_at[name].pop(version, None)
        if value := message.value():
            self.published_at[name][version] = tail.time_of(message), message.offset() or 0
            envelope.check_version("model", envelope.version_of(value), FORMAT_VERSION)
            self.versions[name][version] = dict(envelope.meta_of(value, "model").get("about", {}))
        if version >= self._forests.get(name, (0, b""))[0]:
            self._forests[name] = version, value or b""

    @property
    def has_baselines(self) -> bool:
        return bool(self._current)

    def baseline_of(self, group: str) -> Baseline | None:
        """What judges a machine now, without its large parts."""
        if own := self._current.get(name_of(group)):
            return own
        classes = [each for name, each in self._current.items() if name.startswith(CLASS_PREFIX)]
        sensors = [each.names for each in self.index.members(group)] if classes else []
        return Baselines(classes, self.catalog, sensors).by_group.get(group)

    def in_force(self) -> Baselines:
        """As `baseline_of`, for all machines. Do not hold the lock."""
        with self.lock:
            current, catalog, index = list(self._current.values()), self.catalog, self.index.copy()
        has_classes = any(each.is_class for each in current)
        sources = (
            current,
            catalog,
            has_classes and {key: it.text for key, it in index.blocks.items()},
        )
        if sources != self._in_force[0]:
            sensors = index.sensors() if has_classes else []
            self._in_force = sources, Baselines(current, catalog, sensors)
        return self._in_force[1]

    def models(self, *kinds: str) -> ModelCache:
        """The current forests of these kinds."""
        config = self._fleet.settings.config
        cache = ModelCache(config.features, config.max_neighbourhoods)
        with self.lock:
            own = [
                data
                for name, (_, data) in self._forests.items()
                if data and Neighbourhood.from_id(name).kind in kinds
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
