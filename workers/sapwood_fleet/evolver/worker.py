"""The evolver's loop: read samples, alerts and verdicts; breed; commit; fill the cache."""

import logging
import threading
import time
from contextlib import closing, suppress

from confluent_kafka import Message
from confluent_kafka.admin import AdminClient

from sapwood.baselines.logged import Logbook
from sapwood.decision.answers import Answers
from sapwood.decision.model import Model
from sapwood.errors import FormatError, MessageError, NewerFormatError
from sapwood.learning.breeder import Breeder
from sapwood.learning.effects import effect_of
from sapwood.learning.precedents import AnsweredPrecedents
from sapwood.learning.samples import Sample, StoredSample
from sapwood.learning.stored_models import open_model
from sapwood.messages.times import SECOND, parse_time
from sapwood.warm_up import warm_up_breeding
from sapwood_fleet import metrics, service
from sapwood_fleet.evolver import resuming
from sapwood_fleet.evolver.baselines import BaselineWork
from sapwood_fleet.evolver.outbox import Outbox
from sapwood_fleet.evolver.recent_alerts import REMEMBERED
from sapwood_fleet.evolver.verdicts import Verdicts
from sapwood_fleet.kafka import clients, tail, topics
from sapwood_fleet.kafka.leadership import lead
from sapwood_fleet.kafka.skipping import skip
from sapwood_fleet.kafka.tail import Tail
from sapwood_fleet.kafka.writing import Transactor
from sapwood_fleet.service import Every, Health
from sapwood_fleet.settings import Settings
from sapwood_fleet.stores import ledger
from sapwood_fleet.stores.commands import Command
from sapwood_fleet.stores.forests import CacheAway, ForestCache, is_forest

log = logging.getLogger(__name__)

REGROWN_AT_ONCE = 4  # Verdicts wait for no more than these.
TOLD_AT_ONCE = 200


class Evolver:
    """One term as the leader. It fences the last one, and then rebuilds itself from topics."""

    def __init__(
        self,
        settings: Settings,
        client: AdminClient,
        cache: ForestCache,
        ended: threading.Event,
        health: Health,
    ) -> None:
        self._settings = settings
        self._client = client
        self._cache = cache
        self._ended = ended
        self._health = health
        self._topics = topics.Topics.of(settings)
        self._transactor = Transactor(settings, f"{settings.prefix}.evolver", ended)
        self._breeder = Breeder(settings.config)
        self._outbox = Outbox(self._topics)
        self._verdicts = Verdicts(settings, client, self._breeder, self._outbox, ended)
        self._saved: dict[str, int] = {}  # how many sample rows the ledger's reservoirs stand for
        self._baselines = BaselineWork(settings, client, self._breeder.labels, self._outbox, ended)
        self._untold: dict[str, None] = {}  # targets whose effect has yet to be written
        self._precedents = AnsweredPrecedents(self._breeder.labels, settings.config)
        self._logbook, self._alerts_read = Logbook(), False

    def run(self) -> None:
        self._transactor.start()
        names = self._topics
        with (
            closing(self._verdicts),
            closing(self._baselines),
            Tail(self._settings, self._client, self._ended) as inputs,
        ):
            known = self._rebuild()
            self._verdicts.on_alerts(inputs.follow(names.alerts, last=2 * REMEMBERED).catch_up())
            each_second = Every(1)
            each_ten = Every(10)
            each_ten_minutes = Every(
                min(600, self._settings.config.forget_after_days * 86_400 / 20)
            )
            is_busy = False
            while not self._ended.is_set():
                if each_ten.tick():
                    inputs.follow(
                        names.alerts, names.feedback, names.samples, names.commands, known=known
                    )
                    self._set_gauges()
                now = service.now()
                messages = inputs.poll(
                    0 if is_busy else 0.02 if self._baselines.is_busy else 0.2, 5000
                )
                self._verdicts.on_alerts(each for each in messages if each.topic() == names.alerts)
                for message in (each for each in messages if each.topic() != names.alerts):
                    self._take(message, now)
                self._verdicts.settle(now, self._alerts_read)
                self._pass_on_answers(now)
                self._untold |= dict.fromkeys(self._baselines.step(now))
                is_busy = self._breed(now)
                self._tell_effects()
                if each_ten_minutes.tick():
                    self._retire(now)
                    self._save_samples(list(self._breeder.reservoirs))
                if self._commit(inputs) | each_second.tick():
                    self._fill_cache()
                    ends = tail.ends(
                        self._client,
                        [
                            partition_id
                            for partition_id in inputs.positions
                            if partition_id[0] == names.alerts
                        ],
                    )
                    self._alerts_read = all(
                        inputs.positions[partition_id] >= end - 100
                        for partition_id, end in ends.items()
                    )
                    self._health.progress()

    def _rebuild(self) -> dict[tail.PartitionId, int]:
        breeder, now = self._breeder, service.now()
        with Tail(self._settings, self._client, self._ended, wait_ms=10) as reader:
            stored = resuming.read_ledger(reader, self._topics, breeder.labels, now)
            found = resuming.current_forests(reader, self._topics, self._cache, stored.version)
        self._outbox.current = {name: data for name, (_, data) in found.items() if data}
        self._outbox.versions = {name: version for name, (version, _) in found.items()}
        self._baselines.resume(stored)
        for name, (version, data) in found.items():
            if stored.version.get(name) != ledger.Current.of(version, data):
                self._outbox.note_version(name, version, data)
            try:
                if is_forest(name):
                    breeder.versions[name] = version
                    breeder.current |= {name: open_model(data)} if data else {}
                elif name == Answers.id:
                    self._precedents.answers = Answers(version)
                    self._precedents.answers = Answers.from_bytes(data)
                elif name == Logbook.id:
                    self._logbook = Logbook(version=version)
                    self._logbook = Logbook.from_bytes(data)
            except NewerFormatError:
                raise
            except FormatError as error:
                log.warning("%s will be made again: %s", name, error)
        samples = [
            each
            for each in stored.sample.values()
            if each.features == self._settings.config.features
        ]
        breeder.held = stored.hold
        breeder.resume(samples, stored.stale.get("", {}), now)
        self._saved = {each.sample.neighbourhood: each.seen for each in samples}
        self._verdicts.resume(stored, now)
        self._publish_precedents(list(breeder.labels.by_target))
        log.info(
            "Holding %d forests and labels on %d targets",
            len(breeder.current),
            len(breeder.labels.by_target),
        )
        return {
            (topic, partition): offset for topic, partition, offset in stored.positions.get("", [])
        }

    def _take(self, message: Message, now: int) -> None:
        try:
            if message.topic() == self._topics.feedback:
                self._verdicts.on_feedback(message, now)
            elif message.topic() == self._topics.commands:
                self._obey(Command.from_bytes(message.value() or b""), now)
            elif (message.value() or b"").startswith(b"{"):
                self._verdicts.on_suggestion(message)
            else:
                sample, features, *_ = StoredSample.from_bytes(message.value() or b"")
                if features == self._settings.config.features and not self._breeder.add_sample(
                    sample
                ):
                    log.warning(
                        "Past max_neighbourhoods: %s gets no forest, and its verdicts "
                        "teach nothing",
                        sample.neighbourhood,
                    )
        except NewerFormatError:
            raise  # Going on would commit a position past it.
        except FormatError as error:
            skip(message, error)

    def _obey(self, command: Command, now: int) -> None:
        name = command.neighbourhood
        if command.baseline:
            return self._baselines.request(command)
        if command.model:
            self._publish(self._breeder.adopt(command.model, name, command.reason, now))
        if command.hold_until is not None:
            self._hold(name, command.hold_until)
        if (logbook := self._logbook.with_events(command.events, now)) is not self._logbook:
            self._logbook = logbook
            self._outbox.publish(logbook)
        for label in command.labels:
            self._verdicts.add(label)
        return self._outbox.answer(command, self._breeder.versions.get(name))

    def _hold(self, name: str, until: int | None) -> None:
        self._outbox.note(
            ledger.key(ledger.HOLD, name), None if until is None else ledger.note(until)
        )
        if until is not None:
            self._breeder.held[name] = until

    def _pass_on_answers(self, now: int) -> None:
        targets = self._breeder.take_answered()
        self._untold |= dict.fromkeys(self._baselines.on_answered(targets))
        if targets:
            self._publish_precedents(targets)

    def _publish_precedents(self, changed: list[str]) -> None:
        before = self._precedents.answers
        if (answers := self._precedents.after(changed)) is not before:
            self._outbox.publish(answers)

    def _tell_effects(self) -> None:
        """Once the forests have learned from the verdicts."""
        if not self._breeder.stale:
            for target in list(self._untold)[:TOLD_AT_ONCE]:
                del self._untold[target]
                self._outbox.note_effect(target, effect_of(self._breeder, target))

    def _breed(self, now: int) -> bool:
        """Returns whether more forests may be due."""
        started = time.monotonic()
        made = self._breeder.step(now, REGROWN_AT_ONCE)
        for model in made.models:
            self._publish(model)
        for name in made.released:
            self._hold(name, None)
        self._save_samples(made.regrown)
        if made.models:
            metrics.EVOLUTION.observe(time.monotonic() - started)
        return bool(made.regrown) or bool(self._breeder.stale)

    def _retire(self, now: int) -> None:
        for name in self._breeder.retire(now):
            log.info("Retiring %s, which has no sensors and no labels", name)
            self._outbox.retire(name)
            self._saved.pop(name, None)
        self._publish_precedents([])

    def _publish(self, model: Model) -> None:
        self._outbox.publish(model)
        self._outbox.count(metrics.VERSIONS.labels("published"))
        log.info("Publishing %s version %d: %s", model.id, model.version, model.about["reason"])
        if left_out := model.about.get("too_common"):
            log.warning('%s leaves out %d "real" verdicts as too common', model.id, left_out)

    def _save_samples(self, names: list[str]) -> None:
        for name in names:
            reservoir = self._breeder.reservoirs[name]
            if self._saved.get(name, 0) != reservoir.seen:
                self._saved[name] = reservoir.seen
                sample = Sample(
                    name, self._breeder.columns, reservoir.rows, list(reservoir.members)
                )
                self._outbox.note(
                    ledger.key(ledger.SAMPLE, name),
                    StoredSample(
                        sample, self._settings.config.features, reservoir.seen, reservoir.heard
                    ).to_bytes(),
                )

    def _commit(self, inputs: Tail) -> bool:
        """Positions commit together with what followed from them, so a verdict counts once."""
        if not self._outbox.records:
            return False
        positions = [
            (*partition_id, offset)
            for partition_id, offset in inputs.positions.items()
            if partition_id[0] != self._topics.alerts
        ]
        self._outbox.note(ledger.key(ledger.POSITIONS), ledger.note(positions))
        self._outbox.note(ledger.key(ledger.STALE), ledger.note(self._breeder.stale))
        self._transactor.commit(self._outbox.records)
        self._outbox.on_commit()
        return True

    def _fill_cache(self) -> None:
        with suppress(CacheAway):
            cached, current, versions = (
                self._cache.versions(),
                self._outbox.current,
                self._outbox.versions,
            )
            self._cache.put(
                (name, versions[name], data)
                for name, data in current.items()
                if cached.get(name) != versions[name]
            )
            self._cache.remove((cached.keys() - current.keys()) & versions.keys())

    def _set_gauges(self) -> None:
        now, models = service.now(), self._breeder.current.values()
        metrics.NEIGHBOURHOODS.set(len(models))
        with suppress(MessageError, ValueError):
            ages = [(now - parse_time(model.about.get("made"))) / SECOND for model in models]
            for which, age in (("newest", min(ages)), ("oldest", max(ages))):
                metrics.FOREST_AGE.labels(which).set(age)
        metrics.PRECISION.labels("evolver").set(
            self._breeder.labels.precision(since=now - 7 * 86_400 * SECOND)
        )


def run(settings: Settings, stop: threading.Event, health: Health) -> None:
    client, names = clients.connect(settings), topics.Topics.of(settings)
    topics.require(
        client,
        names.scored,
        names.alerts,
        names.feedback,
        names.dead_letters,
        names.samples,
        names.forests,
        names.ledger,
        names.commands,
    )
    cache = ForestCache(settings, "evolver")
    warm_up_breeding(settings.config)
    lead(
        settings,
        "evolver",
        stop,
        health,
        lambda ended: Evolver(settings, client, cache, ended, health).run(),
    )
