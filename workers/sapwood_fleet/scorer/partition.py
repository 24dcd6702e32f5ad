"""One owned partition: its engine, and everything that waits for the next transaction."""

import logging
from collections.abc import Iterable, Sequence
from functools import partial

import numpy as np
from confluent_kafka import KafkaError, Message

from sapwood.arrays import Array, Ints
from sapwood.baselines.logged import Logbook
from sapwood.engine import Engine
from sapwood.features.observed import Observed
from sapwood.formats.decoder import Decoded
from sapwood.formats.devices import Devices
from sapwood.history.segments import READINGS_PER_SENSOR, Recorder
from sapwood.learning.samples import StoredSample
from sapwood.messages.alert import FIRING, Alert
from sapwood.messages.fields import MAX_KINDS
from sapwood.messages.reading import Batch
from sapwood.messages.times import SECOND
from sapwood.relations.table import BLOCKS
from sapwood.sensors.arrivals import DISMISSED, Arrival
from sapwood.sensors.pages import PAGE
from sapwood.sensors.registry import SENSOR_HASH
from sapwood_fleet import metrics, service
from sapwood_fleet.kafka import intake, tail
from sapwood_fleet.kafka.topics import Topics
from sapwood_fleet.kafka.writing import Record
from sapwood_fleet.scorer.follower import Follower
from sapwood_fleet.scorer.health import HealthKeeper
from sapwood_fleet.scorer.indexer import Indexer
from sapwood_fleet.scorer.publisher import Publisher, Stretch
from sapwood_fleet.scorer.silence_clock import SilenceClock
from sapwood_fleet.scorer.snapshots import PAGES_AT_ONCE, Snapshots
from sapwood_fleet.scorer.tally import Tally
from sapwood_fleet.service import Every
from sapwood_fleet.settings import Settings
from sapwood_fleet.stores import devices, notices, state
from sapwood_fleet.stores.state import Checkpoint

log = logging.getLogger(__name__)

LONGEST_UNSAVED = 6 * 3600 * SECOND
MOVING_TIME = 600 * SECOND  # Producers take up to five minutes to see new partitions.
NOTICE_TIME = 60 * SECOND  # for new partitions to be taken over, and to name their newcomers
MEMBERS_AT_ONCE = 16_000


class Partition:
    """Nothing here reaches Kafka until `records` are committed, so a failed try can be repeated."""

    def __init__(
        self, number: int, settings: Settings, engine: Engine, checkpoint: Checkpoint
    ) -> None:
        self.number, self.engine, self.checkpoint = number, engine, checkpoint
        self._settings, self._topics = settings, Topics.of(settings)
        self._forget_after = round(settings.config.forget_after_days * 86_400 * SECOND)
        longest = min(LONGEST_UNSAVED, self._forget_after // 2)
        self.pages, self.blocks = Snapshots(longest), Snapshots(longest)
        self.clock, self.tally = SilenceClock(service.now()), Tally(number, engine)
        self.indexer, self.recorder = Indexer(number, engine), Recorder(engine.table.registry)
        self.health = HealthKeeper(number, self._topics.health, engine)
        self.outbox: list[Record] = []
        self.held: list[Message] = []  # until the Schema Registry answers
        self.is_urgent = False
        self._page_offsets: dict[int, int] = {}  # in a transaction that may yet be aborted
        self._committed, self._samples_due = (-1, 0), Every(1.5)
        self._next_tidy, self._recorded_at = 0, service.now()
        self._oldest_raised, self._oldest_due = 0, Every(5)
        self.refused_at = -1  # the offset of the latest batch of which some sensor was refused
        self._has_notices, self._notices_seen, self._sweep_from = False, 0, 0
        self._devices, self._devices_revision, self._next_devices_check = Devices(), 0, 0
        self._newcomers: list[tuple[Array, Ints]] = []

    @property
    def is_behind(self) -> bool:
        engine = self.engine
        return any(
            each.is_behind for each in (engine.silences, engine.departures, engine.descriptions)
        )

    def keep_up(self, follower: Follower) -> None:
        """Take what has been published since the last call."""
        self.engine.decider.rules, baselines = follower.rules, follower.baselines
        self.health.note_partitions(follower.health_partitions)
        self.send(self.engine.take_baselines(baselines))
        self.send(self.engine.take_answers(follower.answers))
        self._take_events(follower.logbook)
        self._has_notices, self._devices = follower.has_notices, follower.devices
        new, self._notices_seen = follower.notices.since(self._notices_seen)
        for notice in new:
            if notice.partition != self.number:
                self.engine.departures.take(notice)
        self.engine.descriptions.take(follower.catalog)
        if not self.has_pages_to_write:
            self.remove_departed()
            self._apply_catalog()

    def _take_events(self, logbook: Logbook) -> None:
        """Each once, when the readings that came before it was given have been scored."""
        done, due = self.checkpoint.logged_until, min(logbook.latest, self.clock.reached)
        if done < due:
            self.send(self.engine.renew(logbook.renewals(done, due)))
            self.checkpoint.logged_until, self.is_urgent = due, True

    def _apply_catalog(self) -> None:
        """A change of type is saved with its page at once, so no replay has to repeat it."""
        if self.engine.descriptions.is_behind:
            changed = self.engine.descriptions.catch_up(2 * PAGES_AT_ONCE * PAGE)
            if len(changed):
                self._save_pages(np.unique(changed // PAGE).tolist())

    def remove_departed(self) -> None:
        if self.engine.departures.is_behind:
            ended, pages = self.engine.departures.dismiss(service.now(), 2 * PAGES_AT_ONCE)
            self.send(ended)
            self.engine.machines.retire(self.engine.table.arrivals["heard"] == DISMISSED)
            self._save_pages(pages)
            self._next_tidy = min(self._next_tidy, service.now() + 60 * SECOND)

    def admit(self, batch: Batch, is_over_limit: bool) -> None:
        """Take sensors in ahead of others, in an order that no replay would repeat."""
        self.engine.table.admit(batch)
        if is_over_limit or self.engine.table.registry.kinds >= MAX_KINDS:
            self.refused_at = self.checkpoint.offset

    def _save_pages(self, pages: Iterable[int]) -> None:
        self.pages.planned |= dict.fromkeys(pages)
        self.is_urgent = True

    def _note_new_sensors(self, observed: Observed) -> None:
        """A replay admits sensors as they come. Once it could meet one that was refused, those
        that were admitted must be in its pages."""
        if len(rows := np.flatnonzero(observed.details["number"] == 1)):
            slots, entries = observed.readings.slots[rows], self.engine.table.registry.entries
            if self.refused_at >= self.checkpoint.replay_from:
                self._save_pages(np.unique(slots // PAGE).tolist())
            if self._has_notices:
                hashes = entries["hashes"][slots, SENSOR_HASH]
                self._newcomers.append((hashes, observed.readings.times[rows]))

    def score(self, messages: Sequence[Message], decoded: Decoded, now: int, room: int) -> None:
        """`room` is how many more sensors the scorer may take."""
        last = messages[-1].offset() or 0
        arrival = Arrival(now, self.checkpoint.live_from, last)
        alerts, refused, (observed, *_) = self.engine.process(
            decoded.batch,
            arrival,
            len(self.engine.table) + room,
            decoded.readings_on_change(),
            decoded.units,
        )
        self.touch(
            observed.readings.slots,
            observed.related,
            self.checkpoint.offset,
            self.checkpoint.live_from,
            now,
        )
        good = decoded.batch
        if refused:
            good = good[np.delete(np.arange(len(good)), [row for row, _ in refused])]
        arrived = tail.times_of(messages, self.checkpoint.live_from, now)[good.source]
        became_live = self.engine.table.note_pace(observed.readings, observed.outcomes, arrived)
        # A replay could not tell that again, if the producer gave its messages wrong times too.
        self.pages.make_due(became_live // PAGE)
        self.recorder.add(observed.readings, observed.details)
        self.refused_at = last if refused else self.refused_at
        self._note_new_sensors(observed)
        self.checkpoint.offset = last + 1
        if len(batch := decoded.batch) and (reading := batch.reading(0)).group:
            is_by_sensor = messages[batch.source[0]].key() == reading.sensor.encode()
            self.indexer.is_keyed_by_sensor |= is_by_sensor
        self.send(alerts)
        counts = self.tally.counts
        counts["readings", "missing"] += decoded.missing
        counts["readings", "skipped"] += decoded.skipped
        if decoded.devices and self._has_notices:
            self.outbox += devices.records(self._topics.sensors, decoded.devices.values())
            self.is_urgent = True
        counts["readings", "tombstone"] += decoded.tombstones
        for notice in decoded.notices:
            log.warning("In some readings, %s", notice)
        if errors := decoded.errors + [(int(batch.source[row]), error) for row, error in refused]:
            log.warning(
                "Some readings go to %s; see `sapwood dead-letters` and `sapwood inspect`. The "
                "latest cause: %s",
                self._topics.dead_letters, errors[-1][1],
            )  # fmt: skip
            self.outbox += intake.dead_letters(self._settings, messages, errors, good)
            counts.update(
                ("dead", cause)
                for cause in {at: error.cause for at, error in reversed(errors)}.values()
            )
            self.is_urgent = True

    def touch(self, slots: Ints, related: Array, offset: int, live_from: int, now: int) -> None:
        """The batch that starts at `offset` changed these sensors, and what was `related`."""
        self.pages.touch(slots // PAGE, len(slots), offset, live_from, now)
        self.blocks.touch(
            self.engine.relations.blocks_of(related), len(slots), offset, live_from, now
        )

    def send(self, alerts: list[Alert]) -> None:
        if not alerts:
            return
        headers = self.indexer.headers(alerts, max(self.checkpoint.partitions, 1), service.now())
        self.outbox += [
            Record(self._topics.alerts, alert.sensor.encode(), alert.to_json(), -1, own)
            for alert, own in zip(alerts, headers, strict=True)
        ]
        self.health.note_alerts(alerts)
        self.tally.counts.update(("alerts", each.type, each.status) for each in alerts)
        self.tally.counts.update(
            ("episodes", each.type)
            for each in alerts
            if each.status == FIRING and each.episode == each.id
        )
        self.is_urgent = True

    def store(self, key: bytes, value: bytes | None) -> None:
        self.outbox.append(Record(self._topics.state, key, value, self.number))

    def ignore_silences_before(self, until: int) -> None:
        """Readings were lost or have moved, so that a sensor's silence here proves nothing."""
        self.checkpoint.trusted_from = max(self.checkpoint.trusted_from, until)

    def notice_partitions(self, count: int, now: int) -> None:
        if count > self.checkpoint.partitions > 0:
            log.warning(
                "The readings topic grew to %d partitions. Sensors that move will warm up again",
                count,
            )
            metrics.LOSSES.labels("moved_keys").inc()
            if self._has_notices:
                self._sweep_from = now + NOTICE_TIME
            else:
                self.ignore_silences_before(now + MOVING_TIME)
        self.checkpoint.partitions = max(self.checkpoint.partitions, count)

    def watch_clock(self, position: int) -> None:
        """Raise silences as of the latest moment up to which every reading has been scored."""
        clock, silences = self.clock, self.engine.silences
        if clock.advance(position) or silences.is_behind:
            self.checkpoint.live_from = max(clock.reached, self.checkpoint.live_from)
            if clock.reached >= self._sweep_from:
                since, trusted_from = clock.listening_since, self.checkpoint.trusted_from
                self.send(silences.sweep(clock.reached, since, trusted_from, clock.listened))
            self._check_dead_devices(clock.reached)
            if clock.reached >= self._next_tidy:
                self._clean_up(clock.reached)

    def _check_dead_devices(self, now: int) -> None:
        """Again soon after a death has come, since it must last a while, and otherwise seldom."""
        if (revision := self._devices.revision) != self._devices_revision:
            self._devices_revision, self._next_devices_check = (
                revision,
                min(self._next_devices_check, now + SECOND),
            )
        if now >= self._next_devices_check and (dead := dict(self._devices.dead)):
            self.send(self.engine.silences.sweep_dead_devices(dead, now))
            least = round(self.engine.config.min_silence_seconds * SECOND)
            self._next_devices_check = now + (
                SECOND if max(dead.values()) + least >= now else 30 * SECOND
            )

    def _clean_up(self, now: int) -> None:
        engine, registry = self.engine, self.engine.table.registry
        engine.incidents.drop_forgotten()
        retired = engine.silences.retired(now)
        # A takeover must not meet the readings of a forgotten sensor, or it would come back.
        retired = retired[engine.table.arrivals["offset"][retired] < self._replay_point()[0]]
        pages = np.unique(retired // PAGE)
        is_done = len(pages) <= 2 * PAGES_AT_ONCE
        if len(pages := pages[: 2 * PAGES_AT_ONCE]):
            self.send(engine.silences.forget(retired[retired // PAGE <= pages[-1]], now))
            self.pages.planned |= dict.fromkeys(pages.tolist())
        blocks = engine.relations.drop_departed(registry, self._blocks_at_once())
        self.blocks.planned |= dict.fromkeys(blocks)
        if is_done and len(blocks) < self._blocks_at_once():
            self._next_tidy = now + min(self._forget_after // 20, 3600 * SECOND)

    def _blocks_at_once(self) -> int:
        return min(MEMBERS_AT_ONCE // (int(self.engine.relations.sizes.max()) + 1) + 1, BLOCKS + 1)

    def plan_snapshots(self, now: int) -> None:
        self.pages.plan(len(self.engine.table), now, PAGES_AT_ONCE)
        self.blocks.plan(len(self.engine.table), now, self._blocks_at_once())
        self.is_urgent |= self.has_pages_to_write or self.health.is_due

    @property
    def has_pages_to_write(self) -> bool:
        return bool(self.pages.planned or self.blocks.planned)

    def record_history(self, publisher: Publisher, now: int) -> None:
        # A reader goes on from a page, and needs the history to reach up to it.
        is_behind_page = self.pages.planned and self.recorder.count > READINGS_PER_SENSOR * len(
            self.engine.table
        )
        is_old = self.recorder.count and now - self._recorded_at > self.pages.longest
        if self.recorder.is_full or is_behind_page or is_old:
            for segment in self.recorder.take():
                publisher.offer(Stretch(segment, self.number, self.checkpoint.offset))
        if not self.recorder.count:
            self.checkpoint.history_from, self._recorded_at = self.checkpoint.offset, now

    def has_news(self, now: int) -> bool:
        """An idle partition commits now and then too, so that its `live_from` stays recent."""
        (offset, when), engine = self._committed, self.engine
        is_for_evolver = (
            engine.sampler.waiting or engine.questions.waiting or engine.tracker.suppressed
        )
        is_changed = (
            self.is_urgent
            or offset != self.checkpoint.offset
            or engine.journal.has_news
            or self.health.has_news
        )
        return bool(is_changed or is_for_evolver or self.outbox or now - when > 60 * SECOND)

    def oldest_raised(self, now: int) -> int:
        """No alert of this partition that is open was raised before this."""
        if self._oldest_due.tick():
            self._oldest_raised = self.engine.incidents.oldest_raised(now - 60 * SECOND)
        return self._oldest_raised

    def _send_to_evolver(self) -> None:
        engine, topic = self.engine, self._topics.samples
        for sample in engine.sampler.take():
            value = StoredSample(sample, engine.config.features).to_bytes()
            self.outbox.append(Record(topic, sample.neighbourhood.encode(), value))
        for each in (*engine.questions.take(), *engine.tracker.take_suppressed()):
            self.outbox.append(Record(topic, each.neighbourhood.encode(), each.to_json()))

    def _replay_point(self) -> tuple[int, int]:
        point = self.checkpoint.offset, self.checkpoint.live_from
        offset, live_from = min(each.replay_point(*point) for each in (self.pages, self.blocks))
        return min(offset, self.checkpoint.history_from), live_from

    def records(self) -> list[Record]:
        engine, checkpoint, topic = self.engine, self.checkpoint, self._topics.state
        if self._samples_due.tick():
            self._send_to_evolver()
        self.outbox += self.health.take()
        for number, entry in engine.journal.take().items():
            self.store(state.journal_key(number), entry)
        self.outbox += notices.newcomers(
            self._topics.sensors, self.number, self._newcomers, checkpoint.offset
        )
        self._newcomers = []
        self.tally.counts.update(
            {("rows", name): count for name, count in self.health.take_counts().items()}
        )
        stored = []
        for page in self.pages.planned:
            note = partial(self._note_offset, page)
            stored.append(
                Record(
                    topic,
                    state.page_key(page),
                    engine.pack_page(page),
                    self.number,
                    on_delivery=note,
                )
            )
            self.pages.mark_written(page)
        for block in self.blocks.planned:
            value = engine.relations.pack(block, checkpoint.offset - 1)
            stored.append(Record(topic, state.block_key(block), value, self.number))
            self.blocks.mark_written(block)
        checkpoint.replay_from, checkpoint.replay_live_from = self._replay_point()
        checkpoint.pages, checkpoint.blocks = len(self.pages.written), len(self.blocks.written)
        checkpoint.sensors, checkpoint.entries = len(engine.table), len(engine.journal)
        return [
            *self.outbox,
            *stored,
            Record(topic, state.CHECKPOINT_KEY, checkpoint.to_bytes(), self.number),
        ]

    def _note_offset(self, page: int, error: KafkaError | None, message: Message) -> None:
        if not error:
            self._page_offsets[page] = message.offset() or 0

    def on_commit(self, now: int) -> None:
        self.tally.on_commit()
        self.indexer.page_offsets |= self._page_offsets
        for each in (self.outbox, self.pages.planned, self.blocks.planned, self._page_offsets):
            each.clear()
        self.is_urgent, self._committed = False, (self.checkpoint.offset, now)
