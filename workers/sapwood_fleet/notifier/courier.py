"""Getting notifications to one receiver, so that none that fails or hangs holds up another.

Each incident has a lane, which keeps its order. A lane whose head fails is parked, and tried again
apart from the rest. Requests go one after another, unless the receiver is slow.
"""

import heapq
import itertools
import logging
import time
from collections.abc import Callable, Iterable
from concurrent.futures import Future, wait
from dataclasses import dataclass
from functools import partial

from sapwood.messages.alert import FIRING, SUPERSEDED, Alert
from sapwood_fleet import metrics, service
from sapwood_fleet.notifier.planning import short
from sapwood_fleet.notifier.posting import Undelivered
from sapwood_fleet.notifier.receivers import EACH_EPISODE, LABELLED, Notification, Receiver
from sapwood_fleet.stores.progress import Parcel, Waiting

log = logging.getLogger(__name__)

MOST_READY = 2000  # lanes; while so many wait for their first try, no more alerts are read
MOST_PARKED = 5000
MOST_FLYING = 8  # requests, of which half may be retries
SLOW = 0.25  # seconds, after which the next request need not wait for the last
FREE_FAILURES = 64  # in a row, after which requests are spaced out
LONGEST_PAUSE = 5.0
RETRIES_A_SECOND = 10


@dataclass(slots=True)
class _Lane:
    """`most` bounds the batch that it may be in, to find which alert of a batch is at fault."""

    parcels: list[tuple[int, Parcel]]  # each with its place in the order of all
    queued: float
    most: int
    failures: int = 0


class Courier:
    """`give_up` takes a parcel that the receiver refuses while it takes others."""

    def __init__(self, receiver: Receiver, give_up: Callable[[Parcel, Undelivered], None]) -> None:
        self.failure: Undelivered | None = None  # the latest, while nothing gets through
        self._receiver, self._give_up = receiver, give_up
        self._lanes: dict[str, _Lane] = {}
        # A lane is in just one of these four.
        self._ready: list[tuple[int, str]] = []
        self._parked: list[tuple[float, str]] = []
        self._lingering: list[tuple[float, str]] = []
        self._flying: dict[Future[None], list[str]] = {}
        self._changed: set[str] = set()
        self._stored: set[str] = set()
        self._opened: dict[str, float] = {}  # when the receiver took each recent opening
        self._began, self._order = time.monotonic(), itertools.count()
        self._worked = self._pause = self._paused_until = 0.0
        self._failures = 0

    def __len__(self) -> int:
        return len(self._lanes)

    @property
    def has_room(self) -> bool:
        return len(self._ready) < MOST_READY and len(self._parked) < MOST_PARKED

    @property
    def is_busy(self) -> bool:
        return bool(self._ready)

    @property
    def has_changes(self) -> bool:
        return bool(self._changed)

    def _key(self, notification: Notification) -> str:
        alert, episode, style = notification.alert, notification.episode, self._receiver.style
        return episode if style == EACH_EPISODE else alert.id + f"/{episode}" * (style == LABELLED)

    def add(self, notifications: Iterable[Notification], is_reminder: bool = False) -> None:
        """A reminder of an open incident is not stored, and waits behind nothing."""
        for each in notifications:
            (alert, episode, summary, origin), key = each, self._key(each)
            if is_reminder and key in self._lanes:
                continue
            text = short(alert) if self._receiver.is_for_people else alert.to_json().decode()
            # An alert that moves to a wider event is paged there, and need not linger here.
            is_move = alert.ending == SUPERSEDED and not origin
            lingers = alert.status != FIRING and not is_move
            place = (origin.partition, origin.offset, origin.time) if origin else None
            self._append(key, Parcel(text, episode, summary, place, lingers, is_reminder))

    def resume(self, key: str, waiting: Waiting) -> None:
        self._stored.add(key)
        for parcel in waiting.parcels:
            self._append(key, parcel)
        self._changed.discard(key)

    def take_changes(self) -> dict[str, Waiting | None]:
        changes: dict[str, Waiting | None] = {}
        for key in self._changed:
            own = self._lanes[key].parcels if key in self._lanes else []
            if parcels := [each for _, each in own if not each.is_reminder]:
                changes[key] = Waiting(parcels)
                self._stored.add(key)
            elif key in self._stored:
                changes[key] = None
                self._stored.remove(key)
        self._changed = set()
        return changes

    def _append(self, key: str, parcel: Parcel) -> None:
        self._changed.add(key)
        if lane := self._lanes.get(key):
            lane.parcels.append((next(self._order), parcel))
        else:
            parcels = [(next(self._order), parcel)]
            self._lanes[key] = _Lane(parcels, time.monotonic(), self._receiver.batch_size)
            self._line_up(key)

    def _line_up(self, key: str) -> None:
        order, parcel = self._lanes[key].parcels[0]
        if parcel.lingers and (least := self._receiver.least_open()):
            # An opening from before this term may be as late as its start.
            due = self._opened.get(key, self._began) + least
            if due > time.monotonic():
                return heapq.heappush(self._lingering, (due, key))
        heapq.heappush(self._ready, (order, key))

    def step(self) -> bool:
        """Deliver for a moment. Gives whether there was more to send."""
        now = time.monotonic()
        while self._lingering and self._lingering[0][0] <= now:
            self._line_up(heapq.heappop(self._lingering)[1])
        for key in list(itertools.takewhile(self._is_long_open, self._opened)):
            del self._opened[key]
        self._collect()
        while self._paused_until <= time.monotonic() < now + 2 * SLOW:
            has_retried = len(self._flying) < MOST_FLYING // 2 and self._retry()
            if not (self._send_next() or has_retried):
                return False
        return self._paused_until <= time.monotonic()

    def finish(self, seconds: float) -> None:
        wait(self._flying, seconds)
        self._collect()

    def _is_long_open(self, key: str) -> bool:
        age = time.monotonic() - self._opened[key]
        return age > 60 and age > self._receiver.least_open()

    def _retry(self) -> bool:
        if not self._parked or self._parked[0][0] > time.monotonic():
            return False
        self._send([heapq.heappop(self._parked)[1]], SLOW / 5)
        return True

    def _send_next(self) -> bool:
        if len(self._flying) >= MOST_FLYING or time.monotonic() < self._paused_until:
            return False
        keys, most = list[str](), self._receiver.batch_size
        while self._ready and len(keys) < (most := min(most, self._lanes[self._ready[0][1]].most)):
            keys.append(heapq.heappop(self._ready)[1])
        if keys:
            self._send(keys, SLOW)
        return bool(keys)

    def _send(self, keys: list[str], patience: float) -> None:
        batch = [
            Notification(Alert.from_json(each.alert.encode()), each.episode, each.summary)
            for each in (self._lanes[key].parcels[0][1] for key in keys)
        ]
        self._flying[job := service.in_thread(partial(self._receiver.deliver, batch))] = keys
        wait([job], patience)
        self._collect()

    def _collect(self) -> None:
        for job in [each for each in self._flying if each.done()]:
            keys = self._flying.pop(job)
            try:
                job.result()
            except Undelivered as error:
                self._on_failure(keys, error)
            else:
                self._on_success(keys)

    def _on_success(self, keys: list[str]) -> None:
        metrics.NOTIFICATIONS.labels(self._receiver.name, "delivered").inc()
        self._worked, self._failures, self._pause, self.failure = time.monotonic(), 0, 0.0, None
        for key in keys:
            head = self._lanes[key].parcels[0][1]
            if self._receiver.style == LABELLED and not (head.lingers or head.is_reminder):
                self._opened.setdefault(key, self._worked)
            # The receiver is back, so the others need not wait out their pauses.
            if self._lanes[key].failures and self._parked and self._parked[0][0] > self._worked:
                self._parked = sorted((0.0, other) for _, other in self._parked)
            self._advance(key)

    def _advance(self, key: str) -> None:
        lane = self._lanes[key]
        lane.parcels, lane.failures, lane.most = lane.parcels[1:], 0, self._receiver.batch_size
        self._changed.add(key)
        if lane.parcels:
            self._line_up(key)
        else:
            del self._lanes[key]

    def _on_failure(self, keys: list[str], error: Undelivered) -> None:
        name, now, lane = self._receiver.name, time.monotonic(), self._lanes[keys[0]]
        takes_others = self._worked >= lane.queued and not error.is_away
        is_hopeless = error.is_final or len(self._parked) >= MOST_PARKED - MOST_FLYING
        if takes_others and is_hopeless and lane.failures:
            self._give_up(lane.parcels[0][1], error)
            return self._advance(keys[0])
        metrics.NOTIFICATIONS.labels(name, "failed").inc()
        log.warning("Cannot deliver to the %s, and will keep trying: %s", name, error)
        self._failures += 1
        self.failure = None if takes_others else error
        if error.is_away:
            self._pause = min(2 * self._pause or SLOW, LONGEST_PAUSE)
            self._paused_until = now + self._pause
        elif self._failures > FREE_FAILURES and not lane.failures:
            self._paused_until = now + 1 / RETRIES_A_SECOND
        if error.is_away or len(keys) > 1:
            for key in keys:
                self._lanes[key].most = self._lanes[key].most if error.is_away else len(keys) // 2
                self._line_up(key)
        else:
            longest = max(LONGEST_PAUSE, len(self._parked) / RETRIES_A_SECOND)
            pause, lane.failures = SLOW * 2 ** min(lane.failures, 12), lane.failures + 1
            heapq.heappush(self._parked, (now + min(pause, longest), keys[0]))
