"""Taking a partition over: load its pages, replay what they lack, and reopen its incidents."""

import dataclasses
import logging
import threading
import zlib
from collections.abc import Iterator

import numpy as np
from confluent_kafka import Message
from confluent_kafka.admin import AdminClient

from sapwood.decision.model_cache import ModelCache
from sapwood.engine import Engine
from sapwood.errors import FormatError, NewerFormatError
from sapwood.incidents.incident import OPEN, Incident
from sapwood.incidents.table import TYPES
from sapwood.messages.alert import FIRING, RESOLVED, SILENCE, Alert, alert_id
from sapwood.messages.times import SECOND
from sapwood.sensors.arrivals import NEVER, Arrival
from sapwood_fleet import metrics, service
from sapwood_fleet.kafka import clients, intake, tail, topics
from sapwood_fleet.kafka.dead_letters import headers_of
from sapwood_fleet.kafka.tail import Tail
from sapwood_fleet.scorer.partition import Partition
from sapwood_fleet.settings import Settings
from sapwood_fleet.stores import state
from sapwood_fleet.stores.alerts import read_alert
from sapwood_fleet.stores.state import Checkpoint

log = logging.getLogger(__name__)


class Restore:
    """Only reads, so it may be killed at any moment. `run` raises Stopped if cancelled."""

    def __init__(
        self, number: int, settings: Settings, client: AdminClient, models: ModelCache
    ) -> None:
        self.cancel = threading.Event()
        self.losses: dict[str, int] = {}
        self._number, self._settings, self._client = number, settings, client
        self._topics = topics.Topics.of(settings)
        self._models = models

    def run(self) -> Partition:
        self.losses, partition_id = {}, (self._topics.scored, self._number)
        engine = Engine(self._settings.config, self._models)
        now = service.now()
        with Tail(self._settings, self._client, self.cancel, "scorer", wait_ms=10) as reader:
            # This waits for the last owner's transaction, so it comes before reading the state.
            committed = tail.committed(reader.consumer, [partition_id], 5).get(partition_id)
            stored = self._read_state(reader)
            low = tail.starts(self._client, [partition_id])[partition_id]
            high = tail.ends(self._client, [partition_id])[partition_id]
            first = high if clients.skips_history(self._settings) else low
            checkpoint = self._read_checkpoint(stored, committed) or Checkpoint.at(first, now)
            checkpoint.partitions = checkpoint.partitions or len(
                tail.partitions_of(self._client, partition_id[0])
            )
            partition = Partition(self._number, self._settings, engine, checkpoint)
            self._load_pages(partition, stored)
            start = checkpoint.offset if committed is None else committed
            topic = zlib.crc32(partition_id[0].encode())
            if checkpoint.topic not in (0, topic) or start > high:
                self.losses["moved_keys"], start = 1, low
                self._disown_offsets(partition, low)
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
            self._load_incidents(engine, stored)
            if self.losses:
                partition.distrust(now)
                partition.send(self._stranded(reader, engine, now))
            checkpoint.offset = max(start, low)
        return partition

    def _disown_offsets(self, partition: Partition, low: int) -> None:
        """The readings topic is another one now, so every page must be written again."""
        table, checkpoint = partition.engine.table, partition.checkpoint
        table.arrivals["offset"], checkpoint.offset, checkpoint.replay_from = -1, low, low
        partition.snapshots.touch(np.arange(table.registry.slots), low, checkpoint.live_from, 0)

    def _read_state(self, reader: Tail) -> dict[bytes, bytes]:
        partition_id = self._topics.state, self._number
        if partition_id not in tail.partitions_of(self._client, self._topics.state):
            return {}
        return reader.seek(tail.starts(self._client, [partition_id])).latest()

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

    def _load_pages(self, partition: Partition, stored: dict[bytes, bytes]) -> None:
        table = partition.engine.table
        for key in [key for key in stored if key.startswith(state.PAGE_PREFIX)]:
            try:
                page, is_usable = partition.engine.load_page(stored.pop(key))
                partition.snapshots.written.add(page)
                if not is_usable:
                    log.warning("The setting 'features' has changed, so sensors warm up again")
            except FormatError as error:
                self._damaged(error)
        table.registry.reindex()
        if len(partition.snapshots.written) < partition.checkpoint.pages:
            self.losses["state"] = 1

    def _replay(self, partition: Partition, messages: list[Message], end: int) -> None:
        offsets = np.fromiter(map(Message.offset, messages), np.int64, len(messages))
        messages, checkpoint = messages[: offsets.searchsorted(end)], partition.checkpoint
        for first, last in _by_minute(messages):
            # Whether a reading was live is judged by when it reached Kafka.
            begun, ended = (
                min(max(tail.time_of(messages[at]), checkpoint.replay_live_from), service.now())
                for at in (first, last)
            )
            batch = intake.decode_messages(
                messages[first : last + 1], intake.scored_field_names(self._settings)
            ).batch
            arrival = Arrival(ended, begun, int(offsets[last]))
            slots = partition.engine.replay(
                batch, offsets[first + batch.source], arrival, checkpoint.sensors
            )
            partition.snapshots.touch(
                slots, int(offsets[first]), checkpoint.replay_live_from, begun
            )

    def _load_incidents(self, engine: Engine, stored: dict[bytes, bytes]) -> None:
        keys = [key for key in stored if key.startswith(state.INCIDENT_PREFIX)]
        names = list(map(state.parse_incident_key, keys))
        orphans = []
        for key, (type, sensor), slot in zip(
            keys, names, engine.table.find([sensor for _, sensor in names]).tolist(), strict=True
        ):
            try:
                incident = Incident.from_bytes(stored[key])
            except FormatError as error:
                self._damaged(error)
                slot = -1
            if type not in TYPES:
                raise NewerFormatError(
                    f"the stored incident has the type {type!r}, which this release does not "
                    "know; upgrade Sapwood"
                )
            if slot < 0:
                orphans.append((type, sensor))
                self.losses.setdefault("state", 1)
                continue
            engine.incidents.put(type, slot, incident)
            if type == SILENCE:
                engine.table.due[slot] = NEVER
        engine.incidents.changed = dict.fromkeys(orphans)

    def _stranded(self, reader: Tail, engine: Engine, now: int) -> Iterator[Alert]:
        """Endings for this partition's open alerts whose incidents are no longer known."""
        firing: dict[str, Alert] = {}
        for message in reader.seek(
            tail.starts(self._client, tail.partitions_of(self._client, self._topics.alerts))
        ).catch_up():
            if headers_of(message).get(state.PARTITION_HEADER) == str(self._number):
                alert = read_alert(message)
                if alert and firing.pop(alert.id, None) is None and alert.status == FIRING:
                    firing[alert.id] = alert
        for type, incidents in engine.incidents.by_type.items():
            for slot, incident in incidents.items():
                if incident.status == OPEN:
                    firing.pop(
                        alert_id(engine.table.registry.names(slot)[0], type, incident.opened), None
                    )
        for alert in firing.values():
            reason = "Closed: the scorer lost this sensor's state, and it is warming up again"
            yield dataclasses.replace(
                alert, status=RESOLVED, ts=max(now, alert.ts), reason=reason, score=0.0
            )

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
