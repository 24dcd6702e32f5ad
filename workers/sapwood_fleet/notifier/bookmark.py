"""Keeping a receiver's place in the alerts, and its open incidents, from one term to the next."""

import logging
from collections.abc import Iterable

from confluent_kafka import KafkaException, TopicPartition

from sapwood.errors import FormatError, MessageError, NewerFormatError
from sapwood.messages.alert import Alert
from sapwood_fleet.kafka import clients, topics
from sapwood_fleet.kafka.tail import PartitionId, Tail
from sapwood_fleet.kafka.writing import Record, Sender
from sapwood_fleet.notifier.planning import Planner
from sapwood_fleet.settings import Settings
from sapwood_fleet.stores import progress
from sapwood_fleet.stores.progress import AGAIN, OPEN, POSITIONS, OpenIncident

log = logging.getLogger(__name__)


class Bookmark:
    """`again` holds the rejected alerts that someone has asked to send again, by their keys.

    The group's offsets are committed too: for monitoring, and in case there is no progress topic.
    """

    def __init__(self, settings: Settings, receiver: str, planner: Planner, own: Tail) -> None:
        self.again: dict[bytes, Alert] = {}
        self._receiver, self._planner, self._own = receiver, planner, own
        self._topic, self._sender = topics.Topics.of(settings).progress, Sender(settings)
        self._is_usable = topics.exists(own.client, self._topic)

    def _say_missing(self) -> None:
        self._is_usable = False
        log.warning(
            "%s is missing, or this user may not use it; run `sapwood init`. Until then each "
            "start reads "
            "all alerts, and one after a week's pause skips those of that week",
            self._topic,
        )

    def load(self) -> dict[PartitionId, int]:
        """Give the planner its open incidents. Returns the positions, or none if none were kept."""
        if not self._is_usable:
            self._say_missing()
            return {}
        positions, stored = {}, self._own.follow(self._topic).latest()
        for key, value in (
            stored.items() if progress.key(self._receiver, POSITIONS) in stored else ()
        ):
            try:
                if key == progress.key(self._receiver, POSITIONS):
                    positions = progress.open_positions(value)
                elif key.startswith(progress.key(self._receiver, OPEN)):
                    self._planner.resume(OpenIncident.from_bytes(value))
            except NewerFormatError:
                raise
            except (FormatError, MessageError) as error:
                log.warning("Skipped a record of %s: %s", self._topic, error)
        self._note_requests(stored.items())
        return positions

    def poll(self) -> None:
        if self._is_usable:
            self._note_requests((each.key() or b"", each.value()) for each in self._own.poll(0))

    def _note_requests(self, records: Iterable[tuple[bytes, bytes | None]]) -> None:
        for key, value in records:
            if value and key.startswith(progress.key(self._receiver, AGAIN)):
                try:
                    self.again[key] = Alert.from_json(value)
                except MessageError as error:
                    log.warning("Cannot send a notification again: %s", error)

    def save(self, reader: Tail, done_again: Iterable[bytes]) -> None:
        """Call it only when all up to the reader's positions has been delivered."""
        planner = self._planner
        stored: dict[bytes, bytes | None] = dict.fromkeys(done_again)
        for id in planner.changed:
            stored[progress.key(self._receiver, OPEN, id)] = (
                planner.open[id].to_bytes() if id in planner.open else None
            )
        stored[progress.key(self._receiver, POSITIONS)] = progress.pack_positions(reader.positions)
        try:
            if self._is_usable:
                self._sender.send(
                    Record(self._topic, key, value, 0) for key, value in stored.items()
                ).flush()
        except KafkaException as error:
            if error.args[0].code() not in clients.DENIED:
                raise
            self._say_missing()
        planner.changed.clear()
        offsets = [
            TopicPartition(*partition_id, offset)
            for partition_id, offset in reader.positions.items()
        ]
        reader.consumer.commit(offsets=offsets, asynchronous=False)
