"""One term of delivering to one receiver."""

import dataclasses
import functools
import logging
import threading
from collections.abc import Iterator

from confluent_kafka import Message

from sapwood.errors import MessageError
from sapwood.incidents.listing import severity_of
from sapwood.messages.alert import SEVERITIES, Alert
from sapwood.messages.times import SECOND
from sapwood_fleet import metrics, service
from sapwood_fleet.kafka import clients, tail, topics
from sapwood_fleet.kafka.dead_letters import REJECTED, Origin, dead_letter
from sapwood_fleet.kafka.tail import Tail
from sapwood_fleet.kafka.writing import Sender
from sapwood_fleet.notifier.alertmanager import RESEND_SECONDS
from sapwood_fleet.notifier.backlog import Backlog
from sapwood_fleet.notifier.bookmark import Bookmark, Kept
from sapwood_fleet.notifier.courier import Courier
from sapwood_fleet.notifier.failures import Undelivered
from sapwood_fleet.notifier.planning import Arrived, Planner, arrivals
from sapwood_fleet.notifier.receivers import LABELLED, Notification, Receiver
from sapwood_fleet.notifier.reminders import Reminders, look_up
from sapwood_fleet.service import Every, Health
from sapwood_fleet.settings import Settings
from sapwood_fleet.stores.alerts import id_of, read_brief
from sapwood_fleet.stores.progress import Parcel

log = logging.getLogger(__name__)

MOST_AT_ONCE = 1000  # alerts
SAVE_SECONDS = 3600  # at the latest, so that the group's offsets do not expire
LAST_REQUESTS_SECONDS = 20.0  # that a stopping notifier waits for their answers
_LEAN = {"queued.max.messages.kbytes": 2048, "fetch.max.bytes": 2 << 20}


class Delivery:
    """`ended` ends the term. If `stop` is set too, no successor has begun, so it saves."""

    def __init__(
        self, settings: Settings, receiver: Receiver, health: Health, stop: threading.Event,
        ended: threading.Event,
    ) -> None:  # fmt: skip
        self._settings, self._receiver, self._health = settings, receiver, health
        self._stop, self._ended = stop, ended
        self._topics, self._client = topics.Topics.of(settings), clients.admin(settings)
        self._planner, self._courier = Planner(receiver.style), Courier(receiver, self._give_up)
        self._backlog = Backlog(round(settings.stale_after_minutes * 60 * SECOND), service.now())
        self._refreshes: Iterator[list[Notification]] = iter(())
        self._refresh = Every(RESEND_SECONDS)
        every = round(settings.remind_hours * 3600 * SECOND) if receiver.is_for_people else 0
        self._reminders = Reminders(every, functools.partial(look_up, settings), service.now())

    def _tail(self) -> Tail:
        role = f"delivered.{self._receiver.name}"
        return Tail(self._settings, self._client, self._ended, role, **_LEAN)

    def run(self) -> None:
        name, alerts, courier = self._receiver.name, self._topics.alerts, self._courier
        with self._tail() as reader, self._tail() as own:
            kept = Kept(self._planner, self._backlog, courier, self._reminders)
            bookmark = Bookmark(self._settings, name, kept, own)
            done = bookmark.load() or self._first_place(reader)
            reader.seek({}).follow(alerts, known=done)
            each_five, each_second, at_latest = Every(5), Every(1), Every(SAVE_SECONDS)
            again, saved = list[bytes](), None
            while not self._ended.is_set():
                if each_five.tick():
                    reader.follow(alerts)
                    self._health.progress()
                bookmark.poll()
                courier.add(self._planner.again(list(bookmark.again.values())))
                again, bookmark.again = [*again, *bookmark.again], {}
                if courier.has_room:
                    self._plan(messages := self._burst(reader))
                    self._remind(reader, len(messages))
                    self._add_refreshes()
                self._deliver()
                is_changed = courier.has_changes or self._planner.changed or self._backlog.changed
                is_due = is_changed or again or saved != self._standing(reader) or at_latest.tick()
                if is_due and (not len(courier) or each_second.tick()):
                    bookmark.save(reader, again)
                    again, saved = [], self._standing(reader)
            if self._stop.is_set():
                courier.finish(LAST_REQUESTS_SECONDS)
                bookmark.save(reader, again)

    def _standing(self, reader: Tail) -> object:
        """What must be saved when it changes, although nothing is sent."""
        return dict(reader.positions), self._reminders.last

    def _first_place(self, reader: Tail) -> dict[tail.PartitionId, int]:
        """Without a bookmark, the open incidents are found by reading all alerts so far."""
        partition_ids = tail.partitions_of(self._client, self._topics.alerts)
        done = tail.committed(reader.consumer, partition_ids)
        # On its first run it starts at the end, and delivers only what is still open.
        is_first, done = not done, done or tail.ends(self._client, partition_ids)
        firing: dict[str, tuple[tail.PartitionId, int]] = {}
        for message in reader.between(tail.starts(self._client, done), done):
            if brief := read_brief(message):
                firing.pop(brief.id, None)
                place = tail.partition_of(message), message.offset() or 0
                firing |= {brief.id: place} if brief.is_firing else {}
        starts = dict(reversed(firing.values()))
        wanted, some = set(firing), list[Message]()
        firing.clear()
        messages = reader.between(starts, {each: done[each] for each in starts}) if starts else ()
        for message in messages:
            some += [message] * (id_of(message) in wanted)
            if len(some) == MOST_AT_ONCE:
                self._take_open(some, is_first)
        self._take_open(some, is_first)
        return done

    def _take_open(self, messages: list[Message], is_first: bool) -> None:
        planned = self._planner.plan_for(self._wanted(messages), service.now())
        self._courier.add(planned if is_first else [])
        messages.clear()
        while not (self._courier.has_room or self._ended.is_set()):
            self._deliver()
            self._health.progress()

    def _burst(self, reader: Tail) -> list[Message]:
        """The first alert waits for none, but takes along all that are already there."""
        if messages := reader.poll(0 if self._courier.is_busy else 0.1, MOST_AT_ONCE):
            ends = tail.visible_ends(self._client, reader.positions)
            for batch in reader.batches(ends) if len(messages) < MOST_AT_ONCE else ():
                if len(messages := messages + batch) >= MOST_AT_ONCE:
                    break
        return messages

    def _wanted(self, messages: list[Message]) -> list[Arrived]:
        """Those of the receiver's severities, and the end of any that it has been told of."""
        arrived, receiver = arrivals(messages), self._receiver
        # By exclusion, so that a severity which this release does not know still pages.
        unwanted = set(SEVERITIES).difference(receiver.severities)
        told = {
            each.alert.id for each in arrived if severity_of(each.alert.severity) not in unwanted
        }
        wanted = [
            each
            for each in arrived
            if any(each.alert.id in ids for ids in (told, self._planner.open, self._backlog.held))
        ]
        if spared := len(arrived) - len(wanted):
            metrics.NOTIFICATIONS.labels(receiver.name, "below_severity").inc(spared)
        return wanted

    def _plan(self, messages: list[Message]) -> None:
        now, arrived, digest = service.now(), self._wanted(messages), None
        if self._receiver.is_for_people:
            arrived = self._backlog.sift(arrived, self._planner.open, now)
            if len(messages) < MOST_AT_ONCE:
                arrived += self._backlog.still_open(now)
                digest = self._backlog.take_digest(now)
        self._courier.add(self._planner.plan_for(arrived, now))
        if digest:
            self._courier.add(self._planner.announce(digest))

    def _remind(self, reader: Tail, just_read: int) -> None:
        """Only once all alerts so far are known, or it would name incidents that have ended."""
        now = service.now()
        if not self._reminders.is_due(now) or just_read >= MOST_AT_ONCE or self._backlog.held:
            return
        ends = {} if just_read else tail.visible_ends(self._client, reader.positions)
        if any(reader.positions[each] < end for each, end in ends.items()):
            return
        if reminder := self._reminders.take(self._planner.critical_openings(), now):
            self._courier.add(self._planner.announce(reminder))

    def _add_refreshes(self) -> None:
        """Alertmanager forgets an alert that is not sent again."""
        if self._receiver.style == LABELLED and not self._courier.is_busy:
            if (some := next(self._refreshes, None)) is not None:
                self._courier.add(some, is_refresh=True)
            elif self._refresh.tick():
                self._refreshes = self._planner.refreshes()

    def _deliver(self) -> None:
        name, courier = self._receiver.name, self._courier
        if not courier.step() and (courier.is_busy or not courier.has_room):
            self._ended.wait(0.02)
        failure = courier.failure
        self._health.problems[name] = f"the {name} is failing: {failure}" if failure else ""
        metrics.NOTIFICATIONS_WAITING.labels(name).set(len(courier))

    def _give_up(self, parcel: Parcel, error: Undelivered) -> None:
        data, name = parcel.alert.encode(), self._receiver.name
        alert = Alert.from_json(data)
        if self._receiver.is_for_people:  # So that a resend opens or closes the same page.
            data = dataclasses.replace(alert, episode=parcel.episode).to_json()
        cause = MessageError(REJECTED, f"the {name} rejected this alert: {error}")
        log.warning("An alert goes to %s: %s", self._topics.dead_letters, cause)
        place = parcel.place or (0, 0, service.now())
        origin = Origin(self._topics.alerts, *place, alert.sensor.encode(), data)
        self._dead_letters.send([dead_letter(self._topics.dead_letters, origin, [cause])]).flush()
        metrics.NOTIFICATIONS.labels(name, "rejected").inc()
        metrics.DEAD_LETTERS.labels(cause.cause).inc()
        self._planner.reject(alert)

    @functools.cached_property
    def _dead_letters(self) -> Sender:
        return Sender(self._settings)
