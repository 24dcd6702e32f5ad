"""Keeps a scorer's forests and rules current, off the scoring thread."""

import dataclasses
import logging
import threading
from collections.abc import Iterable
from contextlib import suppress

from confluent_kafka import KafkaException, Message
from confluent_kafka.admin import AdminClient

from sapwood.baselines.baseline import Baseline, is_baseline, title_of
from sapwood.baselines.logged import Logbook
from sapwood.baselines.published import Baselines
from sapwood.decision.answers import Answers
from sapwood.decision.model_cache import ModelCache
from sapwood.decision.rule_set import RuleSet
from sapwood.errors import FormatError, NewerFormatError
from sapwood.formats.devices import Devices
from sapwood.learning.stored_models import missing_verdicts, open_model
from sapwood.sensors.catalog import Catalog
from sapwood_fleet import metrics, service
from sapwood_fleet.kafka import clients, tail
from sapwood_fleet.kafka.tail import Tail
from sapwood_fleet.kafka.topics import Topics, exists, partition_counts
from sapwood_fleet.service import Every
from sapwood_fleet.settings import Settings
from sapwood_fleet.stores import catalogs, devices, forests
from sapwood_fleet.stores.forests import CacheAway, ForestCache, Published
from sapwood_fleet.stores.notices import Notices
from sapwood_fleet.stores.rules import RuleBook

log = logging.getLogger(__name__)


class Follower:
    """Forests come from Redis. The forests topic is read at the start, every half minute, and
    whenever Redis is away, holds damage or is behind. Redis is then refilled."""

    def __init__(self, settings: Settings, client: AdminClient, stop: threading.Event) -> None:
        self.models = ModelCache(settings.config.features, settings.config.max_neighbourhoods)
        self.rules, self.answers, self.logbook = RuleSet(), Answers(), Logbook()
        self.baselines, self.health_partitions = Baselines(), 0
        self.notices, self.has_notices, self._look_for_sensors = Notices(), False, Every(30)
        self.devices, self.catalog = Devices(), Catalog()
        self._loaded: dict[str, Baseline] = {}
        self._has_loaded, self._look_for_health = False, Every(10)
        self._settings, self._client, self._stop = settings, client, stop
        self._topics = Topics.of(settings)
        self._cache = ForestCache(settings, "scorer")
        self._book, self._rules_tail = RuleBook(), Tail(settings, client, stop)
        self._sensors_tail = Tail(settings, client, stop)
        self._seen: dict[str, int] = {}  # includes versions that were declined
        self._retired: dict[str, int] = {}  # which Redis may hold a moment longer
        self._partition_id = self._topics.forests, 0
        self._read_to = 0
        self._audit, self._hourly = Every(30), Every(3600)

    def start(self) -> None:
        """Blocks until the present rules and forests are loaded."""
        self._book.read(self._rules_tail.follow(self._topics.rules).catch_up())
        self.rules = RuleSet(self._book.applying(service.now()))
        self._follow_sensors()
        self.refresh()

    def _follow_sensors(self) -> None:
        if not self.has_notices and self._look_for_sensors.tick():
            if not exists(self._client, self._topics.sensors):
                return log.warning(
                    "%s is missing, or this user may not see it; run `sapwood init`. Until then, "
                    "there is no catalog, no sensor can be retired, and one that moves "
                    "leaves a silence behind",
                    self._topics.sensors,
                )
            self._sensors_tail.follow(self._topics.sensors)
            self.has_notices = True
            self._take_sensors(self._sensors_tail.catch_up())
        elif self.has_notices:
            self._take_sensors(self._sensors_tail.poll(0))

    def _take_sensors(self, messages: Iterable[Message]) -> None:
        versions = []
        for message in messages:
            if (message.key() or b"").startswith(devices.PREFIX):
                devices.read(message, self.devices)
            elif catalogs.holds_one(message):
                versions.append(message)
            else:
                self.notices.read([message])
        if (catalog := catalogs.latest(versions)) is not None:
            self.catalog, self._has_loaded = catalog, True
            log.info("Using the catalog's version %d, of %d rows", catalog.version, len(catalog))

    def run(self) -> None:
        with self._rules_tail, self._sensors_tail:
            while not self._stop.is_set():
                if (messages := self._rules_tail.poll(0.25)) or self._hourly.tick():
                    self.rules = RuleSet(self._book.read(messages).applying(service.now()))
                if messages:
                    log.info("%d rules are in force", len(self._book.in_force(service.now())))
                try:
                    self._follow_sensors()
                    self.refresh()
                except KafkaException as error:
                    log.warning(
                        "Cannot read new forests, so scoring goes on with the present ones: %s",
                        clients.explain(error),
                    )

    def refresh(self) -> None:
        self._refresh_versions()
        if self._loaded and not self.health_partitions and self._look_for_health.tick():
            self.health_partitions = partition_counts(self._client).get(self._topics.health, 0)
            if not self.health_partitions:
                log.warning(
                    "Baselines are not applied, as %s is missing or this user may not see it; run "
                    "`sapwood init`",
                    self._topics.health,
                )
        if self._has_loaded and self.health_partitions:
            self.baselines, self._has_loaded = Baselines(self._loaded.values(), self.catalog), False

    def _refresh_versions(self) -> None:
        try:
            cached = self._cache.versions()
            damaged = [name for name, version in cached.items() if not self._load(name, version)]
        except CacheAway:
            self._read_topic()
            self._stop.wait(0.5)
            return
        stale = [name for name, version in self._seen.items() if cached.get(name, 0) < version]
        if self._audit.tick() or damaged or stale:
            self._read_topic()
            held: list[Published] = [*self.models.models.values(), self.answers, self.logbook]
            wrong = [
                each for each in held if each.id in damaged or cached.get(each.id, 0) < each.version
            ]
            with suppress(CacheAway):
                now_cached = self._cache.versions()
                self._cache.put(
                    (each.id, each.version, each.to_bytes())
                    for each in wrong
                    if now_cached.get(each.id, 0) <= each.version
                )

    def _load(self, name: str, version: int) -> bool:
        if version <= max(self._seen.get(name, 0), self._retired.get(name, 0)):
            return True
        return self._take(name, version, self._cache.get(name), "redis")

    def _take(self, name: str, version: int, data: bytes, source: str) -> bool:
        """False if the bytes are damaged."""
        try:
            if forests.is_forest(name):
                self._take_forest(data, source)
            else:
                self._take_other(name, data)
        except NewerFormatError as error:
            log.warning("Scoring goes on without %s version %d: %s", name, version, error)
            metrics.FOREST_LOADS.labels("newer").inc()
            self._seen[name] = version
            return True
        except FormatError as error:
            log.warning("Ignored a forest from %s: %s", source, error)
            metrics.FOREST_LOADS.labels("damaged").inc()
            return False
        return True

    def _take_other(self, name: str, data: bytes) -> None:
        taken: Baseline | Answers | Logbook
        if is_baseline(name):
            taken = Baseline.from_bytes(data)
        elif name in (Answers.id, Logbook.id):
            taken = (Answers if name == Answers.id else Logbook).from_bytes(data)
        else:
            raise NewerFormatError("this release does not know what that is")
        if taken.version <= self._seen.get(taken.id, 0):
            return
        self._seen[taken.id] = taken.version
        if isinstance(taken, Answers):
            self.answers = taken
        elif isinstance(taken, Logbook):
            self.logbook = taken
        else:  # Only the evolver needs the sample, so only it puts baselines back in Redis.
            taken = dataclasses.replace(taken, sample=b"")
            _ = taken.time_left  # It is slow to fit, so not on the scoring thread.
            self._loaded[taken.id], self._has_loaded = taken, True
            log.info("Using %s version %d", title_of(taken.id), taken.version)

    def _take_forest(self, data: bytes, source: str) -> None:
        model = open_model(data)
        self._seen[model.id] = max(model.version, self._seen.get(model.id, 0))
        if self.models.put(model):
            log.info("Using %s version %d", model.id, model.version)
            metrics.FOREST_LOADS.labels(source).inc()
            if count := missing_verdicts(model):
                log.warning(
                    "%s scores without its %d verdicts until the evolver is upgraded, as a forest "
                    "of release 0.2 does not carry them",
                    model.id,
                    count,
                )
        elif not self.models.suits(model):
            log.warning(
                "Ignored forests made for other features (%s); give the evolver and scorers "
                "the same release and settings",
                model.features,
            )

    def _read_topic(self) -> None:
        """All that is new, since nothing in Redis can say that it lacks something."""
        low, high = (
            find(self._client, [self._partition_id])[self._partition_id]
            for find in (tail.starts, tail.ends)
        )
        start = max(low, self._read_to if self._read_to <= high else 0)
        if start >= high:
            return
        with Tail(self._settings, self._client, self._stop, wait_ms=10) as reader:
            stored = forests.newest(reader.seek({self._partition_id: start}).changes())
            self._read_to = reader.positions[self._partition_id]
        for name, (version, data) in stored.items():
            if not data and version >= self._seen.get(name, 0):  # It has been retired.
                self.models.drop(name)
                self._has_loaded |= bool(self._loaded.pop(name, None))
                self._seen.pop(name, None)
                self._retired[name] = version
            elif data and version > self._seen.get(name, 0):
                self._take(name, version, data, "kafka")
