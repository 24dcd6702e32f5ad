"""Sparing people the past: incidents that ended long ago become one digest.

An old opening is held until the backlog has been read, since only then is it known to be open.
"""

import itertools
from collections.abc import Container, Iterable

from sapwood.messages.alert import FIRING, INFO, Alert
from sapwood.messages.times import SECOND, format_time
from sapwood.messages.wording import counted
from sapwood_fleet.notifier.notices import DIGEST, notice
from sapwood_fleet.notifier.planning import Arrived, short
from sapwood_fleet.stores.progress import Digest, Held

QUIET = 10 * SECOND  # without an old alert, after which a backlog is over
LONGEST_HELD = 120 * SECOND  # while old alerts keep coming; also the least time between digests
LONGEST_DIGEST = 3600 * SECOND
LISTED = 10
RELEASED_AT_ONCE = 2000


class Backlog:
    """`changed` holds the ids whose entry in `held` has yet to be saved."""

    def __init__(self, stale_after: int, now: int) -> None:
        self.held: dict[str, Held] = {}
        self.changed: set[str] = set()
        self.digest = Digest()
        self._stale_after, self._last_old, self._next_digest = stale_after, now, 0

    def sift(self, arrived: Iterable[Arrived], told: Container[str], now: int) -> list[Arrived]:
        """Those that are news. `told` has the ids of the incidents that people know of."""
        news = []
        for each in arrived:
            alert, id = each.alert, each.alert.id
            is_old = alert.ts < now - self._stale_after and id not in told
            self._last_old = now if is_old else self._last_old
            if alert.status == FIRING and is_old:
                self.held[id] = Held(short(alert), each.peers, now)
                self.changed.add(id)
            elif id in self.held and is_old:
                self._sum_up(self._release(id).alert, alert, now)
            else:
                news += [self._release(id), each] if id in self.held else [each]
        return news

    def _release(self, id: str) -> Arrived:
        self.changed.add(id)
        held = self.held.pop(id)
        return Arrived(Alert.from_json(held.alert.encode()), held.peers)

    def _sum_up(self, opening: Alert, closing: Alert, now: int) -> None:
        digest = self.digest
        if not digest.count:
            digest.began, digest.first, digest.last = now, opening.ts, closing.ts
        digest.count += 1
        digest.first, digest.last = min(digest.first, opening.ts), max(digest.last, closing.ts)
        line = f"{format_time(opening.ts)} {opening.title}: {opening.reason}"
        digest.latest = sorted([*digest.latest, line])[-LISTED:]

    def still_open(self, now: int) -> list[Arrived]:
        """Call this and `take_digest` only when all alerts so far have been sifted."""
        since = now if now - self._last_old > QUIET else now - LONGEST_HELD
        due = itertools.takewhile(lambda id: self.held[id].since <= since, self.held)
        return [self._release(id) for id in list(itertools.islice(due, RELEASED_AT_ONCE))]

    def take_digest(self, now: int) -> Alert | None:
        digest = self.digest
        is_over = now - self._last_old > QUIET or now - digest.began > LONGEST_DIGEST
        if not (digest.count and is_over and now >= self._next_digest):
            return None
        self.digest, self._next_digest = Digest(), now + LONGEST_HELD
        reason = (
            f"{counted(digest.count, 'incident')} opened and ended between "
            f"{format_time(digest.first)} and {format_time(digest.last)}, too long ago to page."
            + " The latest:"
            * (digest.count > LISTED)
        )
        return notice(DIGEST, "\n".join([reason, *digest.latest]), now, INFO, digest.count)
