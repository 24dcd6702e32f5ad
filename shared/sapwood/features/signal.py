"""What a signal is: one number for each reading, such as its step, with a limit and a sentence."""

import tomllib
from collections.abc import Callable
from importlib.resources import files
from typing import Any, NamedTuple

from sapwood.features.observed import Detail
from sapwood.lanes import WIDTH

FAMILIES = ("level", "jump", "shift", "drift", "motion", "stillness", "shape", "cycle")
LEVEL, JUMP, SHIFT, DRIFT, MOTION, STILLNESS, SHAPE, CYCLE = range(len(FAMILIES))
RELATION = len(FAMILIES)  # the family of a reading that has left its partners
FITTED = tomllib.loads(files("sapwood.features").joinpath("fitted_limits.toml").read_text())


class Signal(NamedTuple):
    """`limits.py` says how the numbers act."""

    name: str
    family: str
    reason: Callable[[Detail], str]  # for an alert that this signal drives
    span: int  # readings that it averages over
    heavy_reach: float  # in spreads: how far heavy-tailed noise takes it
    own_reach: float = 9.55  # and how far light-tailed noise does
    two_sided: bool = True  # or else only a high value is odd
    clarity: float = 1.0  # how well it explains an alert, when several signals are out
    hold: int = 24  # readings past its span, until a lasting excursion counts as a peak
    is_rhythmic: bool = False  # measured against the daily rhythm, which a long fault bends

    def describe(self, it: Detail, offset: float, reach: float) -> str:
        """Its reason, unless it is only a side effect of a freeze or a runaway. `offset` and
        `reach` place the reading against the range from before its sensor's last anomaly."""
        span = it.cycle_length if self.family == "cycle" else self.span
        is_still = it.run >= span and not it.is_resting
        if is_still and self.family in ("motion", "stillness", "cycle"):
            return it.frozen(it.run + 1)
        if self.family in ("motion", "shape") and it.runs_away(offset, reach):
            before = it.shown(it.level - offset)
            return f"{it.read}, and is moving further from {before}, which was usual before"
        return self.reason(it)


DECLARED: dict[int, Signal] = {}  # the multiscale set, by lane


def declare(name: str, family: str, reason: Callable[[Detail], str], **limit: Any) -> int:
    """Add a signal to the multiscale set, and give its lane in a sensor's arrays.

    The signals of `fitted_limits.toml` have their limits there, and take the first lanes.
    """
    fitted = FITTED["multiscale"]
    lane = list(fitted).index(name) if name in fitted else max([len(fitted) - 1, *DECLARED]) + 1
    assert lane < WIDTH, f"no lane is left for the signal {name!r}; add 8 to lanes.WIDTH"
    DECLARED[lane] = Signal(name, family, reason, **fitted.get(name, {}), **limit)
    return lane
