"""A simulated class of pumps, each a little different, which wear until they fail."""

import numpy as np

from sapwood import Baseline, LoggedEvent
from tests.support.plants import at, group_of

NEW_ROWS = 60  # that are declared healthy


def member(seed, number, rows=None):
    """Its columns, and the rows that it has left after them. Without `rows` it runs to failure."""
    rng = np.random.default_rng([seed, number])
    life = int(rng.integers(250, 400))
    wear = np.expm1(4 * np.arange(life) / life) / np.expm1(4)
    speed = rng.uniform(40, 80, life)
    recipes = {  # the slope on speed, the noise, and the change by the time it fails
        "flow": (2, 1.0, -9), "current": (0.5, 0.3, 2.5),
        "bearing": (0.55, 0.4, 4), "vibration": (0.03, 0.04, 0.4),
    }  # fmt: skip
    columns = {"speed": speed} | {
        name: slope * speed + rng.normal(rng.normal(0, 2 * noise), noise, life) + change * wear
        for name, (slope, noise, change) in recipes.items()
    }
    return {name: each[:rows] for name, each in columns.items()}, life - min(rows or life, life)


def failed(seed, count=12):
    """Recordings, their class, and their failures."""
    found = [group_of(member(seed, number)[0], f"old-{number}") for number in range(count)]
    healthy = {each.name: [(at(0), at(NEW_ROWS - 1))] for each in found}
    events = [LoggedEvent("failure", each.name, int(each.times[-1])) for each in found]
    return found, Baseline.fit_class("pump", found, healthy, ["speed"]), events
