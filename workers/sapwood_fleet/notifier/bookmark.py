"""Keeping a receiver's place in the alerts, with all that is open or waits, between terms."""

import itertools
import logging
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

from confluent_kafka import KafkaException, TopicPartition

from sapwood.errors import FormatError, MessageError, NewerFormatError
from sapwood.messages.alert import Alert
from sapwood_fleet.kafka import clients, topics
from sapwood_fleet.kafka.skipping import skip
from sapwood_fleet.kafka.tail import PartitionId, Tail
from sapwood_fleet.kafka.writing import Record, Sender
from sapwood_fleet.notifier.backlog import Backlog
from sapwood_fleet.notifier.courier import Courier
from sapwood_fleet.notifier.planning import Planner, squeezed, unsqueezed
from sapwood_fleet.notifier.receivers import Receiver
from sapwood_fleet.notifier.reminders import Reminders
from sapwood_fleet.settings import Settings
from sapwood_fleet.stores import progress
from sapwood_fleet.stores.progress import (
    AGAIN,
    DIGEST,
    HELD,
    OPEN,
    POSITIONS,
    REMINDED,
    WAITING,
    Digest,
    Held,
    OpenIncident,
    Reminded,
    Waiting,
)

log = logging.getLogger(__name__)


class Kept(NamedTuple):
    """All that must outlive a term, beside the positions."""

    planner: Planner
    backlog: Backlog
    courier: Courier
    reminders: Reminders


def inherit(settings: Settings, reader: Tail, receivers: Sequence[Receiver]) -> None:
    """Give a URL's further recipients that have no place yet a copy of its first one's.

    One that has become the first keeps its name, or it would be sent what the former first lacked.
    """
    topic = topics.Topics.of(settings).progress
    stored, copies = reader.follow(topic).latest(), list[Record]()
    for each in receivers:
        if each.later_name and progress.key(each.later_name, POSITIONS) in stored:
            log.info("The receiver %s goes on as %s", each.name, each.later_name)
            each.name = each.account.name = each.later_name
        heir, source = each.name, each.account.name
        if source not in ("", heir) and progress.key(heir, POSITIONS) not in stored:
            prefix, last = f"{source}/".encode(), progress.key(source, POSITIONS)
            # The positions go last, so that a copy that is cut short is made again.
            for key in sorted(stored, key=last.__eq__):
                if key.startswith(prefix):
                    renamed = f"{heir}/".encode() + key.removeprefix(prefix)
                    copies.append(Record(topic, renamed, stored[key], 0))
    Sender(settings).send(copies).flush()


class Bookmark:
    """`again` holds the rejected alerts that someone has asked to send again, by their keys.

    The group's offsets are committed too: for monitoring, and in case there is no progress topic.
    """

    def __init__(self, settings: Settings, receiver: str, kept: Kept, own: Tail) -> None:
        self.again: dict[bytes, Alert] = {}
        self._receiver, self._kept, self._own = receiver, kept, own
        self._topic, self._sender = topics.Topics.of(settings).progress, Sender(settings)
        self.is_usable = topics.exists(own.client, self._topic)

    def _say_missing(self) -> None:
        self.is_usable = False
        log.warning(
            "%s is missing, or this user may not use it; run `sapwood init`. Until then each "
            "start reads "
            "all alerts, and one after a week's pause skips those of that week",
            self._topic,
        )

    def load(self) -> dict[PartitionId, int]:
        """Restore what is kept. Returns the positions, or none if none were kept."""
        if not self.is_usable:
            self._say_missing()
            return {}
        prefix = f"{self._receiver}/".encode()
        positions, stored = {}, dict[bytes, bytes]()
        for key, value, _ in self._own.follow(self._topic).changes():
            stored.pop(key, None)
            if value and key.startswith(prefix):
                stored[key] = squeezed(value)
        self._note_requests((key, unsqueezed(stored[key])) for key in stored if b"/again/" in key)
        for key in list(stored) if progress.key(self._receiver, POSITIONS) in stored else ():
            section, _, name = key.removeprefix(prefix).decode(errors="replace").partition("/")
            try:
                if section == POSITIONS:
                    positions = progress.open_positions(unsqueezed(stored[key]))
                else:
                    self._resume(section, name, unsqueezed(stored.pop(key)))
            except NewerFormatError:
                raise
            except (FormatError, MessageError) as error:
                skip(self._topic, error)
        return positions

    def _resume(self, section: str, name: str, value: bytes) -> None:
        planner, backlog, courier, reminders = self._kept
        if section == OPEN:
            planner.resume(OpenIncident.from_bytes(value))
        elif section == WAITING:
            courier.resume(name, Waiting.from_bytes(value))
        elif section == HELD:
            backlog.held[name] = Held.from_bytes(value)
        elif section == DIGEST:
            backlog.digest = Digest.from_bytes(value)
        elif section == REMINDED:
            reminders.last = Reminded.from_bytes(value)

    def poll(self) -> None:
        if self.is_usable:
            self._note_requests((each.key() or b"", each.value()) for each in self._own.poll(0))

    def _note_requests(self, records: Iterable[tuple[bytes, bytes | None]]) -> None:
        for key, value in records:
            if value and key.startswith(progress.key(self._receiver, AGAIN)):
                try:
                    self.again[key] = Alert.from_json(value)
                except MessageError as error:
                    log.warning("Cannot send a notification again: %s", error)

    def _changes(self) -> Iterator[tuple[bytes, bytes | None]]:
        """In an order in which a save that is cut short loses nothing."""
        planner, backlog, courier, reminders = self._kept
        key = partial(progress.key, self._receiver)
        for name, waiting in courier.take_changes().items():
            yield key(WAITING, name), waiting.to_bytes() if waiting else None
        yield key(DIGEST), backlog.digest.to_bytes()
        yield key(REMINDED), reminders.last.to_bytes()
        for id in planner.changed:
            yield key(OPEN, id), planner.stored(id)
        for id in sorted(backlog.changed, key=lambda id: id not in backlog.held):
            yield key(HELD, id), backlog.held[id].to_bytes() if id in backlog.held else None

    def save(self, reader: Tail, done_again: Iterable[bytes]) -> None:
        """Without the topic, a place can be kept only while nothing waits."""
        planner, backlog, courier, _ = self._kept
        last = [
            (progress.key(self._receiver, POSITIONS), progress.pack_positions(reader.positions))
        ]
        stored = itertools.chain(self._changes(), dict.fromkeys(done_again).items(), last)
        try:
            records = (Record(self._topic, key, value, 0) for key, value in stored)
            self._sender.send(each for each in records if self.is_usable).flush()
        except KafkaException as error:
            if error.args[0].code() not in clients.DENIED:
                raise
            self._say_missing()
        planner.changed, backlog.changed = set(), set()
        if not self.is_usable and (len(courier) or backlog.held or backlog.digest.count):
            return
        offsets = [
            TopicPartition(*partition_id, offset)
            for partition_id, offset in reader.positions.items()
        ]
        reader.consumer.commit(offsets=offsets, asynchronous=False)
