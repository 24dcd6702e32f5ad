"""The constants that fit a baseline, each with its source. Benchmarks pass others."""

from typing import Annotated, NamedTuple

from sapwood.constants import Source

MACHINES = Source("fit", "benchmarks.machines --only choose, with each set left out in turn")
TRIED = Source("fit", "a few values were tried on all the machines, and on the substations")


class Tuning(NamedTuple):
    # Prediction.
    has_trees: Annotated[bool, TRIED] = True
    has_lags: Annotated[bool, TRIED] = True
    ridge: Annotated[float, TRIED] = 0.003  # added to 1 / a partner's independent values
    worth_lags: Annotated[float, TRIED] = 0.4  # of the squared error, which they must leave at most
    # Independent values, without which a sensor gets no lags, and no row of it is called faulty.
    fewest_values: Annotated[float, TRIED] = 20.0

    # Limits.
    normal_quantile: Annotated[float, TRIED] = 4.0  # at which Student's t is taken
    margin: Annotated[float, MACHINES] = 1.7  # A limit lies so far beyond that quantile ...
    least_mean: Annotated[float, MACHINES] = 1.25  # ... and a mean's beyond so many spreads.
    rare: Annotated[float, TRIED] = 0.005  # of healthy rows, which limits leave out ...
    headroom: Annotated[float, TRIED] = 1.2  # ... and by which they pass all the others
    common_noise: Annotated[float, TRIED] = 0.1  # of the variance, which every mode is given
    has_motion: Annotated[bool, TRIED] = True  # Limits widen while a prediction moves ...
    clear_motion: Annotated[float, TRIED] = 4.0  # ... if that adds so many times the variance.

    # Faulty rows in the healthy stretches.
    leaves_out_faults: Annotated[bool, TRIED] = True
    faulty_misses: Annotated[float, TRIED] = (
        3.0  # times the upper quartile of a sensor's misses ...
    )
    faulty_spreads: Annotated[float, TRIED] = 0.2  # ... and times its own spread
    clear_faults: Annotated[float, TRIED] = 1.8  # times that, which half of them must reach


TUNING = Tuning()
