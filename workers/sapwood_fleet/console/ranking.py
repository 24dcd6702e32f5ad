"""The outlook of the whole fleet, kept ready: thousands of machines take seconds to rank."""

import threading
import time
from collections.abc import Mapping
from concurrent.futures import Future, wait
from typing import NamedTuple

from sapwood.baselines.baseline import Baseline
from sapwood.baselines.outlook import Known, Prospect, outlook
from sapwood_fleet import service
from sapwood_fleet.console.mirror import Mirror

AWAITED = 0.4  # seconds for a new ranking, after which a request gets the last one
RESTING = 10  # times what a ranking took, before the next one that nobody waits for


class Ranking(NamedTuple):
    """The `failed` machines are out of service. It `took` so many seconds of a core."""

    made: int
    machines: list[Prospect]
    failed: list[str]
    took: float


def known_now(mirror: Mirror, baselines: Mapping[str, Baseline]) -> list[Known]:
    now = service.now()
    with mirror.lock:
        index, book = mirror.index.copy(), mirror.health.copy()
    causes = index.unjudged(baselines, now)
    return [book.known(each, now, causes[group]) for group, each in baselines.items()]


class Ranker:
    """A small fleet is ranked for each request, and a large one in the background."""

    def __init__(self, mirror: Mirror) -> None:
        self._mirror, self._lock = mirror, threading.Lock()
        self._last: Ranking | None = None
        self._running: Future[Ranking] | None = None
        self._rests_until = 0.0

    def _rank(self) -> Ranking:
        made, begun, logbook = service.now(), time.thread_time(), self._mirror.logbook
        known = known_now(self._mirror, self._mirror.in_force().by_group)
        failed = sorted(it.baseline.group for it in known if not it.is_in_service(logbook))
        rows = outlook(known, logbook)
        self._last = Ranking(made, rows, failed, time.thread_time() - begun)
        self._rests_until = time.monotonic() + RESTING * max(self._last.took, AWAITED)
        return self._last

    def _start(self) -> Future[Ranking]:
        with self._lock:
            if not self._running or self._running.done():
                self._running = service.in_thread(self._rank)
            return self._running

    def keep_fresh(self) -> None:
        is_wanted = self._mirror.has_baselines or (self._last and self._last.machines)
        if is_wanted and self._mirror.is_current and time.monotonic() > self._rests_until:
            self._start()

    def latest(self) -> Ranking:
        if self._last and self._last.took > AWAITED:
            return self._last
        running = self._start()
        wait([running], AWAITED)
        return self._last if self._last and not running.done() else running.result()
