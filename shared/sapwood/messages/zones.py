"""Time zones as tables of their clock changes, so that many times convert at once."""

from datetime import UTC, datetime, timedelta
from functools import cache
from typing import NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from sapwood.arrays import Array, Flags, Ints
from sapwood.errors import InputError

_FIRST, _LAST, _STRIDE = 0, 4_102_444_800, 5 * 86_400  # The years 1970 to 2099, in seconds.
_LONG_AGO = -(2**62)


class Zone(NamedTuple):
    """From each of `starts` on, local time is ahead by its offset, of which some is `summer`."""

    starts: Ints
    offsets: Ints
    summer: Ints

    @classmethod
    def fixed(cls, minutes: int) -> "Zone":
        return cls(*np.array([[_LONG_AGO], [minutes * 60_000_000], [0]]))

    def _at(self, times: Array) -> Ints:
        return self.starts.searchsorted(times, "right") - 1

    def to_utc(self, local: Array) -> Ints:
        """A time that comes twice is taken for the first, and one that is skipped as not moved."""
        ends = self.starts[1:] + np.maximum(self.offsets[:-1], self.offsets[1:])
        return local - self.offsets[ends.searchsorted(local, "right")]

    def skips(self, local: Ints) -> Flags:
        """Which of the local times never came, as the clocks went forward."""
        times = self.to_utc(local)
        return times + self.offsets[self._at(times)] != local

    def summer_time(self, times: Ints) -> Ints:
        return self.summer[self._at(times)]

    def repeated_after(self, times: Ints) -> Ints:
        """How much later each time's local time comes again, or 0."""
        at = self._at(times)
        following = np.minimum(at + 1, len(self.starts) - 1)
        back = self.offsets[at] - self.offsets[following]
        return np.where((back > 0) & (times >= self.starts[following] - back), back, 0)


def settle_repeated_hour(times: Ints, which: Array, later: Ints) -> Ints:
    """When the clocks go back, an hour comes twice. In each sensor, the second steps back.

    `times` are all taken as the first, and `later` is as `Zone.repeated_after` gives it.
    """
    times = times.copy() if later.any() else times
    for sensor in np.unique(which[later > 0]).tolist():
        rows = np.flatnonzero(which == sensor)
        rows = rows if times[rows[0]] <= times[rows[-1]] else rows[::-1]
        for at in np.flatnonzero(later[rows[1:]]).tolist():
            row, before = rows[at + 1], times[rows[at]]
            is_hourly = at > 0 and before - times[rows[at - 1]] > later[row] / 2
            if times[row] < before or (times[row] == before and is_hourly):
                times[row] += later[row]
    return times


def zone_info(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(
            f"the timezone {name!r} is unknown; use a name such as Europe/Amsterdam"
        ) from None


@cache
def zone_named(name: str) -> Zone | None:
    """None for UTC. Raises InputError."""
    if name == "UTC":
        return None
    info = zone_info(name)

    def clock(second: int) -> tuple[int, int]:
        moment, unit = (
            datetime.fromtimestamp(second, UTC).astimezone(info),
            timedelta(microseconds=1),
        )
        return (moment.utcoffset() or 0 * unit) // unit, (moment.dst() or 0 * unit) // unit

    changes = [(_LONG_AGO, *clock(_FIRST))]
    for high in range(_FIRST + _STRIDE, _LAST, _STRIDE):
        if clock(high) != changes[-1][1:]:
            low, end = high - _STRIDE, high
            while end - low > 1:
                middle = (low + end) // 2
                low, end = (middle, end) if clock(middle) == changes[-1][1:] else (low, middle)
            changes.append((end * 10**6, *clock(high)))
    return Zone(*np.array(changes).T.copy())


def offsets_in(name: str, times: Ints) -> Ints:
    """How far local time is ahead at each of the times."""
    zone = zone_named(name)
    return zone.offsets[zone._at(times)] if zone else np.zeros_like(times)
