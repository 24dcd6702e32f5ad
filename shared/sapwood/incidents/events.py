"""What people are shown as one event: an episode, joined across partitions, or a surge.

A scorer sees one partition, so only a reader of all the alerts can tell that a group's episodes
are one, or that a large share of a kind or of the fleet has moved or stopped together.
"""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from sapwood.incidents.episodes import HABITS, LONGEST, Episode, reach_of
from sapwood.messages.alert import STOPPED, WRONG_CLOCK, Alert, alert_id
from sapwood.messages.brief import Brief, Peers
from sapwood.messages.times import SECOND

WINDOW = 900 * SECOND  # A surge is counted over two of these.
SURGE_SENSORS, SURGE_EPISODES = 8, 3  # at least
SURGE_OF_KIND, SURGE_OF_FLEET = 0.1, 0.3
MOST_WINDOWS = 4096
SURGE_MARK = "surge-"  # begins the id of such an event
_VERBS = {"": "moved together", STOPPED: "stopped", WRONG_CLOCK: "have a wrong clock"}


class Outline(NamedTuple):
    """All that an event's sentence needs. `sizes` are those of its group, by partition."""

    first: Brief
    latest: Brief
    is_surge: bool
    sensors: int
    kinds: int
    is_tied: bool  # Several sensors were first.
    sizes: dict[int, int]

    def sentence(self) -> str:
        first, count = self.first, self.sensors
        if count == 1:
            return self.latest.reason
        if first.episode == HABITS:
            return f"{count:,} sensors have habits that nobody has yet called harmless"
        said = f"{count:,} sensors of {first.group}"
        if self.is_surge:
            is_one_kind = self.kinds == 1 and first.kind
            said = f"{count:,} sensors " + (
                f"of the kind {first.kind}" if is_one_kind else "across the fleet"
            )
        elif self.latest.moment - first.moment > LONGEST:
            return f"{said} have had faults; {self.latest.title} is the latest"
        elif len(self.sizes) >= first.peers.group_spread and count == sum(self.sizes.values()):
            said = f"All {said}"
        said = f"{said} {_VERBS[first.cause]}"
        return said if self.is_tied else f"{said}; {first.title} was first"


@dataclass(slots=True, eq=False)
class Event:
    """`members` are the openings of its incidents, by id, and `open` those that have not ended."""

    timing: Episode
    cause: str
    is_surge: bool = False
    members: dict[str, Brief] = field(default_factory=dict)
    open: set[str] = field(default_factory=set)

    @property
    def id(self) -> str:
        return self.timing.id

    @property
    def first(self) -> Brief:
        return min(self.members.values(), key=lambda each: each.moment)

    @property
    def is_shared(self) -> bool:
        """Whether more than one sensor is in it."""
        some = next(iter(self.members.values())).sensor
        return any(each.sensor != some for each in self.members.values())

    def sentence(self) -> str:
        members, first = self.members.values(), self.first
        return Outline(
            first, max(members, key=lambda each: each.moment), self.is_surge,
            len({each.sensor for each in members}), len({each.kind for each in members}),
            any(each.moment == first.moment and each.sensor != first.sensor for each in members),
            {each.peers.partition: each.peers.group for each in members},
        ).sentence()  # fmt: skip


@dataclass(slots=True)
class _Window:
    sensors: set[int] = field(default_factory=set)
    episodes: set[str] = field(default_factory=set)
    unmerged: dict[Event, None] = field(default_factory=dict)
    sizes: dict[int, int] = field(default_factory=dict)  # by partition


class Events:
    """`moved` collects the incidents that went over to a surge, until it is cleared.

    `on_merge` is told the ids of an event, and of the surge that it has become part of.
    """

    def __init__(
        self,
        briefs: Iterable[Brief] = (),
        on_merge: Callable[[str, str], object] = lambda *ids: None,
    ) -> None:
        self._on_merge = on_merge
        self.of: dict[str, Event] = {}  # by incident
        self.by_id: dict[str, Event] = {}  # and by each of their episodes
        self.moved: set[str] = set()
        self._latest: dict[
            tuple[str, str | None], Event
        ] = {}  # by cause and group; None for surges
        self._windows: dict[tuple[str, str | None, int], _Window] = {}
        for brief in briefs:
            self.add(brief)

    def add(self, brief: Brief, known_as: str = "") -> Event:
        """`known_as` is the event that it was put in before a restart."""
        if not (event := self.of.get(brief.id)):
            reach = reach_of(brief.cause, brief.period)
            event = self.by_id.get(known_as or brief.episode) or self._new_episode(
                brief, reach, known_as
            )
            self.of[brief.id] = self.by_id[event.id] = self.by_id[brief.episode] = event
            event.members[brief.id] = brief
            event.timing.add(brief.moment, reach)
            if brief.is_firing:
                event.open.add(brief.id)
            if brief.is_firing and brief.episode != HABITS:
                self._watch(brief, brief.kind, SURGE_OF_KIND, brief.peers.kind)
                self._watch(brief, None, SURGE_OF_FLEET, brief.peers.fleet)
        elif not brief.is_firing:
            event.open.discard(brief.id)
        return self.of[brief.id]

    def _new_episode(self, brief: Brief, reach: int, known_as: str) -> Event:
        latest = self._latest.get((brief.cause, brief.group))
        if (
            latest
            and latest.members
            and not known_as
            and latest.timing.takes(brief.cause, brief.moment, reach)
            # In its own partition, the scorer has already said that it does not belong.
            and all(
                each.peers.partition != brief.peers.partition for each in latest.members.values()
            )
        ):
            return latest
        event = Event(
            Episode(known_as or brief.episode, brief.moment, brief.moment, reach), brief.cause
        )
        if known_as.startswith(SURGE_MARK):
            event.is_surge, self._latest[brief.cause, None] = True, event
        elif brief.group:
            self._latest[brief.cause, brief.group] = event
        return event

    def _watch(self, brief: Brief, kind: str | None, share: float, size: int) -> None:
        if not size:
            return
        number = brief.moment // WINDOW
        if not (own := self._windows.get((brief.cause, kind, number))):
            own = self._windows[brief.cause, kind, number] = _Window()
            if len(self._windows) > MOST_WINDOWS:
                del self._windows[next(iter(self._windows))]
        own.sensors.add(hash(brief.sensor))
        own.unmerged[self.of[brief.id]] = None
        own.sizes[brief.peers.partition] = size
        if len(own.episodes) < SURGE_EPISODES:
            own.episodes.add(
                self.of[brief.id].id if not self.of[brief.id].is_surge else brief.episode
            )
        enough = max(SURGE_SENSORS, share * _estimate(own.sizes, brief.peers))
        for step in (-1, 1):
            other = self._windows.get((brief.cause, kind, number + step)) or _NO_WINDOW
            is_large = len(own.sensors) + len(other.sensors) >= enough
            is_wide = is_large and len(own.episodes | other.episodes) >= SURGE_EPISODES
            if is_wide and self._merge(brief, [*other.unmerged, *own.unmerged], enough):
                own.unmerged.clear()
                other.unmerged.clear()
                return

    def _merge(self, brief: Brief, events: list[Event], enough: float) -> bool:
        """Sensors that stopped at clearly different times had different outages."""
        surge, reach = self._latest.get((brief.cause, None)), reach_of(brief.cause, brief.period)
        events = [each for each in dict.fromkeys(events) if each.members and not each.is_surge]
        if brief.cause == STOPPED:
            events = [each for each in events if each.timing.takes("", brief.moment, reach)]
        else:
            reach = max(reach, 2 * WINDOW)
        if not (surge and surge.members and surge.timing.takes("", brief.moment, reach)):
            is_small = (
                len(events) < SURGE_EPISODES or sum(len(each.members) for each in events) < enough
            )
            if not events or (brief.cause == STOPPED and is_small):
                return False
            id = SURGE_MARK + alert_id(brief.id, "surge", 0)
            surge = Event(Episode(id, brief.moment, brief.moment, reach), brief.cause, True)
            self._latest[brief.cause, None] = self.by_id[id] = surge
        surge.timing.add(brief.moment, reach)
        for event in events:
            for member in event.members.values():
                self.of[member.id] = self.by_id[member.episode] = surge
            surge.members |= event.members
            surge.open |= event.open
            self.moved |= event.open
            self.by_id[event.id], event.members = surge, {}
            self._on_merge(event.id, surge.id)
        return True

    def drop(self, id: str) -> None:
        """Forget one incident."""
        event = self.of.pop(id)
        brief = event.members.pop(id)
        event.open.discard(id)
        self.moved.discard(id)
        if brief.episode != event.id and (event.is_surge or brief.id == brief.episode):
            self.by_id.pop(brief.episode, None)
        if not event.members:
            self.by_id.pop(event.id, None)
            self.by_id.pop(brief.episode, None)
            if self._latest.get((brief.cause, brief.group)) is event:
                del self._latest[brief.cause, brief.group]


_NO_WINDOW = _Window()


def _estimate(sizes: dict[int, int], peers: Peers) -> float:
    """The partitions that have raised nothing are taken to be like the others."""
    return sum(sizes.values()) / len(sizes) * peers.partitions


def fold(alerts: Iterable[Alert], sensors: Iterable[tuple[str, str, str]]) -> Events:
    """The events among the alerts of a whole fleet, whose sensors, kinds and groups are known."""
    fleet = set(sensors)
    kinds, groups = (Counter(each[at] for each in fleet) for at in (1, 2))
    return Events(
        Brief.of(each, Peers(0, groups[each.group], kinds[each.kind], len(fleet)))
        for each in alerts
    )
