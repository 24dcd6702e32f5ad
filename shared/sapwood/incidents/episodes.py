"""Which alerts of a group belong together. The first never waits for the others."""

from collections.abc import Container

import msgspec

from sapwood.messages.alert import STOPPED, alert_id
from sapwood.messages.times import SECOND

MOVE_REACH = 12  # periods from one alert to the next ...
MOVE_REACH_RANGE = (900, 12 * 3600)  # ... within these seconds
LONGEST = 20 * 3600 * SECOND  # from the first alert, so that faults a day apart are never one
STOP_REACH, LEAST_STOP_REACH = 2, 30  # periods, and seconds, between sensors' last readings
KEPT = 2 * 86_400 * SECOND
HABITS = alert_id("", "habits", 0)  # of the recurring incidents that an upgrade from 0.3 opens


class Episode(msgspec.Struct, array_like=True, gc=False):
    """Its times are alerts' openings, or for sensors that stopped their last readings."""

    id: str
    first: int
    last: int
    reach: int
    saved_in: int = 0

    def takes(self, cause: str, moment: int, reach: int) -> bool:
        reach = max(reach, self.reach)
        if cause == STOPPED:
            return abs(moment - self.first) <= reach
        return self.first - reach <= moment <= min(self.last + reach, self.first + LONGEST)

    def add(self, moment: int, reach: int) -> None:
        self.last, self.reach = max(self.last, moment), max(self.reach, reach)


def reach_of(cause: str, period: float) -> int:
    if cause == STOPPED:
        return round(max(STOP_REACH * period, LEAST_STOP_REACH) * SECOND)
    least, most = MOVE_REACH_RANGE
    return round(min(max(MOVE_REACH * period, least), most) * SECOND)


class Episodes:
    """The latest of each group and cause, by a key of the two. `changed` holds keys until saved."""

    def __init__(self) -> None:
        self.latest: dict[str, Episode] = {}
        self.changed: set[str] = set()

    def join(
        self, cause: str, group: str, id: str, moment: int, period: float, out_since: int = 0
    ) -> str:
        """The episode of the alert `id`. Anomalies and rules' alerts have no cause, and mix.

        A machine that has been out of its baseline since an alert of the episode stays in it.
        """
        if not group:
            return id
        key, reach = f"{cause}/{group}", reach_of(cause, period)
        episode = self.latest.get(key)
        if episode and moment < episode.first and not episode.takes(cause, moment, reach):
            key = f"earlier {key}"  # A backlog must not displace what is going on now.
            episode = self.latest.get(key)
        self.changed.add(key)
        if episode and (episode.takes(cause, moment, reach) or 0 < out_since <= episode.last):
            episode.add(moment, reach)
            return episode.id
        self.latest[key] = Episode(id, moment, moment, reach)
        return id

    def drop_before(self, ts: int, still_open: Container[str]) -> None:
        """Forget those that no alert from `ts` on could join."""
        old = (key for key, each in self.latest.items() if each.last + each.reach + KEPT < ts)
        for key in [key for key in old if self.latest[key].id not in still_open]:
            del self.latest[key]
            self.changed.add(key)
