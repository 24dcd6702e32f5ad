"""Getting notifications to one receiver, so that none that fails or hangs holds up another.

Each incident has a lane, which keeps its order. A lane whose head fails is parked, and tried again
apart from the rest. Requests go one after another, unless the receiver is slow, and keep to its
rate limit.
"""

import heapq
import itertools
import logging
import math
import time
from collections.abc import Callable, Iterable
from concurrent.futures import Future, wait
from dataclasses import dataclass
from functools import partial

from sapwood.messages.alert import FIRING, SUPERSEDED, Alert
from sapwood_fleet import metrics, service
from sapwood_fleet.notifier.failures import Cause, Undelivered
from sapwood_fleet.notifier.notices import NOTICE_MARK
from sapwood_fleet.notifier.planning import short
from sapwood_fleet.notifier.receivers import (
    BY_EDGES,
    LABELLED,
    MUST_BE_CLOSED,
    Notification,
    Receiver,
)
from sapwood_fleet.notifier.storms import STORM_SIZE
from sapwood_fleet.stores.progress import Parcel, Waiting

log = logging.getLogger(__name__)

MOST_READY = 2000  # lanes; while so many wait for their first try, no more alerts are read
MOST_PARKED = 5000
MOST_FLYING = 8  # requests, of which half may be retries
SLOW = 0.25  # seconds, after which the next request need not wait for the last
FREE_FAILURES = 64  # in a row, after which requests are spaced out
LONGEST_PAUSE = 5.0  # of all requests, while the receiver is away or refuses the login
LONGEST_BACKOFF = 60.0  # of one lane
PAUSE_AFTER_STORM = 10.0  # so that a storm that goes on comes as digests too
RETRIES_A_SECOND = 10
_OF_THE_RECEIVER = Cause.AWAY, Cause.THROTTLED, Cause.LOGIN  # No message is at fault.


@dataclass(slots=True)
class _Lane:
    """`most` bounds the batch that it may be in, to find which alert of a batch is at fault."""

    parcels: list[tuple[int, Parcel]]  # each with its place in the order of all
    queued: float
    most: int
    failures: int = 0


class Courier:
    """`give_up` takes a parcel that the receiver has refused for good."""

    def __init__(
        self,
        receiver: Receiver,
        give_up: Callable[[Parcel, Undelivered], None],
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.failure: Undelivered | None = None  # the latest, while nothing gets through
        self._receiver, self._give_up, self._clock = receiver, give_up, clock
        self._lanes: dict[str, _Lane] = {}
        # A lane is in just one of these four.
        self._ready: list[tuple[int, str]] = []
        self._parked: list[tuple[float, str]] = []
        self._lingering: list[tuple[float, str]] = []
        self._flying: dict[Future[None], list[str]] = {}
        self._changed: set[str] = set()
        self._stored: set[str] = set()
        self._opened: dict[str, float] = {}  # when the receiver took each recent opening
        self._began, self._order = self._clock(), itertools.count()
        self._worked = self._paused_until = -math.inf
        self._pause, self._failures = 0.0, 0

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
        return episode if style in BY_EDGES else alert.id + f"/{episode}" * (style == LABELLED)

    def add(self, notifications: Iterable[Notification], is_refresh: bool = False) -> None:
        """A refresh of an open incident is not stored, and waits behind nothing."""
        for each in notifications:
            (alert, episode, summary, origin), key = each, self._key(each)
            if is_refresh and key in self._lanes:
                continue
            text = short(alert) if self._receiver.is_for_people else alert.to_json().decode()
            # An alert that moves to a wider event is paged there, and need not linger here.
            is_move = alert.ending == SUPERSEDED and not origin
            lingers = alert.status != FIRING and not is_move
            place = (origin.partition, origin.offset, origin.time) if origin else None
            self._append(key, Parcel(text, episode, summary, place, lingers, is_refresh))

    def resume(self, key: str, waiting: Waiting) -> None:
        self._stored.add(key)
        for parcel in waiting.parcels:
            self._append(key, parcel)
        self._changed.discard(key)

    def take_changes(self) -> dict[str, Waiting | None]:
        changes: dict[str, Waiting | None] = {}
        for key in self._changed:
            own = self._lanes[key].parcels if key in self._lanes else []
            if parcels := [each for _, each in own if not each.is_refresh]:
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
            is_notice = parcel.episode.startswith(NOTICE_MARK)  # No storm's digest may swallow it.
            self._lanes[key] = _Lane(
                parcels, self._clock(), 1 if is_notice else self._receiver.batch_size
            )
            self._line_up(key)

    def _line_up(self, key: str) -> None:
        order, parcel = self._lanes[key].parcels[0]
        if parcel.lingers and (least := self._receiver.least_open()):
            # An opening from before this term may be as late as its start.
            due = self._opened.get(key, self._began) + least
            if due > self._clock():
                return heapq.heappush(self._lingering, (due, key))
        heapq.heappush(self._ready, (order, key))

    def step(self) -> bool:
        """Deliver for a moment. Gives whether there was more to send."""
        now = self._clock()
        while self._lingering and self._lingering[0][0] <= now:
            self._line_up(heapq.heappop(self._lingering)[1])
        for key in list(itertools.takewhile(self._is_long_open, self._opened)):
            del self._opened[key]
        self._collect()
        while self._paused_until <= self._clock() < now + 2 * SLOW:
            has_sent = self._send_next()
            if not (self._retry() or has_sent):
                return False
        return self._paused_until <= self._clock()

    def finish(self, seconds: float) -> None:
        wait(self._flying, seconds)
        self._collect()

    def _is_long_open(self, key: str) -> bool:
        age = self._clock() - self._opened[key]
        return age > 60 and age > self._receiver.least_open()

    def _take_turn(self, most_flying: int) -> bool:
        now = self._clock()
        is_free = len(self._flying) < most_flying and now >= self._paused_until
        return is_free and self._receiver.account.take_turn(now)

    def _retry(self) -> bool:
        is_due = self._parked and self._parked[0][0] <= self._clock()
        if not (is_due and self._take_turn(MOST_FLYING // 2)):
            return False
        self._send([heapq.heappop(self._parked)[1]], SLOW / 5)
        return True

    def _send_next(self) -> bool:
        if not (self._ready and self._take_turn(MOST_FLYING)):
            return False
        is_calm = self._receiver.sums_up and len(self._ready) <= STORM_SIZE
        keys, most = list[str](), 1 if is_calm else self._receiver.batch_size
        while self._ready and len(keys) < (most := min(most, self._lanes[self._ready[0][1]].most)):
            keys.append(heapq.heappop(self._ready)[1])
        self._send(keys, SLOW)
        return True

    def _send(self, keys: list[str], patience: float) -> None:
        batch = [
            Notification(Alert.from_json(each.alert.encode()), each.episode, each.summary)
            for each in (self._lanes[key].parcels[0][1] for key in keys)
        ]
        self._flying[job := service.in_thread(partial(self._receiver.try_to_deliver, batch))] = keys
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

    def _count(self, outcome: str) -> None:
        metrics.NOTIFICATIONS.labels(self._receiver.name, outcome).inc()

    def _on_success(self, keys: list[str]) -> None:
        self._count("delivered")
        now = self._worked = self._receiver.account.last_success = self._clock()
        self._failures, self._pause, self.failure = 0, 0.0, None
        if self._receiver.sums_up and len(keys) > 1:
            self._paused_until = now + PAUSE_AFTER_STORM
        if self._parked and any(self._lanes[key].failures for key in keys):
            self._unpark()
        for key in keys:
            head = self._lanes[key].parcels[0][1]
            if self._receiver.style in MUST_BE_CLOSED and not head.is_refresh:
                if head.lingers:
                    self._opened.pop(key, None)
                else:
                    self._opened.setdefault(key, now)
            self._advance(key)

    def _unpark(self) -> None:
        """The receiver is back, so the others need not wait out their pauses."""
        if self._receiver.sums_up:  # In line, so that they can be one digest.
            while self._parked:
                self._line_up(self._parked.pop()[1])
        elif self._parked[0][0] > self._worked:
            self._parked = sorted((-math.inf, key) for _, key in self._parked)

    def _advance(self, key: str) -> None:
        lane = self._lanes[key]
        lane.parcels, lane.failures, lane.most = lane.parcels[1:], 0, self._receiver.batch_size
        self._changed.add(key)
        if lane.parcels:
            self._line_up(key)
        else:
            del self._lanes[key]

    def _on_failure(self, keys: list[str], error: Undelivered) -> None:
        if error.retry_after:
            self._receiver.account.hold_until(self._clock() + error.retry_after)
        if self._is_final(keys, error.cause):
            for key in keys:
                self._give_up(self._lanes[key].parcels[0][1], error)
                self._advance(key)
        else:
            self._report(self._lanes[keys[0]], error)
            self._back_off(keys, error.cause)

    def _is_final(self, keys: list[str], cause: Cause) -> bool:
        """An objection is final only if others are served meanwhile, or the set-up is at fault."""
        lane = self._lanes[keys[0]]
        if cause is Cause.RECIPIENT or len(keys) > 1:
            return cause is Cause.RECIPIENT
        if cause is Cause.OBJECTION:
            return lane.failures > 0 and self._receiver.account.last_success >= lane.queued
        is_crowded = len(self._parked) >= MOST_PARKED - MOST_FLYING and self._worked >= lane.queued
        return cause is Cause.MESSAGE or (
            cause is Cause.FAILED and is_crowded and lane.failures > 0
        )

    def _report(self, lane: _Lane, error: Undelivered) -> None:
        self._failures += 1
        if error.cause is Cause.THROTTLED and self._failures == 1:
            return self._count("throttled")  # To be slowed down once is no trouble.
        self._count("login_refused" if error.cause is Cause.LOGIN else "failed")
        # The name is in the format, so that one receiver's warnings hold back no other's.
        log.warning(f"Cannot deliver to the {self._receiver.name}, and will keep trying: %s", error)
        takes_others = self._worked >= lane.queued and error.cause not in _OF_THE_RECEIVER
        self.failure = None if takes_others else error

    def _back_off(self, keys: list[str], cause: Cause) -> None:
        now, lane, is_batch = self._clock(), self._lanes[keys[0]], len(keys) > 1
        is_failed_digest = is_batch and self._receiver.sums_up and cause is Cause.FAILED
        if is_general := cause in _OF_THE_RECEIVER or is_failed_digest:
            self._pause = min(2 * self._pause or SLOW, LONGEST_PAUSE)
            self._paused_until = now + self._pause
        elif self._failures > FREE_FAILURES and not lane.failures:
            self._paused_until = now + 1 / RETRIES_A_SECOND
        if is_batch or cause in (Cause.AWAY, Cause.THROTTLED):
            for key in keys:
                self._lanes[key].most = self._lanes[key].most if is_general else len(keys) // 2
                self._line_up(key)
        else:  # Also after a refused login, since a firewall answers so to single messages.
            longest = max(LONGEST_BACKOFF, len(self._parked) / RETRIES_A_SECOND)
            pause, lane.failures = SLOW * 2 ** min(lane.failures, 12), lane.failures + 1
            heapq.heappush(self._parked, (now + min(pause, longest), keys[0]))
