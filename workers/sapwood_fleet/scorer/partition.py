"""One owned partition: its engine, and everything that waits for the next transaction."""

import logging
from collections import Counter, deque
from collections.abc import Iterable, Sequence

import numpy as np
from confluent_kafka import Message

from sapwood.engine import Engine
from sapwood.learning.samples import StoredSample
from sapwood.messages.alert import Alert
from sapwood.messages.times import SECOND
from sapwood.sensors.arrivals import Arrival
from sapwood.sensors.clock import OUTCOMES
from sapwood.sensors.pages import PAGE
from sapwood_fleet import metrics
from sapwood_fleet.kafka import intake
from sapwood_fleet.kafka.topics import Topics
from sapwood_fleet.kafka.writing import Record
from sapwood_fleet.scorer.snapshots import PAGES_AT_ONCE, Snapshots
from sapwood_fleet.service import Every
from sapwood_fleet.settings import Settings
from sapwood_fleet.stores import state
from sapwood_fleet.stores.state import Checkpoint

log = logging.getLogger(__name__)

CAUGHT_UP_WITHIN = 5 * SECOND
LONGEST_UNSAVED = 6 * 3600 * SECOND
MOVING_TIME = 600 * SECOND  # Producers take up to five minutes to see new partitions.


class Partition:
    """Nothing here reaches Kafka until `records` are committed, so a failed try can be repeated."""

    def __init__(
        self, number: int, settings: Settings, engine: Engine, checkpoint: Checkpoint
    ) -> None:
        self.number, self.engine, self.checkpoint = number, engine, checkpoint
        self._topics = Topics.of(settings)
        self._names = intake.scored_field_names(settings)
        self._forget_after = round(settings.config.forget_after_days * 86_400 * SECOND)
        self.snapshots = Snapshots(min(LONGEST_UNSAVED, self._forget_after // 2))
        self.ends: deque[tuple[int, int]] = deque(maxlen=10)  # end offsets, and when asked
        self.is_urgent = False
        self._outbox: list[Record] = []
        self._pages: dict[int, None] = {}
        self._counts: Counter[tuple[str, ...]] = Counter()
        self._committed, self._samples_due = (-1, 0), Every(1.5)
        self._attentive_since = self._caught_up = self._next_tidy = 0

    def score(self, messages: Sequence[Message], now: int, room: int) -> None:
        """`room` is how many more sensors the scorer may take."""
        decoded = intake.decode_messages(messages, self._names)
        last = messages[-1].offset() or 0
        arrival = Arrival(now, self.checkpoint.live_from, last)
        alerts, refused, slots = self.engine.process(
            decoded.batch, arrival, len(self.engine.table) + room
        )
        self.snapshots.touch(slots, self.checkpoint.offset, self.checkpoint.live_from, now)
        self.checkpoint.offset = last + 1
        self.send(alerts)
        self._counts["readings", "missing"] += decoded.missing
        self._counts["readings", "tombstone"] += decoded.tombstones
        if errors := decoded.errors + [
            (int(decoded.batch.source[row]), error) for row, error in refused
        ]:
            log.warning(
                "Some readings go to %s; see `sapwood dead-letters`. The latest cause: %s",
                self._topics.dead_letters,
                errors[-1][1],
            )
            self._outbox += intake.dead_letters(self._topics.dead_letters, messages, errors)
            self._counts.update(
                ("dead", cause)
                for cause in {at: error.cause for at, error in reversed(errors)}.values()
            )
            self.is_urgent = True

    def send(self, alerts: Iterable[Alert]) -> None:
        headers = [(state.PARTITION_HEADER, b"%d" % self.number)]
        for alert in alerts:
            self._outbox.append(
                Record(self._topics.alerts, alert.sensor.encode(), alert.to_json(), headers=headers)
            )
            self._counts["alerts", alert.type, alert.status] += 1
            self.is_urgent = True

    def distrust(self, until: int) -> None:
        """Readings were lost or have moved, so that a sensor's silence here proves nothing."""
        self.checkpoint.trusted_from = max(self.checkpoint.trusted_from, until)

    def notice_partitions(self, count: int, now: int) -> None:
        if count > self.checkpoint.partitions > 0:
            log.warning(
                "The readings topic grew to %d partitions. Sensors that move will warm up again",
                count,
            )
            metrics.LOSSES.labels("moved_keys").inc()
            self.distrust(now + MOVING_TIME)
        self.checkpoint.partitions = max(self.checkpoint.partitions, count)

    def watch_clock(self, position: int, now: int) -> None:
        """Raise silences as of the latest moment up to which every reading has been scored."""
        while self.ends and self.ends[0][0] <= position:
            asked = self.ends.popleft()[1]
            if now - asked > CAUGHT_UP_WITHIN:
                continue
            if asked - self._caught_up > CAUGHT_UP_WITHIN:
                self._attentive_since = asked
            self._caught_up = self.checkpoint.live_from = asked
            self.send(
                self.engine.silences.sweep(
                    asked, self._attentive_since, self.checkpoint.trusted_from
                )
            )
            if asked >= self._next_tidy:
                self._tidy(asked)

    def _tidy(self, now: int) -> None:
        self.engine.incidents.drop_forgotten()
        retired = self.engine.silences.retired(now)
        # A takeover must not meet the readings of a forgotten sensor, or it would come back.
        replay_from, _ = self.snapshots.replay_point(self.checkpoint.offset, 0)
        retired = retired[self.engine.table.arrivals["offset"][retired] < replay_from]
        pages = np.unique(retired // PAGE)
        if len(pages) <= 4 * PAGES_AT_ONCE:
            self._next_tidy = now + min(self._forget_after // 20, 3600 * SECOND)
        if len(pages := pages[: 4 * PAGES_AT_ONCE]):
            self.send(self.engine.silences.forget(retired[retired // PAGE <= pages[-1]], now))
            self._pages |= dict.fromkeys(pages.tolist())

    def plan_snapshots(self, now: int) -> None:
        if not self._pages:
            self._pages = dict.fromkeys(self.snapshots.due(len(self.engine.table), now))
        self.is_urgent |= bool(self._pages)

    @property
    def owes_pages(self) -> bool:
        return bool(self._pages)

    def has_news(self, now: int) -> bool:
        """An idle partition commits now and then too, so that its `live_from` stays recent."""
        offset, when = self._committed
        return (
            self.is_urgent
            or bool(
                self.engine.incidents.changed
                or self.engine.sampler.waiting
                or self.engine.questions.waiting
            )
            or offset != self.checkpoint.offset
            or now - when > 60 * SECOND
        )

    def _send_to_evolver(self) -> None:
        for sample in self.engine.sampler.take():
            value = StoredSample(sample, self.engine.config.features).to_bytes()
            self._outbox.append(Record(self._topics.samples, sample.neighbourhood.encode(), value))
        for question in self.engine.questions.take():
            self._outbox.append(
                Record(self._topics.samples, question.neighbourhood.encode(), question.to_json())
            )

    def records(self) -> list[Record]:
        if self._samples_due.tick():
            self._send_to_evolver()
        stored: dict[bytes, bytes | None] = {}
        for page in self._pages:
            stored[state.page_key(page)] = self.engine.pack_page(page)
            self.snapshots.settle(page)
        for (type, sensor), incident in self.engine.incidents.changed.items():
            stored[state.incident_key(type, sensor)] = incident.to_bytes() if incident else None
        self.checkpoint.replay_from, self.checkpoint.replay_live_from = self.snapshots.replay_point(
            self.checkpoint.offset, self.checkpoint.live_from
        )
        self.checkpoint.pages = len(self.snapshots.written)
        self.checkpoint.sensors = len(self.engine.table)
        stored[state.CHECKPOINT_KEY] = self.checkpoint.to_bytes()
        return self._outbox + [
            Record(self._topics.state, key, value, self.number) for key, value in stored.items()
        ]

    def on_commit(self, now: int) -> None:
        """Count only now, so that the metrics too count each reading once."""
        counts, engine = self._counts, self.engine
        counts.update(
            {
                ("readings", name): count
                for name, count in zip(OUTCOMES, engine.outcomes.tolist(), strict=True)
            }
        )
        counts.update(
            {("suppressed", cause): count for cause, count in engine.tracker.suppressed.items()}
        )
        families = {
            "readings": metrics.READINGS,
            "alerts": metrics.ALERTS,
            "dead": metrics.DEAD_LETTERS,
            "suppressed": metrics.SUPPRESSED,
        }
        for (family, *labels), count in (+counts).items():
            families[family].labels(*labels).inc(count)
        metrics.SENSORS.labels(self.number).set(len(engine.table))
        engine.outcomes[:] = 0
        for each in (
            counts,
            engine.tracker.suppressed,
            engine.incidents.changed,
            self._outbox,
            self._pages,
        ):
            each.clear()
        self.is_urgent, self._committed = False, (self.checkpoint.offset, now)
