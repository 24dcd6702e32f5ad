"""A simulated class of booster pumps, each a little different, which wear until they fail."""

import numpy as np

from sapwood.baselines.baseline import Baseline
from sapwood.baselines.course import Failure
from sapwood.baselines.review import review
from sapwood.messages.recording import Recording
from sapwood.messages.times import SECOND
from sapwood.sensors.catalog import Entry

CLASS, INPUT = "booster", "speed"
CATALOG_ROW = Entry(f"{CLASS}-*", machine_class=CLASS)
DAY, PERIOD = 86_400, 1800
LIVES = (11.3, 16.0, 12.5, 21.0, 14.0, 24.0)  # days, of those in service
FAILED, HEALTHY_DAYS = 8, 2
# The reading at full speed, its noise, and how far wear has moved it when the pump fails.
RECIPES = {"flow": (90, 0.7, -5), "current": (31, 0.25, 2), "bearing": (58, 0.5, 6)}


def _rows(name: str, number: int, life: float, start: int, days: range) -> Recording:
    """`start` is when it was new, in epoch seconds."""
    seconds = np.arange(days.start * DAY, days.stop * DAY, PERIOD)
    own = np.random.default_rng([7, number]).normal(0, 1.5, len(RECIPES))
    noise = np.random.default_rng([7, number, days.start]).normal(size=(4, len(seconds)))
    speed = 0.8 + 0.1 * np.sin(2 * np.pi * seconds / DAY + number) + 0.03 * noise[0]
    wear = np.expm1(4 * np.minimum(seconds / DAY / life, 1)) / np.expm1(4)
    columns = [1450 * speed] + [
        full * speed + size * (offset + scatter) + change * wear
        for (full, size, change), offset, scatter in zip(
            RECIPES.values(), own, noise[1:], strict=True
        )
    ]
    sensors = [(f"{name}/{each}", f"{CLASS}-{each}", name) for each in (INPUT, *RECIPES)]
    which, times = np.tile(np.arange(4), len(seconds)), (start + seconds).repeat(4) * SECOND
    return Recording(name, sensors, which, times, np.column_stack(columns).round(2).ravel())


def day(start: int, number: int) -> list[Recording]:
    """Of those in service, which were all new at `start`."""
    days = range(number, number + 1)
    return [_rows(f"{CLASS}-{at}", at, life, start, days) for at, life in enumerate(LIVES, 1)]


def fitted(start: int) -> Baseline:
    """The class, from those that failed in the months before `start`."""
    begun, lives = start - 60 * DAY, np.linspace(10, 26, FAILED).astype(int).tolist()
    failed = [
        _rows(f"old-{CLASS}-{at}", 100 + at, life, begun, range(life))
        for at, life in enumerate(lives, 1)
    ]
    when_new = [(begun * SECOND, (begun + HEALTHY_DAYS * DAY) * SECOND)]
    made = Baseline.fit_class(CLASS, failed, {each.name: when_new for each in failed}, [INPUT])
    failures = [
        Failure(
            it.name, int(it.times[-1]), review(made.for_member(it.name, {}), [it]).course.bounded()
        )
        for it in failed
    ]
    return made.with_failures(failures, made.declared.sensors)
