"""What a receiver is to be sent for the alerts that have come, and which incidents are open
there."""

import dataclasses
import itertools
import zlib
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import msgspec
from confluent_kafka import Message

from sapwood.incidents.episodes import HABITS, Episode, reach_of
from sapwood.incidents.events import Event, Events
from sapwood.messages.alert import CRITICAL, FIRING, RESOLVED, RETIRED, SUPERSEDED, Alert
from sapwood.messages.brief import Brief, Peers
from sapwood.messages.times import SECOND
from sapwood_fleet.kafka.dead_letters import Origin
from sapwood_fleet.notifier import notices
from sapwood_fleet.notifier.receivers import (
    BY_EDGES,
    EACH_ALERT,
    EACH_EPISODE,
    EACH_PAGE,
    LABELLED,
    MUST_BE_CLOSED,
    Notification,
)
from sapwood_fleet.notifier.storms import Storms, rank_of
from sapwood_fleet.stores.alerts import peers_of, read_alert
from sapwood_fleet.stores.progress import OpenIncident

LEAST_WAIT = 2 * SECOND  # for more alerts of an episode whose times are long past
KEPT_ENDED = 5000  # incidents, whose episodes later alerts may still join


class Arrived(NamedTuple):
    alert: Alert
    peers: Peers
    origin: Origin | None = None


def arrivals(messages: Iterable[Message]) -> list[Arrived]:
    return [
        Arrived(alert, peers_of(each), Origin.of(each))
        for each in messages
        if (alert := read_alert(each))
    ]


def short(alert: Alert) -> str:
    """Without what only learning and plots need."""
    lean = dataclasses.replace(
        alert, features={}, drivers=[], context=alert.context[-4:], extent=None, expected=None,
        excursion=None, signature=None, contributors=[], neighbourhood="", forest=("", 0),
    )  # fmt: skip
    return lean.to_json().decode()


def ended(alert: Alert, reason: str, ending: str) -> Alert:
    return dataclasses.replace(alert, status=RESOLVED, reason=reason, score=0.0, ending=ending)


def _labelled_as(alert: Alert, opening: Brief) -> Alert:
    """Labels are an alert's identity, so its end has the opening's, whatever has changed since."""
    labels = opening.kind, opening.group, opening.severity
    if labels == (alert.kind, alert.group, alert.severity):
        return alert
    return dataclasses.replace(alert, kind=labels[0], group=labels[1], severity=labels[2])


_COMMON = short(
    Alert(
        type="anomaly",
        status=FIRING,
        sensor="",
        kind="",
        group="",
        ts=0,
        opened=0,
        value=0,
        reason="",
    )
).encode()


def squeezed(data: bytes) -> bytes:
    """For keeping many short alerts in memory."""
    packer = zlib.compressobj(1, wbits=-11, memLevel=2, zdict=_COMMON)
    return packer.compress(data) + packer.flush()


def unsqueezed(data: bytes) -> bytes:
    return zlib.decompressobj(-11, _COMMON).decompress(data)


class Escalations:
    """Which later openings of an episode are news to people who were paged for its first.

    A machine's episode lasts while any of its sensors is out, and must not hide a second fault.
    """

    def __init__(self) -> None:
        # By episode: the times of its latest run of openings, and each sensor's worst severity.
        self._known: dict[str, tuple[Episode, dict[str, int]]] = {}

    def add(self, brief: Brief) -> bool:
        """Gives whether it comes long after the others, or its sensor has got worse."""
        if not (brief.is_firing and brief.group) or brief.cause or brief.episode == HABITS:
            return False
        moment, reach = brief.moment, reach_of(brief.cause, brief.period)
        fresh = Episode(brief.id, moment, moment, reach)
        run, worst = self._known.setdefault(brief.episode, (fresh, {}))
        if is_late := moment > run.last and not run.takes(brief.cause, moment, reach):
            self._known[brief.episode] = fresh, worst
        run.add(moment, reach)
        rank = rank_of(brief.severity)
        before = worst.get(brief.sensor, rank)
        worst[brief.sensor] = max(before, rank)
        return is_late or rank > before

    def drop(self, episode: str) -> None:
        self._known.pop(episode, None)


class Planner:
    """`changed` holds the ids whose entry in `open` has yet to be saved.

    A LABELLED receiver is sent every alert, under its event's id, and groups them itself. One of
    EACH_EPISODE is told of an episode's start, of its `Escalations` and of each higher severity,
    and of its end only once no more alerts can join it. A pager ignores news under a key that is
    open, so for EACH_PAGE each of these gets a label of its own.
    """

    def __init__(self, style: int) -> None:
        self.open: dict[str, OpenIncident] = {}
        self.changed: set[str] = set()
        self._style, self._events, self._escalations = style, Events(), Escalations()
        self._openings: dict[str, bytes] = {}  # the alerts of `open`, which are most of its size
        self._labels: Counter[str] = Counter()
        self._ended: deque[str] = deque()
        self._closing: dict[str, str] = {}  # by label, the incident whose end waits
        # By event, the label that has taken the place of its own, or "" once that has ended.
        self._successors: dict[str, str] = {}
        self._ranks: dict[str, int] = {}  # by label, the highest severity that was sent
        self._storms = Storms()

    def resume(self, incident: OpenIncident) -> None:
        brief = Brief.from_json(incident.alert.encode(), incident.peers)
        self._events.add(brief, incident.event)
        self._escalates(brief)
        self.open[brief.id], self._openings[brief.id] = incident, squeezed(incident.alert.encode())
        incident.alert = ""
        self._labels[incident.label] += 1
        if self._style in BY_EDGES:
            rank = rank_of(brief.severity)
            self._ranks[incident.label] = max(self._ranks.get(incident.label, rank), rank)
        if incident.closing:
            self._closing[incident.label] = brief.id

    def _escalates(self, brief: Brief) -> bool:
        return self._style in BY_EDGES and self._escalations.add(brief)

    def _opening(self, id: str) -> bytes:
        return unsqueezed(self._openings[id])

    def stored(self, id: str) -> bytes | None:
        if not (incident := self.open.get(id)):
            return None
        return msgspec.structs.replace(incident, alert=self._opening(id).decode()).to_bytes()

    def plan(self, messages: list[Message], now: int) -> list[Notification]:
        return self.plan_for(arrivals(messages), now)

    def plan_for(self, arrived: list[Arrived], now: int) -> list[Notification]:
        """All are folded into events first, so that those of one burst go out as one."""
        briefs = [Brief.of(each.alert, each.peers) for each in arrived]
        for brief in briefs:
            self._events.add(brief)
        in_time_order = sorted(briefs, key=lambda each: each.moment)
        escalating = {each.id for each in in_time_order if self._escalates(each)}
        # By event, the highest severity among its openings of this burst.
        ranked = sorted(briefs, key=lambda each: rank_of(each.severity))
        worst = {self._events.of[each.id]: each.severity for each in ranked if each.is_firing}
        sentences: dict[Event, str] = {}
        planned = []
        for each in arrived:
            alert, event = each.alert, self._events.of[each.alert.id]
            if alert.status != FIRING:
                label, is_news = self._close(alert, event, now)
            elif self._style == EACH_PAGE:
                alert = dataclasses.replace(alert, severity=worst[event])
                label = self._page_for(alert, event, alert.id in escalating, now)
                is_news = self._open(each, event, label)
            elif self._style == EACH_EPISODE:
                alert = dataclasses.replace(alert, severity=worst[event])
                is_worse = self._rises(label := self._label_for(alert, event), alert.severity)
                is_news = self._open(each, event, label) or is_worse or alert.id in escalating
            else:
                is_news = self._open(each, event, label := self._label_for(alert, event))
            if is_news or self._style not in BY_EDGES:
                if self._style != EACH_ALERT and event not in sentences:
                    sentences[event] = event.sentence()
                if self._style == LABELLED:
                    alert = _labelled_as(alert, event.members[alert.id])
                planned.append(Notification(alert, label, sentences.get(event, ""), each.origin))
        planned += self._relabelled() + self._due(now)
        while len(self._ended) > KEPT_ENDED:
            if (id := self._ended.popleft()) in self._events.of and id not in self.open:
                self._forget(id)
        return planned

    def _forget(self, id: str) -> None:
        episode = self._events.of[id].members[id].episode
        self._events.drop(id)
        if episode not in self._events.by_id:
            self._escalations.drop(episode)

    def _label_for(self, alert: Alert, event: Event) -> str:
        if alert.id in self.open:
            return self.open[alert.id].label
        if self._successors.get(event.id) == "":  # It is news to people who were told of the end.
            self._successors[event.id] = alert.id
        return self._successors.get(event.id, event.id)

    def _rises(self, label: str, severity: str) -> bool:
        before = self._ranks.get(label, -1)
        self._ranks[label] = max(before, rank_of(severity))
        return self._ranks[label] > before

    def _page_for(self, alert: Alert, event: Event, escalates: bool, now: int) -> str:
        label, rank = self._label_for(alert, event), rank_of(alert.severity)
        is_covered = rank <= self._ranks.get(label, -1) and not escalates
        if not (is_covered or alert.id in self.open):
            is_unused = label == event.id and label not in self._labels
            label = self._storms.label_for(alert.id, rank, now) or (
                label if is_unused else alert.id
            )
            self._ranks[label] = rank
            if label != event.id:
                self._successors[event.id] = label
        return label

    def _open(self, arrived: Arrived, event: Event, label: str) -> bool:
        """Gives whether it is the first that is open under the label."""
        alert = arrived.alert
        if alert.id in self.open:
            return False
        self.open[alert.id] = OpenIncident("", arrived.peers, event.id, label)
        self._openings[alert.id] = squeezed(short(alert).encode())
        self.changed.add(alert.id)
        self._labels[label] += 1
        is_first = self._labels[label] == 1
        if label in self._closing:
            self._remove(self._closing.pop(label))
        return is_first

    def _close(self, alert: Alert, event: Event, now: int) -> tuple[str, bool]:
        if not (incident := self.open.get(alert.id)):
            self._ended.append(alert.id)
            return event.id, False
        if self._style in BY_EDGES and alert.group and self._labels[incident.label] == 1:
            wait = min(event.timing.last - now, 0) + event.timing.reach
            incident.closing, incident.closes_at = (
                alert.to_json().decode(),
                now + max(wait, LEAST_WAIT),
            )
            self._closing[incident.label] = alert.id
            self.changed.add(alert.id)
            return incident.label, False
        return incident.label, self._remove(alert.id)

    def _remove(self, id: str) -> bool:
        """Gives whether it was the last under its label."""
        self._ended.append(id)
        self.changed.add(id)
        del self._openings[id]
        return self._leave(self.open.pop(id).label)

    def _due(self, now: int) -> list[Notification]:
        planned = []
        for label, id in list(self._closing.items()):
            if (incident := self.open[id]).closes_at <= now:
                closing, event = Alert.from_json(incident.closing.encode()), self._events.of[id]
                planned.append(Notification(closing, label, event.sentence()))
                self._remove(self._closing.pop(label))
                if self._successors.get(event.id, event.id) == label:
                    self._successors[event.id] = ""
        while len(self._successors) > KEPT_ENDED:
            del self._successors[next(iter(self._successors))]
        return planned

    def _leave(self, label: str) -> bool:
        self._labels[label] -= 1
        if is_last := self._labels[label] == 0:
            del self._labels[label]
            self._ranks.pop(label, None)
        return is_last

    def _relabelled(self) -> list[Notification]:
        """Open incidents that have become part of a surge end under their own label."""
        planned = []
        for id in sorted(self._events.moved & self.open.keys()):
            incident, event = self.open[id], self._events.of[id]
            incident.event = event.id
            self.changed.add(id)
            if self._style == LABELLED and incident.label != event.id and not incident.is_rejected:
                alert = Alert.from_json(self._opening(id))
                planned += [
                    Notification(ended(alert, "Part of a wider event", SUPERSEDED), incident.label),
                    Notification(alert, event.id),
                ]
                self._leave(incident.label)
                incident.label = event.id
                self._labels[event.id] += 1
        self._events.moved.clear()
        return planned

    def critical_openings(self) -> list[Alert]:
        """Of the incidents that have not ended."""
        return [
            Alert.from_json(self._opening(id))
            for id, incident in self.open.items()
            if self._events.of[id].members[id].severity == CRITICAL and not incident.closing
        ]

    def announce(self, notice: Alert) -> list[Notification]:
        closing = ended(notice, notices.CLOSING, RETIRED)
        alerts = [notice, closing] if self._style in MUST_BE_CLOSED else [notice]
        return [Notification(each, notice.episode) for each in alerts]

    def refreshes(self) -> Iterator[list[Notification]]:
        """Of the incidents that are open, a few at a time and each as it then stands."""
        ids, sentences = iter(list(self.open)), dict[Event, str]()
        while some := list(itertools.islice(ids, 1000)):
            planned = []
            sentences = {key: each for key, each in sentences.items() if len(key.members) > 100}
            for id in some:
                if (incident := self.open.get(id)) and not incident.is_rejected:
                    if (event := self._events.of[id]) not in sentences:
                        sentences[event] = event.sentence()
                    alert = Alert.from_json(self._opening(id))
                    planned.append(Notification(alert, incident.label, sentences[event]))
            yield planned

    def reject(self, alert: Alert) -> None:
        if alert.id in self.open:
            self.open[alert.id].is_rejected = True
            self.changed.add(alert.id)

    def again(self, alerts: list[Alert]) -> list[Notification]:
        """Rejected alerts once more. One that has ended meanwhile must not be left open."""
        planned, ending = [], {each.id for each in alerts if each.status == RESOLVED}
        for alert in sorted(alerts, key=lambda each: each.status != FIRING):
            if notices.is_notice(alert) and alert.status == FIRING:
                planned += self.announce(alert)
                continue
            incident = self.open.get(alert.id)
            # For people, a rejected alert has the label under which it was sent as its episode.
            is_open = incident or (self._style in BY_EDGES and alert.episode in self._labels)
            if alert.status == FIRING or not is_open:
                planned.append(Notification(alert, incident.label if incident else alert.episode))
            if incident:
                incident.is_rejected = False
                self.changed.add(alert.id)
            elif alert.status == FIRING and alert.id not in ending and not is_open:
                planned.append(
                    Notification(ended(alert, "It has ended meanwhile", RETIRED), alert.episode)
                )
        return planned
