"""A model over one or two of its features, with the others held."""

import math

import numpy as np

from sapwood.arrays import Floats, Rows
from sapwood.constants import CONSTANTS
from sapwood.decision.reach import Reach
from sapwood.forests.forest import Forest
from sapwood.spec.boxes import Specification, from_grid, inside_points
from sapwood.spec.next_reading import NextReading

FINE_CUTS = 400  # for a feature whose exact cuts are unknown


def nearly_alerting(probe: NextReading) -> Rows:
    """The features of the next value that comes closest to an alert without raising one."""
    values = np.linspace(*probe.span, 400)
    scores = probe.next_scores(values)
    return probe.observe(values).features[np.where(scores > 1, -1, scores).argmax()]


def scores_on(
    probe: NextReading, at: Rows, free: list[int], axes: list[Floats] | list[Rows]
) -> Floats:
    grid = np.tile(at, (*map(len, axes), 1))
    for column, values in zip(free, np.meshgrid(*axes, indexing="ij"), strict=True):
        grid[..., column] = values
    return probe.scores(grid.reshape(-1, len(at))).reshape(grid.shape[:-1])


def _cuts(forests: list[Forest], reach: Reach | None, column: int) -> Rows:
    """Every value of a feature at which the decision can change, whichever side includes it."""
    borders = [each.threshold[each.feature == column] for each in forests]
    if reach and column < reach.bounds.shape[2]:
        borders += [
            reach.bounds[..., column].ravel(),
            reach.least[reach.columns == column],
        ]
    found = np.concatenate([*borders, [1 + math.log(CONSTANTS.gross_limits)]], dtype=np.float32)
    found = np.append(found, -found)[np.tile(np.isfinite(found), 2)]
    return np.unique([found, np.nextafter(found, np.float32(-np.inf))])


def specify_slice(probe: NextReading, at: Rows, free: list[int]) -> Specification:
    """Where a near miss alerts. It is exact where trees that cut one feature at a time decide."""
    model, feature_set = probe.judged_by, probe.engine.feature_set
    cuts = [np.linspace(-4, 4, FINE_CUTS, dtype=np.float32)] * len(free)
    is_exact = False
    if model.starter and model.columns == feature_set.features:
        forests = [each for each in (model.starter.forest, model.verdict_forest) if each]
        if is_exact := not any(each.has_hyperplanes for each in forests):
            cuts = [_cuts(forests, model.reach, column) for column in free]
    return from_grid(
        cuts, scores_on(probe, at, free, list(map(inside_points, cuts))) > 1, 1.0, is_exact
    )
