"""The constants that fit a baseline, each with its source. Benchmarks pass others."""

from typing import Annotated, NamedTuple

from sapwood.constants import Source

MACHINES = Source("fit", "benchmarks.machines --only choose, with each set left out in turn")
TRIED = Source("fit", "a few values were tried on all the machines, and on the substations")


class Tuning(NamedTuple):
    has_trees: Annotated[bool, TRIED] = True
    ridge: Annotated[float, TRIED] = 0.003  # added to 1 / a partner's independent values
    normal_quantile: Annotated[float, TRIED] = 4.0  # at which Student's t is taken
    margin: Annotated[float, MACHINES] = 1.7  # A limit lies so far beyond that quantile ...
    least_mean: Annotated[float, MACHINES] = 1.25  # ... and a mean's beyond so many spreads.
    rare: Annotated[float, TRIED] = (
        0.005  # of healthy rows, which limits and coverage leave out ...
    )
    headroom: Annotated[float, TRIED] = 1.2  # ... and by which limits pass all the others


TUNING = Tuning()
