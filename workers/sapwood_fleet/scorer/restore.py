"""Taking a partition over: load its pages, replay what they lack, and reopen its incidents."""

import logging
import threading
import zlib
from collections.abc import Iterator

import numpy as np
from confluent_kafka import Message
from confluent_kafka.admin import AdminClient

from sapwood import envelope
from sapwood.decision.model_cache import ModelCache
from sapwood.engine import Engine
from sapwood.errors import FormatError, NewerFormatError
from sapwood.formats.devices import Devices
from sapwood.incidents.records import SORTS
from sapwood.messages.times import SECOND
from sapwood.sensors import pages
from sapwood.sensors.arrivals import Arrival
from sapwood.sensors.catalog import Catalog
from sapwood.upgrading import habits, journals
from sapwood.upgrading.incident_records import Incident
from sapwood_fleet import metrics, service
from sapwood_fleet.kafka import clients, tail, topics
from sapwood_fleet.kafka.intake import Intake
from sapwood_fleet.kafka.tail import Tail
from sapwood_fleet.scorer import stranded
from sapwood_fleet.scorer.partition import Partition
from sapwood_fleet.settings import Settings
from sapwood_fleet.stores import state
from sapwood_fleet.stores.state import Checkpoint

log = logging.getLogger(__name__)


class Restore:
    """Only reads, so it may be killed at any moment. `run` raises Stopped if cancelled."""

    def __init__(
        self,
        number: int,
        settings: Settings,
        client: AdminClient,
        models: ModelCache,
        devices: Devices | None = None,
        catalog: Catalog | None = None,
    ) -> None:
        self.cancel = threading.Event()
        self.losses: dict[str, int] = {}
        self._number, self._settings, self._client = number, settings, client
        self._catalog = catalog or Catalog()
        self._topics = topics.Topics.of(settings)
        self._models, self._intake = models, Intake.of_scored(settings, devices)

    def run(self) -> Partition:
        self.losses, partition_id = {}, (self._topics.scored, self._number)
        engine = Engine(self._settings.config, self._models, gaps_are_silence=True)
        engine.tracker.checks_outages = engine.tracker.is_for_sending = True
        now = service.now()
        with Tail(self._settings, self._client, self.cancel, "scorer", wait_ms=10) as reader:
            # This waits for the last owner's transaction, so it comes before reading the state.
            committed = tail.committed(reader.consumer, [partition_id], 5).get(partition_id)
            stored, offsets = self._read_state(reader)
            low = tail.starts(self._client, [partition_id])[partition_id]
            high = tail.ends(self._client, [partition_id])[partition_id]
            first = high if clients.skips_history(self._settings) else low
            checkpoint = self._read_checkpoint(stored, committed) or Checkpoint.at(first, now)
            checkpoint.partitions = checkpoint.partitions or len(
                tail.partitions_of(self._client, partition_id[0])
            )
            partition = Partition(self._number, self._settings, engine, checkpoint)
            self._load_pages(partition, stored, offsets)
            engine.descriptions.take(self._catalog)
            checkpoint.history_from = checkpoint.history_from or (
                checkpoint.offset if checkpoint.pages else 0
            )
            checkpoint.history_from = max(checkpoint.history_from, checkpoint.replay_from)
            start = checkpoint.offset if committed is None else committed
            topic = zlib.crc32(partition_id[0].encode())
            if checkpoint.topic not in (0, topic) or start > high:
                self.losses["moved_keys"], start = 1, low
                self._reset_offsets(partition, low)
            elif min(checkpoint.replay_from, start) < low:
                self.losses["expired_readings"] = low - min(checkpoint.replay_from, start)
            checkpoint.topic, behind = (
                topic,
                range(max(checkpoint.replay_from, low), min(checkpoint.offset, high)),
            )
            if behind:
                reader.seek({partition_id: behind.start})
                for messages in reader.batches({partition_id: behind.stop}, 10_000):
                    self._replay(partition, messages, behind.stop)
            self._load_incidents(partition, stored)
            partition.health.restore(reader)
            if self.losses:
                partition.ignore_silences_before(now)
                partition.send(stranded.endings(reader, self._topics, self._number, engine, now))
            if not checkpoint.has_precedents:
                partition.send(habits.convert(engine, now))
            checkpoint.offset, checkpoint.has_precedents = max(start, low), 1
        return partition

    def _reset_offsets(self, partition: Partition, low: int) -> None:
        """The readings topic is another one now, so every page and block must be written again."""
        table, checkpoint = partition.engine.table, partition.checkpoint
        table.arrivals["offset"] = partition.engine.relations.offsets[:] = -1
        checkpoint.offset = checkpoint.replay_from = checkpoint.history_from = low
        partition.pages.touch(np.arange(pages.count(table)), 0, low, checkpoint.live_from, 0)
        partition.blocks.touch(
            np.array(list(partition.blocks.written), int), 0, low, checkpoint.live_from, 0
        )

    def _read_state(self, reader: Tail) -> tuple[dict[bytes, bytes], dict[bytes, int]]:
        """The latest value of each key, and its offset."""
        partition_id, stored, offsets = (self._topics.state, self._number), {}, {}
        if partition_id in tail.partitions_of(self._client, self._topics.state):
            for key, value, offset in reader.seek(
                tail.starts(self._client, [partition_id])
            ).changes():
                stored[key], offsets[key] = value, offset
        return {key: value for key, value in stored.items() if value is not None}, offsets

    def _damaged(self, error: FormatError) -> None:
        if isinstance(error, NewerFormatError):  # Going on would overwrite it.
            raise error
        log.warning("Skipped a record of state partition %d: %s", self._number, error)
        self.losses["state"] = 1

    def _read_checkpoint(
        self, stored: dict[bytes, bytes], committed: int | None
    ) -> Checkpoint | None:
        try:
            if state.CHECKPOINT_KEY in stored:
                return Checkpoint.from_bytes(stored[state.CHECKPOINT_KEY])
        except FormatError as error:
            self._damaged(error)
        if committed is None:
            return None
        self.losses["state"] = 1
        return Checkpoint.at(committed, service.now())

    def _load_pages(
        self, partition: Partition, stored: dict[bytes, bytes], offsets: dict[bytes, int]
    ) -> None:
        engine, checkpoint = partition.engine, partition.checkpoint
        for key in list(stored):
            try:
                if key.startswith(state.BLOCK_PREFIX):
                    partition.blocks.written.add(engine.relations.load(stored.pop(key)))
                elif key.startswith(state.PAGE_PREFIX):
                    page, is_usable = engine.load_page(stored.pop(key))
                    partition.pages.written.add(page)
                    partition.indexer.page_offsets[page] = offsets[key]
                    if not is_usable:
                        log.warning("The setting 'features' has changed, so sensors warm up again")
            except FormatError as error:
                self._damaged(error)
        engine.table.registry.reindex()
        if (
            len(partition.pages.written) < checkpoint.pages
            or len(partition.blocks.written) < checkpoint.blocks
        ):
            self.losses["state"] = 1

    def _replay(self, partition: Partition, messages: list[Message], end: int) -> None:
        offsets = np.fromiter(map(Message.offset, messages), np.int64, len(messages))
        messages, checkpoint = messages[: offsets.searchsorted(end)], partition.checkpoint
        # Whether a reading was live is judged by when it reached Kafka.
        arrived = tail.times_of(messages, checkpoint.replay_live_from, service.now())
        for first, last in _by_minute(messages):
            begun, ended = arrived[[first, last]].tolist()
            decoded = self._intake.decode_with_retries(messages[first : last + 1], self.cancel)
            batch = decoded.batch
            arrival = Arrival(ended, begun, int(offsets[last]))
            replayed = partition.engine.replay(
                batch, offsets[first + batch.source], arrival, checkpoint.sensors, decoded.units
            )
            if on_change := decoded.readings_on_change():
                partition.engine.table.note_on_change(on_change)
            if len(replayed.offsets) < len(batch):
                partition.refused_at = int(offsets[last])
            news = replayed.observed
            own = arrived[offsets.searchsorted(replayed.offsets[replayed.is_news])]
            partition.engine.table.note_pace(news.readings, news.outcomes, own)
            partition.touch(
                news.readings.slots,
                replayed.related,
                int(offsets[first]),
                checkpoint.replay_live_from,
                begun,
            )
            if (unrecorded := replayed.offsets >= checkpoint.history_from).any():
                partition.recorder.add(
                    replayed.readings.only(unrecorded), replayed.details()[unrecorded]
                )

    def _load_incidents(self, partition: Partition, stored: dict[bytes, bytes]) -> None:
        entries = []
        for key, value in stored.items():
            try:
                if key.startswith(state.JOURNAL_PREFIX):
                    entries.append(journals.open_entry(value))
                elif key.startswith(state.INCIDENT_PREFIX):
                    self._migrate(partition.engine, key, value)
                    partition.store(key, None)
            except FormatError as error:
                self._damaged(error)
                partition.store(key, None)
        orphans, ended = journals.load(partition.engine, entries)
        partition.send(ended)
        if orphans or len(entries) < partition.checkpoint.entries:
            self.losses.setdefault("state", 1)

    def _migrate(self, engine: Engine, key: bytes, value: bytes) -> None:
        (type, sensor), incident = state.parse_incident_key(key), Incident.from_bytes(value)
        if type not in SORTS:
            raise NewerFormatError(
                f"the stored incident has the type {type!r}, which this release does not know; "
                f"upgrade Sapwood"
            )
        if (slot := int(engine.table.find([sensor])[0])) < 0:
            self.losses.setdefault("state", 1)
            return
        with envelope.reading("incident"):
            incident.move_to(engine.incidents, SORTS.index(type), slot)

    def report(self) -> None:
        for what, count in self.losses.items():
            metrics.LOSSES.labels(what).inc(count)
            if what == "state":
                log.warning(
                    "Partition %d has lost state. Its sensors warm up again, and their "
                    "incidents are closed",
                    self._number,
                )
            elif what == "moved_keys":
                log.warning("Partition %d now follows another topic, from its start", self._number)
            else:
                log.warning(
                    "Partition %d: %d messages had expired from the readings topic; raise "
                    "its retention",
                    self._number,
                    count,
                )


def _by_minute(messages: list[Message]) -> Iterator[tuple[int, int]]:
    """Split messages into runs, given by first and last index, that span a minute or so each."""
    pending = [(0, len(messages) - 1)] if messages else []
    while pending:
        first, last = pending.pop()
        if (
            last - first < 8
            or tail.time_of(messages[last]) - tail.time_of(messages[first]) <= 60 * SECOND
        ):
            yield first, last
        else:
            pending += [((first + last) // 2 + 1, last), (first, (first + last) // 2)]
