"""A simulated district-heating network, whose faults and harmless oddities are known."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sapwood.arrays import Floats
from sapwood.messages.alert import Alert
from sapwood.messages.recording import Recording
from sapwood.messages.times import SECOND

DAY = 86_400
MAINTENANCE = "maintenance dip"
MAINTENANCE_SECONDS = 1800
QUIET_DAYS = 2
# Faults that stay inside a sensor's usual range, and show only beside the rest of its site.
APART = {
    "return": ("fouled heat exchanger", 2.6),
    "supply": ("drifting probe", -3.9),
    "flow": ("leak", 6.5),
}
APART_SECONDS = 4 * 3600


class Instrument(NamedTuple):
    """`shape` takes days since the start, the site's phase, and its demand.

    Without `noise` it has states.
    """

    name: str
    kind: str
    period: int
    shape: Callable[[Floats, float, Floats], Floats]
    noise: float
    digits: int
    states: tuple[float, ...] = ()


def _rhythm(days: Floats, phase: float) -> Floats:
    """Peaks in the morning and the evening."""
    turn = 2 * np.pi * (days + phase / 24)
    return 0.6 * np.sin(turn - 1.3) + 0.4 * np.sin(2 * turn - 2.2)


@lru_cache(64)
def _gust(seed: int, site: int, number: int) -> float:
    return np.random.default_rng([seed, site, 99, number]).uniform(-0.5, 0.5)


def _weather(seed: int, site: int, days: Floats) -> Floats:
    """What wind and sun add to a site's demand: a value every four hours, joined smoothly."""
    knots = np.arange(int(days[0] * 6), int(days[-1] * 6) + 2)
    heights = np.array([_gust(seed, site, at) for at in knots.tolist()])
    at, along = (days * 6).astype(int) - knots[0], (1 - np.cos(np.pi * (days * 6 % 1))) / 2
    return heights[at] + along * (heights[at + 1] - heights[at])


INSTRUMENTS = (
    Instrument("supply", "supply-temperature", 300, lambda d, p, q: 72 + 3 * q, 0.4, 1),
    Instrument("return", "return-temperature", 300, lambda d, p, q: 44 + 2 * q, 0.25, 1),
    Instrument("flow", "flow", 60, lambda d, p, q: 30 + 8 * q, 0.8, 2),
    Instrument("pressure", "pressure", 300, lambda d, p, q: 6 - 0.2 * q, 0.04, 2),
    Instrument(
        "insulation",
        "insulation-resistance",
        3600,
        lambda d, p, q: 200 + 30 * np.sin(d / 60 + 6 * p),
        2.0,
        0,
    ),
    Instrument(
        "heat", "heat-meter", 900, lambda d, p, q: 5000 + 480 * d + 12 * _rhythm(d - 0.2, p), 0.2, 1
    ),
    Instrument("valve", "valve", 600, lambda d, p, q: np.zeros_like(d), 0, 0, (0, 1, 2)),
    Instrument("loop", "loop-resistance", 21_600, lambda d, p, q: np.zeros_like(d), 0, 0, (14, 15)),
)


class Event(NamedTuple):
    """Times are microseconds. An event that is not a fault is harmless."""

    sensor: str
    kind: str
    what: str
    start: int
    end: int

    @property
    def is_fault(self) -> bool:
        return self.what != MAINTENANCE

    def explains(self, alert: Alert) -> bool:
        return (
            alert.sensor == self.sensor and self.start <= alert.opened <= self.end + 3600 * SECOND
        )


@dataclass(frozen=True)
class District:
    """`sites` of eight sensors each. `start` is in epoch seconds. Any day can be made on its own.

    The rates are per sensor and day. Maintenance dips the supply temperature by about 10 °C.
    """

    sites: int = 12
    seed: int = 0
    start: int = 1_767_225_600
    fault_rate: float = 0.02
    maintenance_rate: float = 0.2
    apart_rate: float = 0.01

    def day(self, number: int) -> tuple[Recording, list[Event]]:
        return _day(self, number)

    def days(self, count: int) -> tuple[Recording, list[Event]]:
        recordings, events = zip(*map(self.day, range(count)), strict=True)
        columns = (
            np.concatenate([getattr(each, name) for each in recordings])
            for name in ("which", "times", "values")
        )
        return Recording("district", recordings[0].sensors, *columns), [
            each for day in events for each in day
        ]

    def verdict(self, alert: Alert) -> str:
        """What an operator who knew the truth would answer."""
        number = (alert.opened // SECOND - self.start) // DAY
        events = self.day(number)[1] if number >= 0 else []
        return (
            "anomaly"
            if any(each.is_fault and each.explains(alert) for each in events)
            else "normal"
        )


def _disturb(
    district: District,
    instrument: Instrument,
    values: Floats,
    noise: float,
    rng: np.random.Generator,
) -> tuple[str, slice] | None:
    """Change some of a day's values in place, or none."""
    count, draw = len(values), rng.random()
    start = int(rng.integers(count // 12 + 1, count * 2 // 3 + 1))
    if instrument.name == "supply" and draw < district.maintenance_rate:
        during = slice(start, start + MAINTENANCE_SECONDS // instrument.period)
        values[during] -= 10 * rng.uniform(0.9, 1.1)
        return MAINTENANCE, during
    if instrument.name in APART and 0.5 < draw < 0.5 + district.apart_rate:
        (what, change), length = APART[instrument.name], APART_SECONDS // instrument.period
        blend = np.minimum(np.arange(1, length + 1), np.arange(length, 0, -1)) * 6 / length
        values[start : start + length] += change * np.minimum(blend, 1)
        return what, slice(start, start + length)
    if draw < 1 - district.fault_rate or instrument.name in ("heat", "valve", "loop"):
        return None
    what = str(rng.choice(["spike", "drop", "rise", "stuck"] if count > 100 else ["spike", "drop"]))
    during = slice(start, start + (1 if what == "spike" else min(count // 4, 60)))
    size = {"spike": 30, "drop": -70, "rise": 25, "stuck": 0}[what]
    values[during] = (
        values[during] + size * noise * rng.uniform(1, 1.4) if size else values[start - 1]
    )
    return what, during


@lru_cache(4)
def _day(district: District, number: int) -> tuple[Recording, list[Event]]:
    sensors: list[tuple[str, str, str]] = []
    events, parts = [], []
    for site in range(district.sites):
        group = f"pin-{site + 1}"
        phase, size, delay = np.random.default_rng([district.seed, site]).uniform(
            (-1, 0.85, 0), (1, 1.15, 60)
        )
        for at, instrument in enumerate(INSTRUMENTS):
            rng = np.random.default_rng([district.seed, site, at, number + 1])
            seconds = number * DAY + np.arange(int(delay), DAY, instrument.period)
            times = (district.start + seconds) * SECOND
            noise, name = instrument.noise * size, f"{group}/{instrument.name}"
            demand = _rhythm(seconds / DAY, phase) + _weather(district.seed, site, seconds / DAY)
            values = instrument.shape(seconds / DAY, phase, demand) + noise * rng.standard_normal(
                len(seconds)
            )
            if instrument.states:
                values += rng.choice(instrument.states, len(values))[
                    np.cumsum(rng.random(len(values)) < 0.2) % len(values)
                ]
            if number >= QUIET_DAYS and (
                change := _disturb(district, instrument, values, noise, rng)
            ):
                events.append(
                    Event(
                        name,
                        instrument.kind,
                        change[0],
                        int(times[change[1]][0]),
                        int(times[change[1]][-1]),
                    )
                )
            parts.append(
                (
                    np.full(len(times), len(sensors), np.int32),
                    times,
                    values.round(instrument.digits),
                )
            )
            sensors.append((name, instrument.kind, group))
    which, times, values = map(np.concatenate, zip(*parts, strict=True))
    order = np.argsort(times, kind="stable")
    return Recording("district", sensors, which[order], times[order], values[order]), events
